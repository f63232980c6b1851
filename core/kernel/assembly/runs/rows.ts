/** Turns order keys back into columns. It undoes `order/keys.ts`, but for floats, whose keys do not keep their bits. */
import { intAt, newColumn, newValidity, Physical, setIntAt, setNull, widthOf } from "../columns/column";
import { scratch } from "../columns/memory";
import { ESCAPE, PRESENT, SIGN } from "../order/keys";

/** Takes the next column of each row that `readRunRows` has listed, and moves the rows' addresses past it. */
export function takeRunColumn(list: usize, physical: i32, isDescending: bool): usize {
  const rows = intAt(list, 0);
  const width = <usize>widthOf(physical);
  const flip: u64 = isDescending ? u64.MAX_VALUE : 0;
  const values = scratch(width > 0 ? <usize>rows * width : <usize>intAt(list, 1));
  const offsets: usize = width > 0 ? 0 : scratch((<usize>(rows + 1)) << 2);
  let validity: usize = 0;
  let target = values;
  for (let row = 0; row < rows; row++) {
    let source = <usize>intAt(list, 2 + row);
    if (width === 0) setIntAt(offsets, row, <i32>(target - values));
    if (load<u8>(source++) !== PRESENT) {
      if (validity === 0) validity = newValidity(rows);
      setNull(validity, row);
      v128.store(target, i64x2.splat(0));
    } else if (width > 0) {
      readNumber(target, source, width, flip);
      source += width;
    } else {
      for (;;) {
        const bytes = v128.xor(v128.load(source), i64x2.splat(flip));
        const plain = <usize>ctz(i8x16.bitmask(i8x16.le_u(bytes, i8x16.splat(ESCAPE))) | 0x10000);
        v128.store(target, bytes);
        source += plain;
        target += plain;
        if (plain === 16) continue;
        if (load<u8>(source++) === <u8>flip) break;
        store<u8>(target++, (load<u8>(source++) ^ <u8>flip) - 1);
      }
    }
    target += width;
    setIntAt(list, 2 + row, <i32>source);
  }
  if (width === 0) setIntAt(offsets, rows, <i32>(target - values));
  return newColumn(width > 0 ? physical : Physical.Bytes, validity, values, offsets);
}

/** It may write eight bytes of a narrower number, whose neighbour is yet to be written. */
// @inline
function readNumber(target: usize, source: usize, width: usize, flip: u64): void {
  const high = bswap(load<u64>(source) ^ flip) ^ SIGN;
  if (width <= 8) {
    store<u64>(target, high >> <u64>((8 - width) << 3));
  } else {
    store<u64>(target, bswap(load<u64>(source, 8) ^ flip));
    store<u64>(target, high, 8);
  }
}
