/**
 * Rows that never change, kept a column at a time in chunks of CHUNK_ROWS. A row's id is its position. A lane holds
 * integers as their distance from the least, in as few bytes as the greatest needs. Floats go by their bits, a value of
 * 16 bytes takes two lanes, and the lane of a column of strings holds their offsets.
 *
 *   list:    directory:u32 | its capacity:i32 | columns:i32 | bytes:u32 | whether each column may have NULLs:u8...
 *   entry:   chunk:u32 | links:u32 (0 until a row of the chunk is linked)
 *   chunk:   a part for each column, then the size of all its pieces:u32
 *   part:    validity:u32 (0: no NULLs) | strings:u32 | lane | lane
 *   lane:    least:i64 | address:u32 | width:u32
 *
 * The links join the rows of one key in a ring, from oldest to newest. The key's slot in another store holds the id of the
 * newest, plus one, as its count, and a higher bit if there are several: a key with one row is read without its link.
 */
import {
  columnAt,
  copyWithSlack,
  intAt,
  isValid,
  newColumn,
  newValidity,
  offsetsOf,
  Physical,
  physicalOf,
  setIntAt,
  setNull,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { allocate, allocateZeroed, release, scratch } from "../columns/memory";
import { keepAlive } from "../state/hash-index";
import { COUNT, NONE, slotAt } from "../state/layout";

const CHUNK_BITS = 10;
const CHUNK_ROWS = 1 << CHUNK_BITS;

const DIRECTORY: usize = 0;
const CAPACITY: usize = 4;
const COLUMNS: usize = 8;
const BYTES: usize = 12;
const HAS_NULLS: usize = 16;

const CHUNK: usize = 0;
const LINKS: usize = 4;
const ENTRY_BYTES: usize = 8;
const LINKS_BYTES: usize = 4 << CHUNK_BITS;

const VALIDITY: usize = 0;
const STRINGS: usize = 4;
const LOW_LANE: usize = 8;
const HIGH_LANE: usize = 24;
const PART_BYTES: usize = 40;

const LEAST: usize = 0;
const ADDRESS: usize = 8;
const WIDTH: usize = 12;

/** A lane is written and read eight bytes at a time, and strings sixteen. */
const SLACK_BYTES: usize = 16;

const HAS_SEVERAL: i64 = 1 << 32;

/** Of the chunk that is being made. */
let chunkBytes: usize = 0;

export function packedChunkRows(): i32 {
  return CHUNK_ROWS;
}

export function newPacked(columns: i32): usize {
  const list = allocateZeroed(HAS_NULLS + <usize>columns);
  store<i32>(list, columns, COLUMNS);
  return list;
}

export function packedBytes(list: usize): f64 {
  return <f64>load<usize>(list, BYTES);
}

/** `first` is the id of a chunk's first row. A chunk that is there already is replaced, and keeps its links. */
export function packRows(list: usize, first: i32, columns: usize, rows: i32): void {
  const count = load<i32>(list, COLUMNS);
  reserveEntries(list, (first + rows + CHUNK_ROWS - 1) >> CHUNK_BITS);
  for (let start = 0; start < rows; start += CHUNK_ROWS) {
    const entry = entryOf(list, first + start);
    releaseChunk(list, entry);
    chunkBytes = <usize>count * PART_BYTES + sizeof<u32>();
    const chunk = allocateZeroed(chunkBytes);
    store<usize>(entry, chunk, CHUNK);
    for (let at = 0; at < count; at++) {
      if (validityOf(columnAt(columns, at)) !== 0) store<u8>(list + HAS_NULLS + <usize>at, 1);
      packPart(partOf(chunk, at), columnAt(columns, at), start, min(CHUNK_ROWS, rows - start));
    }
    store<usize>(partOf(chunk, count), chunkBytes);
    addBytes(list, chunkBytes);
  }
}

export function clearPacked(list: usize): void {
  for (let chunk = 0; chunk < load<i32>(list, CAPACITY); chunk++) {
    const entry = entryOf(list, chunk << CHUNK_BITS);
    releaseChunk(list, entry);
    release(load<usize>(entry, LINKS));
  }
  release(load<usize>(list, DIRECTORY));
  store<usize>(list, 0, DIRECTORY);
  store<i32>(list, 0, CAPACITY);
  store<usize>(list, 0, BYTES);
}

/** One column of these rows. */
export function readPacked(list: usize, column: i32, physical: i32, ids: usize, count: i32): usize {
  const validity = readValidity(list, column, ids, count);
  const width = <usize>widthOf(physical);
  if (width === 0) return readStrings(list, column, validity, ids, count);
  const values = scratch(<usize>count * width);
  readLane(list, column, LOW_LANE, ids, count, values, width);
  if (width === 16) readLane(list, column, HIGH_LANE, ids, count, values + 8, width);
  return newColumn(physical, validity, values, 0);
}

/** Adds the rows from `first` on to the rings of their keys' slots. */
export function linkPacked(list: usize, first: i32, slots: usize, count: i32): void {
  for (let i = 0; i < count; i++) {
    const id = first + i;
    const entry = entryOf(list, id);
    if (load<usize>(entry, LINKS) === 0) {
      store<usize>(entry, allocate(LINKS_BYTES), LINKS);
      addBytes(list, LINKS_BYTES);
    }
    const slot = slotAt(slots, i);
    const newest = newestOf(slot);
    store<i32>(linkOf(list, id), newest === NONE ? id : load<i32>(linkOf(list, newest)));
    if (newest !== NONE) store<i32>(linkOf(list, newest), id);
    store<i64>(slot, (<i64>id + 1) | (newest === NONE ? 0 : HAS_SEVERAL), COUNT);
  }
}

/**
 * Writes up to `most` rows of these slots' rings, each with its slot's position, and returns how many. The cursor is the
 * position and the id that was written last for it, or NONE, and is moved on.
 */
export function walkPacked(
  list: usize,
  slots: usize,
  count: i32,
  cursor: usize,
  origins: usize,
  ids: usize,
  most: i32,
): i32 {
  let origin = intAt(cursor, 0);
  let id = intAt(cursor, 1);
  let found = 0;
  while (origin < count && found < most) {
    const slot = slotAt(slots, origin);
    const newest = newestOf(slot);
    if (id === newest) {
      origin++;
      id = NONE;
      continue;
    }
    id = load<i64>(slot, COUNT) < HAS_SEVERAL ? newest : load<i32>(linkOf(list, id === NONE ? newest : id));
    setIntAt(origins, found, origin);
    setIntAt(ids, found++, id);
  }
  setIntAt(cursor, 0, origin);
  setIntAt(cursor, 1, id);
  return found;
}

// @inline
function newestOf(slot: usize): i32 {
  return <i32>load<i64>(slot, COUNT) - 1;
}

// @inline
function rowOf(id: i32): i32 {
  return id & (CHUNK_ROWS - 1);
}

// @inline
function entryOf(list: usize, id: i32): usize {
  return load<usize>(list, DIRECTORY) + <usize>(id >> CHUNK_BITS) * ENTRY_BYTES;
}

// @inline
function linkOf(list: usize, id: i32): usize {
  return load<usize>(entryOf(list, id), LINKS) + ((<usize>rowOf(id)) << 2);
}

// @inline
function partOf(chunk: usize, column: i32): usize {
  return chunk + <usize>column * PART_BYTES;
}

// @inline
function partWith(list: usize, id: i32, column: i32): usize {
  return partOf(load<usize>(entryOf(list, id), CHUNK), column);
}

// @inline
function maskOf(width: usize): i64 {
  return width === 8 ? -1 : ((<i64>1) << ((<i64>width) << 3)) - 1;
}

// @inline
function distanceIn(lane: usize, row: i32): u64 {
  const width = load<usize>(lane, WIDTH);
  return <u64>(load<i64>(load<usize>(lane, ADDRESS) + <usize>row * width) & maskOf(width));
}

function addBytes(list: usize, bytes: usize): void {
  store<usize>(list, load<usize>(list, BYTES) + bytes, BYTES);
}

function reserveEntries(list: usize, needed: i32): void {
  const capacity = load<i32>(list, CAPACITY);
  if (needed <= capacity) return;
  const grown = max(needed, capacity * 2);
  const directory = allocateZeroed(<usize>grown * ENTRY_BYTES);
  memory.copy(directory, load<usize>(list, DIRECTORY), <usize>capacity * ENTRY_BYTES);
  release(load<usize>(list, DIRECTORY));
  store<usize>(list, directory, DIRECTORY);
  store<i32>(list, grown, CAPACITY);
}

function releaseChunk(list: usize, entry: usize): void {
  const chunk = load<usize>(entry, CHUNK);
  if (chunk === 0) return;
  const count = load<i32>(list, COLUMNS);
  for (let at = 0; at < count; at++) {
    const part = partOf(chunk, at);
    release(load<usize>(part, VALIDITY));
    release(load<usize>(part, STRINGS));
    release(load<usize>(part + LOW_LANE, ADDRESS));
    release(load<usize>(part + HIGH_LANE, ADDRESS));
  }
  addBytes(list, -load<usize>(partOf(chunk, count)));
  release(chunk);
  store<usize>(entry, 0, CHUNK);
}

function allocatePiece(bytes: usize): usize {
  chunkBytes += bytes + SLACK_BYTES;
  return allocate(bytes + SLACK_BYTES);
}

function copyOf(source: usize, bytes: usize): usize {
  const copy = allocatePiece(bytes);
  memory.copy(copy, source, bytes);
  return copy;
}

function packPart(part: usize, column: usize, start: i32, rows: i32): void {
  const validity = validityOf(column);
  if (validity !== 0) store<usize>(part, copyOf(validity + <usize>(start >> 3), (rows + 7) >> 3), VALIDITY);
  const width = <usize>widthOf(physicalOf(column));
  const values = valuesOf(column) + <usize>start * width;
  const lane = part + LOW_LANE;
  if (width === 0) {
    const offsets = offsetsOf(column) + ((<usize>start) << 2);
    packLane<i32>(lane, offsets, sizeof<i32>(), rows + 1);
    store<usize>(part, copyOf(values + <usize>intAt(offsets, 0), <usize>distanceIn(lane, rows)), STRINGS);
  } else if (width === 1) packLane<i8>(lane, values, width, rows);
  else if (width === 2) packLane<i16>(lane, values, width, rows);
  else if (width === 4) packLane<i32>(lane, values, width, rows);
  else packLane<i64>(lane, values, width, rows);
  if (width === 16) packLane<i64>(part + HIGH_LANE, values + 8, width, rows);
}

function packLane<T>(lane: usize, source: usize, stride: usize, count: i32): void {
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
  if (width === 0) return;
  let target = allocatePiece(<usize>count * width);
  store<usize>(lane, target, ADDRESS);
  for (let at = source; at < end; at += stride, target += width) store<i64>(target, <i64>load<T>(at) - least);
}

/** Each value's surplus bytes are overwritten by the next. Neighbouring ids are often of one chunk. */
function readLane(list: usize, column: i32, which: usize, ids: usize, count: i32, target: usize, stride: usize): void {
  for (let i = 0; i < count; ) {
    const chunk = intAt(ids, i) >> CHUNK_BITS;
    const lane = partWith(list, intAt(ids, i), column) + which;
    const least = load<i64>(lane, LEAST);
    const address = load<usize>(lane, ADDRESS);
    const width = load<usize>(lane, WIDTH);
    const mask = maskOf(width);
    for (; i < count && intAt(ids, i) >> CHUNK_BITS === chunk; i++, target += stride) {
      store<i64>(target, least + (load<i64>(address + <usize>rowOf(intAt(ids, i)) * width) & mask));
    }
  }
}

function readValidity(list: usize, column: i32, ids: usize, count: i32): usize {
  if (load<u8>(list + HAS_NULLS + <usize>column) === 0) return 0;
  let validity: usize = 0;
  for (let i = 0; i < count; i++) {
    const id = intAt(ids, i);
    if (isValid(load<usize>(partWith(list, id, column), VALIDITY), rowOf(id))) continue;
    if (validity === 0) validity = newValidity(count);
    setNull(validity, i);
  }
  return validity;
}

function readStrings(list: usize, column: i32, validity: usize, ids: usize, count: i32): usize {
  const offsets = scratch((<usize>(count + 1)) << 2);
  const starts = scratch((<usize>count) << 2);
  let total: u64 = 0;
  setIntAt(offsets, 0, 0);
  for (let i = 0; i < count; i++) {
    const id = intAt(ids, i);
    const part = partWith(list, id, column);
    const start = distanceIn(part + LOW_LANE, rowOf(id));
    total += distanceIn(part + LOW_LANE, rowOf(id) + 1) - start;
    setIntAt(offsets, i + 1, <i32>total);
    setIntAt(starts, i, <i32>(load<usize>(part, STRINGS) + <usize>start));
  }
  // A loop that only loads lets the strings' cache misses overlap.
  let loaded: u32 = 0;
  for (let i = 0; i < count; i++) loaded ^= load<u8>(<usize>intAt(starts, i));
  keepAlive(loaded);
  const values = scratch(<usize>min<u64>(total, u32.MAX_VALUE));
  for (let i = 0; i < count; i++) {
    const start = intAt(offsets, i);
    copyWithSlack(values + <usize>start, <usize>intAt(starts, i), <usize>(intAt(offsets, i + 1) - start));
  }
  return newColumn(Physical.Bytes, validity, values, offsets);
}
