/** Parquet's PLAIN encoding of a column that has no NULLs, and whose integers have been widened to 64 bits. */
import { copyWithSlack, intAt, offsetsOf, Physical, physicalOf, setIntAt, valuesOf } from "../columns/column";
import { longAt, packBits } from "./integers";

/** The physical types, as `parquet.thrift` numbers them. A type of fixed length is a decimal of 16 bytes, or else is given as bytes. */
export const enum Type {
  Boolean,
  Int32,
  Int64,
  Int96,
  Float,
  Double,
  ByteArray,
  FixedLenByteArray,
}

/** An upper bound on what `putPlain` writes. */
export function plainBytes(column: usize, type: Type, start: i32, end: i32): usize {
  const count = <usize>(end - start);
  if (physicalOf(column) !== Physical.Bytes) return count * (type === Type.FixedLenByteArray ? 16 : 8);
  return count * 4 + <usize>(intAt(offsetsOf(column), end) - intAt(offsetsOf(column), start));
}

/** Writes the rows from `start` up to `end`, and returns where their bytes end. */
export function putPlain(target: usize, column: usize, type: Type, start: i32, end: i32): usize {
  const values = valuesOf(column);
  const count = end - start;
  if (type !== Type.ByteArray && physicalOf(column) === Physical.Bytes) {
    const first = <usize>intAt(offsetsOf(column), start);
    const bytes = <usize>intAt(offsetsOf(column), end) - first;
    memory.copy(target, values + first, bytes);
    return target + bytes;
  }
  switch (type) {
    case Type.Boolean:
      return packBits(target, values + ((<usize>start) << 3), count, 0, 1);
    case Type.Int32:
      for (let row = start; row < end; row++) setIntAt(target, row - start, <i32>longAt(values, row));
      return target + ((<usize>count) << 2);
    case Type.ByteArray:
      return putByteArrays(target, values, offsetsOf(column), start, end);
    case Type.FixedLenByteArray:
      for (let row = start; row < end; row++, target += 16) {
        store<i64>(target, bswap(longAt(values, 2 * row + 1)));
        store<i64>(target, bswap(longAt(values, 2 * row)), 8);
      }
      return target;
    default: {
      const width: usize = type === Type.Float ? 4 : 8;
      memory.copy(target, values + <usize>start * width, <usize>count * width);
      return target + <usize>count * width;
    }
  }
}

function putByteArrays(target: usize, values: usize, offsets: usize, start: i32, end: i32): usize {
  for (let row = start; row < end; row++) {
    const length = <usize>(intAt(offsets, row + 1) - intAt(offsets, row));
    store<u32>(target, <u32>length);
    copyWithSlack(target + 4, values + <usize>intAt(offsets, row), length);
    target += 4 + length;
  }
  return target;
}
