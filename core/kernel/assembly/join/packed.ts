/**
 * Rows that never change, kept in [chunks](./chunk.ts). A row's id is its position.
 *
 *   list:    directory:u32 | its capacity:i32 | columns:i32 | bytes:u32 | whether each column may have NULLs:u8...
 *   entry:   chunk:u32 | links:u32 (0 until a row of the chunk is linked)
 */
import {
  columnAt,
  copyWithSlack,
  intAt,
  newColumn,
  newValidity,
  Physical,
  setIntAt,
  setNull,
  validityOf,
  widthOf,
} from "../columns/column";
import { allocate, allocateZeroed, release, scratch } from "../columns/memory";
import { keepAlive } from "../state/hash-index";
import {
  CHUNK_BITS,
  CHUNK_ROWS,
  HIGH_LANE,
  hasValue,
  LEAST,
  LOW_LANE,
  maskOf,
  newChunk,
  newDraft,
  PLACE,
  partOf,
  sizeOfChunk,
  stringAt,
  WIDTH,
} from "./chunk";

const DIRECTORY: usize = 0;
const CAPACITY: usize = 4;
const COLUMNS: usize = 8;
const BYTES: usize = 12;
const HAS_NULLS: usize = 16;

const CHUNK: usize = 0;
const LINKS: usize = 4;
const ENTRY_BYTES: usize = 8;
const LINKS_BYTES: usize = 4 << CHUNK_BITS;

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
  for (let at = 0; at < count; at++) {
    if (validityOf(columnAt(columns, at)) !== 0) store<u8>(list + HAS_NULLS + <usize>at, 1);
  }
  reserveEntries(list, (first + rows + CHUNK_ROWS - 1) >> CHUNK_BITS);
  const draft = newDraft(columns, count, rows);
  for (let start = 0; start < rows; start += CHUNK_ROWS) {
    const chunk = newChunk(draft, columns, count, start, min(CHUNK_ROWS, rows - start));
    releaseChunk(list, first + start);
    store<usize>(entryOf(list, first + start), chunk, CHUNK);
    addBytes(list, sizeOfChunk(chunk));
  }
}

export function clearPacked(list: usize): void {
  for (let id = 0; id >> CHUNK_BITS < load<i32>(list, CAPACITY); id += CHUNK_ROWS) {
    releaseChunk(list, id);
    release(load<usize>(entryOf(list, id), LINKS));
  }
  release(load<usize>(list, DIRECTORY));
  store<usize>(list, 0, DIRECTORY);
  store<i32>(list, 0, CAPACITY);
  store<usize>(list, 0, BYTES);
}

/** The chunk that has this row. */
// @inline
export function packedChunk(list: usize, id: i32): usize {
  return load<usize>(entryOf(list, id), CHUNK);
}

/** A list in the arena, to read so many rows from chunks that lie side by side. */
export function viewPacked(chunks: usize, columns: i32, rows: i32): usize {
  const list = scratch(HAS_NULLS + <usize>columns);
  memory.fill(list + HAS_NULLS, 1, <usize>columns);
  store<usize>(list, scratch(<usize>((rows >> CHUNK_BITS) + 1) * ENTRY_BYTES), DIRECTORY);
  for (let id = 0, chunk = chunks; id < rows; id += CHUNK_ROWS, chunk += sizeOfChunk(chunk)) {
    store<usize>(entryOf(list, id), chunk, CHUNK);
  }
  return list;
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

/** The address of an i32 that goes with the row, for an index to use. */
// @inline
export function linkOf(list: usize, id: i32): usize {
  const entry = entryOf(list, id);
  if (load<usize>(entry, LINKS) === 0) {
    store<usize>(entry, allocate(LINKS_BYTES), LINKS);
    addBytes(list, LINKS_BYTES);
  }
  return load<usize>(entry, LINKS) + ((<usize>rowOf(id)) << 2);
}

// @inline
function rowOf(id: i32): i32 {
  return id & (CHUNK_ROWS - 1);
}

// @inline
function entryOf(list: usize, id: i32): usize {
  return load<usize>(list, DIRECTORY) + <usize>(id >> CHUNK_BITS) * ENTRY_BYTES;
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

function releaseChunk(list: usize, id: i32): void {
  const chunk = packedChunk(list, id);
  if (chunk !== 0) addBytes(list, -sizeOfChunk(chunk));
  release(chunk);
}

/** Each value's surplus bytes are overwritten by the next. Neighbouring ids are often of one chunk. */
function readLane(list: usize, column: i32, which: usize, ids: usize, count: i32, target: usize, stride: usize): void {
  for (let i = 0; i < count; ) {
    const number = intAt(ids, i) >> CHUNK_BITS;
    const chunk = packedChunk(list, intAt(ids, i));
    const lane = partOf(chunk, column) + which;
    const least = load<i64>(lane, LEAST);
    const address = chunk + load<usize>(lane, PLACE);
    const width = load<usize>(lane, WIDTH);
    const mask = maskOf(width);
    for (; i < count && intAt(ids, i) >> CHUNK_BITS === number; i++, target += stride) {
      store<i64>(target, least + (load<i64>(address + <usize>rowOf(intAt(ids, i)) * width) & mask));
    }
  }
}

function readValidity(list: usize, column: i32, ids: usize, count: i32): usize {
  if (load<u8>(list + HAS_NULLS + <usize>column) === 0) return 0;
  let validity: usize = 0;
  for (let i = 0; i < count; i++) {
    const id = intAt(ids, i);
    if (hasValue(packedChunk(list, id), column, rowOf(id))) continue;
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
    const chunk = packedChunk(list, id);
    const start = stringAt(chunk, column, rowOf(id));
    total += stringAt(chunk, column, rowOf(id) + 1) - start;
    setIntAt(offsets, i + 1, <i32>total);
    setIntAt(starts, i, <i32>start);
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
