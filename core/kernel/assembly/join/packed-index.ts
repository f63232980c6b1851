/**
 * Finds packed rows by their key. It keeps no keys, only 31 bits of each one's hash, so the rows that it finds are then
 * compared with the keys that were asked for. A bucket is one cache line, and a full one overflows into the next.
 *
 *   index:   the rows:u32 | a store's header, by which keys are staged:u32 | memory:u32 | buckets:u32 | their count:u32 | hashes:i32
 *   bucket:  8 hashes:u32 (0: empty) | 8 heads:i32
 *
 * The links join the rows of one hash in a ring, from oldest to newest. The head is the id of the newest, with the sign bit
 * if there are several: a row that is alone has no link.
 */
import { COLUMN_BYTES, columnAt, intAt, setIntAt } from "../columns/column";
import { allocateZeroed, release, scratch } from "../columns/memory";
import { BLOCK_ROWS, keepAlive, sameKey } from "../state/hash-index";
import { fieldAt, HASH, itemAt, lengthOf, NONE, newHeader, PHYSICAL } from "../state/layout";
import { keyStride, stageKeys } from "../state/transpose";
import { linkOf, readPacked } from "./packed";

const LIST: usize = 0;
const LAYOUT: usize = 4;
const MEMORY: usize = 8;
const BUCKETS: usize = 12;
const BUCKET_COUNT: usize = 16;
const HASH_COUNT: usize = 20;
const INDEX_BYTES: usize = 24;

const HEADS: usize = 32;
const BUCKET_BYTES: usize = 64;
const MOST_HASHES_PER_BUCKET = 5;
/** About as many as stay in a core's own cache. */
const CACHED_BUCKETS: u32 = 4096;

const HAS_SEVERAL = i32.MIN_VALUE;

/** The list has the physical types of the key. */
export function newPackedIndex(list: usize, physicals: usize): usize {
  const index = allocateZeroed(INDEX_BYTES);
  store<usize>(index, list, LIST);
  store<usize>(index, newHeader(physicals, lengthOf(physicals), true), LAYOUT);
  return index;
}

export function packedIndexBytes(index: usize): f64 {
  return <f64>(load<usize>(index, BUCKET_COUNT) * BUCKET_BYTES);
}

export function clearPackedIndex(index: usize): void {
  release(load<usize>(index, MEMORY));
  memory.fill(index + MEMORY, 0, INDEX_BYTES - MEMORY);
}

/** Enters the rows from `first` on. `key` lists the columns of the key. */
export function indexPacked(index: usize, key: usize, first: i32, count: i32): void {
  const list = load<usize>(index, LIST);
  const stride = keyStride(load<usize>(index, LAYOUT));
  const ids = scratch((<usize>count) << 2);
  for (let i = 0; i < count; i++) setIntAt(ids, i, first + i);
  let entry: usize = 0;
  for (let i = 0, row = stagePackedKeys(index, key, ids, count); i < count; i++, row += stride) {
    if (i % BLOCK_ROWS === 0) prefetch(index, row, count - i);
    // The rows of one key often lie together.
    if (i === 0 || load<u32>(entry) !== hashOf(row)) {
      if (load<i32>(index, HASH_COUNT) >= load<i32>(index, BUCKET_COUNT) * MOST_HASHES_PER_BUCKET) grow(index);
      entry = entryFor(index, hashOf(row));
    }
    const id = first + i;
    if (load<u32>(entry) === 0) {
      store<u32>(entry, hashOf(row));
      store<i32>(entry, id, HEADS);
      store<i32>(index, load<i32>(index, HASH_COUNT) + 1, HASH_COUNT);
    } else {
      const head = load<i32>(entry, HEADS);
      const link = linkOf(list, head & ~HAS_SEVERAL);
      store<i32>(linkOf(list, id), head < 0 ? load<i32>(link) : head);
      store<i32>(link, id);
      store<i32>(entry, id | HAS_SEVERAL, HEADS);
    }
  }
}

/**
 * Writes up to `most` rows that have these keys, each with its key's position, and returns how many. The cursor is the
 * position and the id that was reached last for it, or NONE, and is moved on. Some row has been entered.
 */
export function findPacked(
  index: usize,
  key: usize,
  keys: usize,
  count: i32,
  cursor: usize,
  origins: usize,
  ids: usize,
  most: i32,
): i32 {
  const layout = load<usize>(index, LAYOUT);
  const stride = keyStride(layout);
  const wanted = stageKeys(layout, keys, count);
  const candidates = walkRings(index, wanted, count, cursor, origins, ids, most);
  let found = 0;
  for (let i = 0, row = stagePackedKeys(index, key, ids, candidates); i < candidates; i++, row += stride) {
    setIntAt(origins, found, intAt(origins, i));
    setIntAt(ids, found, intAt(ids, i));
    found += i32(sameKey(layout, row, wanted + <usize>intAt(origins, i) * stride));
  }
  return found;
}

function walkRings(index: usize, wanted: usize, count: i32, cursor: usize, origins: usize, ids: usize, most: i32): i32 {
  const list = load<usize>(index, LIST);
  const stride = keyStride(load<usize>(index, LAYOUT));
  let origin = intAt(cursor, 0);
  let id = intAt(cursor, 1);
  let found = 0;
  for (let row = wanted + <usize>origin * stride; origin < count; origin++, row += stride) {
    if (origin % BLOCK_ROWS === 0) prefetch(index, row, count - origin);
    const entry = entryFor(index, hashOf(row));
    if (load<u32>(entry) === 0) continue;
    const head = load<i32>(entry, HEADS);
    const newest = head & ~HAS_SEVERAL;
    while (id !== newest && found < most) {
      id = head < 0 ? load<i32>(linkOf(list, id === NONE ? newest : id)) : newest;
      setIntAt(origins, found, origin);
      setIntAt(ids, found++, id);
    }
    if (id !== newest) break;
    id = NONE;
  }
  setIntAt(cursor, 0, origin);
  setIntAt(cursor, 1, id);
  return found;
}

function stagePackedKeys(index: usize, key: usize, ids: usize, count: i32): usize {
  const layout = load<usize>(index, LAYOUT);
  const columns = scratch(<usize>lengthOf(key) * COLUMN_BYTES);
  for (let at = 0; at < lengthOf(key); at++) {
    const physical = load<i32>(fieldAt(layout, at), PHYSICAL);
    const column = readPacked(load<usize>(index, LIST), itemAt(key, at), physical, ids, count);
    memory.copy(columnAt(columns, at), column, COLUMN_BYTES);
  }
  return stageKeys(layout, columns, count);
}

// @inline
function hashOf(staged: usize): u32 {
  return load<u32>(staged, HASH) | 1;
}

// @inline
function homeOf(index: usize, hash: u32): usize {
  const position = <usize>((<u64>hash * <u64>load<u32>(index, BUCKET_COUNT)) >> 32);
  return load<usize>(index, BUCKETS) + position * BUCKET_BYTES;
}

/** A bit for each of four entries that has the hash or is empty. */
// @inline
function endsOfSearch(hashes: v128, hash: v128): i32 {
  return i32x4.bitmask(v128.or(i32x4.eq(hashes, hash), i32x4.eq(hashes, i32x4.splat(0))));
}

/** The address of the hash in its bucket, or of the empty place where it belongs. A bucket fills from its start. */
// @inline
function entryFor(index: usize, hash: u32): usize {
  const wanted = i32x4.splat(hash);
  let bucket = homeOf(index, hash);
  let ends = 0;
  while (true) {
    ends = endsOfSearch(v128.load(bucket), wanted) | (endsOfSearch(v128.load(bucket, 16), wanted) << 4);
    if (ends !== 0) break;
    bucket = bucket === homeOf(index, u32.MAX_VALUE) ? homeOf(index, 0) : bucket + BUCKET_BYTES;
  }
  return bucket + ((<usize>ctz(ends)) << 2);
}

function prefetch(index: usize, staged: usize, rowsLeft: i32): void {
  if (load<u32>(index, BUCKET_COUNT) <= CACHED_BUCKETS) return;
  const stride = keyStride(load<usize>(index, LAYOUT));
  let loaded: u32 = 0;
  for (let i = 0, row = staged; i < min(rowsLeft, BLOCK_ROWS); i++, row += stride) {
    loaded ^= load<u32>(homeOf(index, hashOf(row)));
  }
  keepAlive(loaded);
}

function grow(index: usize): void {
  const old = load<usize>(index, BUCKETS);
  const oldBytes = load<usize>(index, BUCKET_COUNT) * BUCKET_BYTES;
  const oldMemory = load<usize>(index, MEMORY);
  const bytes = max<usize>(2 * oldBytes, BUCKET_BYTES);
  const grown = allocateZeroed(bytes + BUCKET_BYTES);
  store<usize>(index, grown, MEMORY);
  store<usize>(index, (grown + BUCKET_BYTES) & ~(BUCKET_BYTES - 1), BUCKETS);
  store<usize>(index, bytes / BUCKET_BYTES, BUCKET_COUNT);
  for (let bucket = old; bucket < old + oldBytes; bucket += BUCKET_BYTES) {
    for (let entry = bucket; entry < bucket + HEADS && load<u32>(entry) !== 0; entry += sizeof<u32>()) {
      const target = entryFor(index, load<u32>(entry));
      store<u32>(target, load<u32>(entry));
      store<i32>(target, load<i32>(entry, HEADS), HEADS);
    }
  }
  release(oldMemory);
}
