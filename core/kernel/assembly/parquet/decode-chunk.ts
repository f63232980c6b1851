/**
 * Decodes a column chunk that `chunk.ts` has encoded, and no other: its levels and its indices are each one run, and
 * its bytes must be known to be intact.
 */
import { copyWithSlack, intAt, isValid, newColumn, Physical, setIntAt, widthOf } from "../columns/column";
import { gather } from "../columns/gather";
import { scratch } from "../columns/memory";
import { Encoding } from "./chunk";
import { longAt, newLongs, setLongAt } from "./integers";
import { Type } from "./plain";
import { cursor, seek, takeBits, takeDeltas, takeVarint } from "./unpack";

/** Both pages are uncompressed. `distinct` is the number of values in the dictionary, if there is one. */
export function decodeChunk(
  page: usize,
  count: i32,
  encoding: Encoding,
  type: Type,
  physical: Physical,
  isOptional: bool,
  dictionary: usize,
  distinct: i32,
): usize {
  seek(page);
  const validity = isOptional ? takeLevels() : 0;
  const rows = scratch((<usize>count) << 2);
  let present = 0;
  for (let row = 0; row < count; row++) setIntAt(rows, row, isValid(validity, row) ? present++ : -1);
  if (encoding === Encoding.RleDictionary) {
    const width = <u32>load<u8>(cursor);
    seek(cursor + 1);
    takeVarint();
    const indices = takeBits(present, width);
    for (let row = 0; row < count; row++) {
      if (intAt(rows, row) >= 0) setIntAt(rows, row, <i32>longAt(indices, intAt(rows, row)));
    }
    return gather(plainByteArrays(dictionary, distinct), rows, count);
  }
  const values = takeValues(present, encoding, type, physical);
  return present === count ? values : gather(values, rows, count);
}

/** A bit-packed run of levels is a bitmap of validity as it lies. The only other run is of ones, and gives 0. */
function takeLevels(): usize {
  const end = cursor + 4 + <usize>load<u32>(cursor);
  seek(cursor + 4);
  const validity = (takeVarint() & 1) === 1 ? cursor : 0;
  seek(end);
  return validity;
}

function takeValues(count: i32, encoding: Encoding, type: Type, physical: Physical): usize {
  if (encoding === Encoding.DeltaBinaryPacked) return fitted(takeDeltas(), count, type, physical);
  if (encoding === Encoding.DeltaLengthByteArray) return takeLengthsAndBytes(count);
  switch (type) {
    case Type.Boolean:
      return fitted(takeBits(count, 1), count, type, physical);
    case Type.Int32: {
      const longs = newLongs(count);
      for (let row = 0; row < count; row++) setLongAt(longs, row, intAt(cursor, row));
      return fitted(longs, count, type, physical);
    }
    case Type.ByteArray:
      return plainByteArrays(cursor, count);
    case Type.FixedLenByteArray: {
      const longs = newLongs(2 * count);
      for (let half = 0; half < 2 * count; half++) setLongAt(longs, half, bswap(longAt(cursor, half ^ 1)));
      return newColumn(physical, 0, longs, 0);
    }
    default:
      return newColumn(physical, 0, cursor, 0);
  }
}

/** Makes a column of the longs, in their place. A short DECIMAL is wider in a column than in a file. */
function fitted(longs: usize, count: i32, type: Type, physical: Physical): usize {
  if (type !== Type.Int64) {
    const width = <usize>widthOf(physical);
    // Each store runs over the places of later values, but never reaches a long that is still to be read.
    for (let row = 0; row < count; row++) store<i64>(longs + <usize>row * width, <i32>longAt(longs, row));
  }
  return newColumn(physical, 0, longs, 0);
}

function takeLengthsAndBytes(count: i32): usize {
  const lengths = takeDeltas();
  const offsets = scratch((<usize>(count + 1)) << 2);
  setIntAt(offsets, 0, 0);
  for (let row = 0; row < count; row++) setIntAt(offsets, row + 1, intAt(offsets, row) + <i32>longAt(lengths, row));
  return newColumn(Physical.Bytes, 0, cursor, offsets);
}

function plainByteArrays(source: usize, count: i32): usize {
  const offsets = scratch((<usize>(count + 1)) << 2);
  // Each value lies after its own length and those of all before it.
  setIntAt(offsets, 0, 0);
  for (let row = 0; row < count; row++) {
    const start = intAt(offsets, row);
    setIntAt(offsets, row + 1, start + load<i32>(source + <usize>(start + 4 * row)));
  }
  const values = scratch(<usize>intAt(offsets, count));
  for (let row = 0; row < count; row++) {
    const start = <usize>intAt(offsets, row);
    copyWithSlack(values + start, source + start + <usize>(4 * row + 4), <usize>intAt(offsets, row + 1) - start);
  }
  return newColumn(Physical.Bytes, 0, values, offsets);
}
