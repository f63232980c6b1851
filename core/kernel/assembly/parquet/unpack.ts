/** Undoes what `integers.ts` and `snappy.ts` write. The bytes are trusted, so nothing is checked. */
import { copyWithSlack } from "../columns/column";
import { scratch } from "../columns/memory";
import { BLOCK_VALUES, MINIBLOCK_VALUES, MINIBLOCKS, newLongs, setLongAt } from "./integers";
import { COPY, LONG_LITERAL } from "./snappy";

/** The next byte to read. Each `take` moves it on. */
export let cursor: usize = 0;

export function seek(address: usize): void {
  cursor = address;
}

export function takeVarint(): u64 {
  let value: u64 = 0;
  for (let shift: u64 = 0, byte: u64 = 0x80; byte >= 0x80; shift += 7) {
    byte = <u64>load<u8>(cursor++);
    value |= (byte & 0x7f) << shift;
  }
  return value;
}

function takeZigzag(): i64 {
  const value = takeVarint();
  return <i64>(value >> 1) ^ -(<i64>(value & 1));
}

/** Value `index` of those that are packed from `start` on, in `width` bits each. */
// @inline
function bitsAt(start: usize, index: i32, width: u32): u64 {
  const bit = <u32>index * width;
  const address = start + <usize>(bit >> 3);
  const shift = <u64>(bit & 7);
  // The two shifts of the ninth byte make one of up to 64.
  const bits = (load<u64>(address) >> shift) | (((<u64>load<u8>(address, 8)) << 1) << (63 - shift));
  return width === 64 ? bits : bits & (((<u64>1) << (<u64>width)) - 1);
}

/** Returns the values as longs. */
export function takeBits(count: i32, width: u32): usize {
  const longs = newLongs(count);
  for (let index = 0; index < count; index++) setLongAt(longs, index, <i64>bitsAt(cursor, index, width));
  return longs;
}

/** DELTA_BINARY_PACKED, as longs. Of 32-bit values, only the low half is right. */
export function takeDeltas(): usize {
  // The sizes of a block are always the same.
  takeVarint();
  takeVarint();
  const count = <i32>takeVarint();
  const longs = newLongs(count + 1);
  let value = takeZigzag();
  setLongAt(longs, 0, value);
  for (let start = 1; start < count; start += BLOCK_VALUES) {
    const length = min(BLOCK_VALUES, count - start);
    const least = takeZigzag();
    const width = <u32>load<u8>(cursor);
    const packed = cursor + <usize>MINIBLOCKS;
    for (let index = 0; index < length; index++) {
      value += least + <i64>bitsAt(packed, index, width);
      setLongAt(longs, start + index, value);
    }
    const padded = (length + MINIBLOCK_VALUES - 1) & -MINIBLOCK_VALUES;
    cursor = packed + <usize>((<u32>padded * width) >> 3);
  }
  return longs;
}

/** Returns where the uncompressed bytes are. */
export function decompress(source: usize): usize {
  cursor = source;
  const length = <usize>takeVarint();
  const start = scratch(length);
  source = cursor;
  for (let target = start; target < start + length; ) {
    const tag = <u32>load<u8>(source++);
    let bytes = <usize>(tag >> 2) + 1;
    if ((tag & 3) === COPY) {
      const distance = <usize>load<u16>(source);
      source += 2;
      // A near copy repeats what it has just written.
      if (distance >= 16) copyWithSlack(target, target - distance, bytes);
      else for (let at = target; at < target + bytes; at++) store<u8>(at, load<u8>(at - distance));
    } else {
      if (tag === <u32>LONG_LITERAL) {
        bytes = <usize>load<u16>(source) + 1;
        source += 2;
      }
      copyWithSlack(target, source, bytes);
      source += bytes;
    }
    target += bytes;
  }
  return start;
}
