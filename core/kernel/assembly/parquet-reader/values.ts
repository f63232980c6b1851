/**
 * The values of a page, as cells of one width: a number as the file has it, a BOOLEAN as a byte, and a byte array as
 * the span `start:u32 | end:u32` of its addresses.
 */
import { copyWithSlack, intAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { Type } from "../parquet/plain";
import { areIndices, bitsAt, cursor, end, seek, skip, takeDeltas, takeRuns } from "./integers";

export const SPAN_BYTES: usize = 8;

/** The numbers are those of `parquet.thrift`. */
export const enum PageEncoding {
  Plain = 0,
  PlainDictionary = 2,
  Rle = 3,
  DeltaBinaryPacked = 5,
  DeltaLengthByteArray = 6,
  DeltaByteArray = 7,
  RleDictionary = 8,
  ByteStreamSplit = 9,
}

/** False if the bytes are malformed, or the encoding is not one of the type. */
export function takeCells(cells: usize, count: i32, encoding: PageEncoding, type: Type, width: usize): bool {
  if (count === 0) return true;
  if (type === Type.Boolean) return takeBooleans(cells, count, encoding);
  if (type === Type.ByteArray) {
    if (encoding === PageEncoding.Plain) return takePlainSpans(cells, count);
    if (encoding === PageEncoding.DeltaByteArray) return takePrefixedSpans(cells, count);
    return encoding === PageEncoding.DeltaLengthByteArray && takeSpansAfterLengths(cells, count);
  }
  if (encoding === PageEncoding.DeltaBinaryPacked) {
    return type === Type.Int32 ? takeDeltas<i32>(cells, count) : type === Type.Int64 && takeDeltas<i64>(cells, count);
  }
  if (encoding === PageEncoding.DeltaByteArray) {
    return type === Type.FixedLenByteArray && takePrefixedCells(cells, count, width);
  }
  const source = cursor;
  if (!skip(<u64>count * <u64>width)) return false;
  if (encoding === PageEncoding.Plain) {
    memory.copy(cells, source, <usize>count * width);
    return true;
  }
  if (encoding !== PageEncoding.ByteStreamSplit || cursor !== end) return false;
  for (let byte: usize = 0; byte < width; byte++) {
    const stream = source + byte * <usize>count;
    for (let index: usize = 0; index < <usize>count; index++)
      store<u8>(cells + index * width + byte, load<u8>(stream + index));
  }
  return true;
}

function newInts(count: i32): usize {
  return scratch((<usize>count) << 2);
}

function takeBooleans(cells: usize, count: i32, encoding: PageEncoding): bool {
  if (encoding === PageEncoding.Plain) {
    const bits = cursor;
    if (!skip(<u64>((count + 7) >> 3))) return false;
    for (let index = 0; index < count; index++) store<u8>(cells + <usize>index, <u8>bitsAt(bits, index, 1));
    return true;
  }
  const ints = newInts(count);
  // The runs follow their size in bytes.
  const runs = cursor + 4;
  if (encoding !== PageEncoding.Rle || !skip(4) || !skip(<u64>load<u32>(runs - 4))) return false;
  seek(runs, cursor);
  if (!takeRuns(ints, count, 1) || !areIndices(ints, count, 2)) return false;
  for (let index = 0; index < count; index++) store<u8>(cells + <usize>index, <u8>intAt(ints, index));
  return true;
}

// @inline
function setSpan(cell: usize, start: usize, stop: usize): void {
  store<usize>(cell, start);
  store<usize>(cell, stop, 4);
}

function takePlainSpans(cells: usize, count: i32): bool {
  const pageEnd = end;
  let at = cursor;
  for (let cell = cells; cell < cells + <usize>count * SPAN_BYTES; cell += SPAN_BYTES) {
    const start = at + 4;
    const length = <usize>load<u32>(at);
    if (start > pageEnd || length > pageEnd - start) return false;
    at = start + length;
    setSpan(cell, start, at);
  }
  return true;
}

function takeSpansAfterLengths(cells: usize, count: i32): bool {
  const lengths = newInts(count);
  if (!takeDeltas<i32>(lengths, count)) return false;
  const pageEnd = end;
  let at = cursor;
  for (let index = 0; index < count; index++) {
    const length = <usize>intAt(lengths, index);
    if (length > pageEnd - at) return false;
    setSpan(cells + <usize>index * SPAN_BYTES, at, at + length);
    at += length;
  }
  return true;
}

/** Each value is a prefix of the one before it, and a suffix of its own. */
function takePrefixedSpans(cells: usize, count: i32): bool {
  const prefixes = newInts(count);
  if (!takeDeltas<i32>(prefixes, count) || !takeSpansAfterLengths(cells, count)) return false;
  let total: u64 = 0;
  for (let index = 0, length: usize = 0; index < count; index++) {
    const cell = cells + <usize>index * SPAN_BYTES;
    if (<usize>intAt(prefixes, index) > length) return false;
    length = <usize>intAt(prefixes, index) + load<usize>(cell, 4) - load<usize>(cell);
    total += <u64>length;
  }
  let at = scratch(<usize>min<u64>(total, u32.MAX_VALUE));
  for (let index = 0, previous = at; index < count; index++) {
    const cell = cells + <usize>index * SPAN_BYTES;
    const prefix = <usize>intAt(prefixes, index);
    const suffix = load<usize>(cell, 4) - load<usize>(cell);
    // A short copy would overwrite the start of this value with what follows the one before.
    memory.copy(at, previous, prefix);
    copyWithSlack(at + prefix, load<usize>(cell), suffix);
    setSpan(cell, at, at + prefix + suffix);
    previous = at;
    at += prefix + suffix;
  }
  return true;
}

function takePrefixedCells(cells: usize, count: i32, width: usize): bool {
  const spans = scratch(<usize>count * SPAN_BYTES);
  if (!takePrefixedSpans(spans, count)) return false;
  for (let index: usize = 0; index < <usize>count; index++) {
    const start = load<usize>(spans + index * SPAN_BYTES);
    if (load<usize>(spans + index * SPAN_BYTES, 4) - start !== width) return false;
    copyWithSlack(cells + index * width, start, width);
  }
  return true;
}
