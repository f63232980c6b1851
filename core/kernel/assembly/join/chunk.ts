/**
 * Up to CHUNK_ROWS rows, a column at a time, in one run of bytes. A lane holds integers as their distance from the least, in
 * as few bytes as the greatest needs. Floats go by their bits, a value of 16 bytes takes two lanes, and the lane of a column of
 * strings holds their offsets. A place counts from the start of the chunk, so that a checkpoint can take it as it lies. That
 * makes this part of the format on disk.
 *
 *   chunk:   size:u32 | a part for each column | pieces
 *   part:    place of the validity:u32 (0: no NULLs) | place of the strings:u32 | lane | lane
 *   lane:    least:i64 | place:u32 | width:u32
 */
import { columnAt, intAt, isValid, offsetsOf, physicalOf, validityOf, valuesOf, widthOf } from "../columns/column";
import { allocate, scratch } from "../columns/memory";

export const CHUNK_BITS = 10;
export const CHUNK_ROWS = 1 << CHUNK_BITS;

const SIZE: usize = 0;
const PARTS: usize = 4;

const VALIDITY: usize = 0;
const STRINGS: usize = 4;
export const LOW_LANE: usize = 8;
export const HIGH_LANE: usize = 24;
const PART_BYTES: usize = 40;

export const LEAST: usize = 0;
export const PLACE: usize = 8;
export const WIDTH: usize = 12;

/** A lane is written and read eight bytes at a time, and strings sixteen. */
const SLACK_BYTES: usize = 16;

/** Room in the arena for any chunk of these columns. */
export function newDraft(columns: usize, count: i32, rows: i32): usize {
  let bytes = PARTS + <usize>count * (PART_BYTES + 17 * CHUNK_ROWS);
  for (let at = 0; at < count; at++) {
    const offsets = offsetsOf(columnAt(columns, at));
    if (offsets !== 0) bytes += <usize>intAt(offsets, rows);
  }
  return scratch(bytes);
}

/** Its size is known only once it has been written, so that is done in a draft. `start` is a multiple of 8. */
export function newChunk(draft: usize, columns: usize, count: i32, start: i32, rows: i32): usize {
  memory.fill(draft, 0, partOf(0, count));
  store<usize>(draft, partOf(0, count), SIZE);
  for (let at = 0; at < count; at++) packPart(draft, partOf(draft, at), columnAt(columns, at), start, rows);
  const chunk = allocate(sizeOfChunk(draft) + SLACK_BYTES);
  memory.copy(chunk, draft, sizeOfChunk(draft));
  return chunk;
}

// @inline
export function sizeOfChunk(chunk: usize): usize {
  return load<usize>(chunk, SIZE);
}

// @inline
export function partOf(chunk: usize, column: i32): usize {
  return chunk + PARTS + <usize>column * PART_BYTES;
}

// @inline
export function maskOf(width: usize): i64 {
  return width === 8 ? -1 : ((<i64>1) << ((<i64>width) << 3)) - 1;
}

// @inline
export function hasValue(chunk: usize, column: i32, row: i32): bool {
  const place = load<usize>(partOf(chunk, column), VALIDITY);
  return place === 0 || isValid(chunk + place, row);
}

/** The address of a row's string, which is where the one before it ends. */
// @inline
export function stringAt(chunk: usize, column: i32, row: i32): usize {
  const part = partOf(chunk, column);
  const width = load<usize>(part + LOW_LANE, WIDTH);
  const distance = load<i64>(chunk + load<usize>(part + LOW_LANE, PLACE) + <usize>row * width) & maskOf(width);
  return chunk + load<usize>(part, STRINGS) + <usize>distance;
}

/** Returns the place of so many more bytes. */
function extend(draft: usize, bytes: usize): usize {
  const place = sizeOfChunk(draft);
  store<usize>(draft, place + bytes, SIZE);
  return place;
}

function addPiece(draft: usize, source: usize, bytes: usize): usize {
  const place = extend(draft, bytes);
  memory.copy(draft + place, source, bytes);
  return place;
}

function packPart(draft: usize, part: usize, column: usize, start: i32, rows: i32): void {
  const validity = validityOf(column);
  if (validity !== 0) store<usize>(part, addPiece(draft, validity + <usize>(start >> 3), (rows + 7) >> 3), VALIDITY);
  const width = <usize>widthOf(physicalOf(column));
  const values = valuesOf(column) + <usize>start * width;
  const lane = part + LOW_LANE;
  if (width === 0) {
    const offsets = offsetsOf(column) + ((<usize>start) << 2);
    packLane<i32>(draft, lane, offsets, sizeof<i32>(), rows + 1);
    const first = intAt(offsets, 0);
    store<usize>(part, addPiece(draft, values + <usize>first, <usize>(intAt(offsets, rows) - first)), STRINGS);
  } else if (width === 1) packLane<i8>(draft, lane, values, width, rows);
  else if (width === 2) packLane<i16>(draft, lane, values, width, rows);
  else if (width === 4) packLane<i32>(draft, lane, values, width, rows);
  else packLane<i64>(draft, lane, values, width, rows);
  if (width === 16) packLane<i64>(draft, part + HIGH_LANE, values + 8, width, rows);
}

function packLane<T>(draft: usize, lane: usize, source: usize, stride: usize, count: i32): void {
  const end = source + <usize>count * stride;
  let least = i64.MAX_VALUE;
  let greatest = i64.MIN_VALUE;
  for (let at = source; at < end; at += stride) {
    least = min(least, <i64>load<T>(at));
    greatest = max(greatest, <i64>load<T>(at));
  }
  const width = <usize>((71 - clz<u64>(<u64>(greatest - least))) >> 3);
  store<i64>(lane, least, LEAST);
  store<usize>(lane, width, WIDTH);
  store<usize>(lane, extend(draft, <usize>count * width), PLACE);
  if (width === 0) return;
  let target = draft + load<usize>(lane, PLACE);
  for (let at = source; at < end; at += stride, target += width) store<i64>(target, <i64>load<T>(at) - least);
}
