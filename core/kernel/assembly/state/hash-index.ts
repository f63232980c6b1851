/**
 * From key to slot, by linear probing. A removal shifts its followers back, so no tombstones build up.
 *
 *   bucket:  hash:u32 | slot:u32 (0: empty)
 */
import { intAt, setIntAt } from "../column";
import { allocate, release, scratch } from "../memory";
import { ownCell, sameBytes, sameCell } from "./cells";
import { addTo, BUCKET_MASK, BUCKETS, fieldAt, HASH, idOf, KEY, KEY_BYTES, KEY_FIELDS, ROW_COUNT } from "./layout";
import { append, takeSlot } from "./slots";
import { keyStride, stageKeys } from "./transpose";

const BUCKET_HASH: usize = 0;
const BUCKET_SLOT: usize = 4;
const BUCKET_SHIFT: usize = 3;
/** Three empty buckets past the end, for `guessSlots` to read. They match only the hash 0, whose home is elsewhere. */
const PADDING_BYTES: usize = 24;
/** About as many rows as stay in a core's own cache. */
const CACHED_ROWS: i32 = 16_384;
/** What a row takes of an index that is half full. */
export const BUCKET_BYTES_PER_ROW: usize = 16;
export const MIN_BUCKETS: u32 = 16;

// @inline
function bucketAt(buckets: usize, position: u32): usize {
  return buckets + ((<usize>position) << BUCKET_SHIFT);
}

/** The ids of the rows with these keys. Missing rows are inserted and put on the list `added`, unless it is 0. */
export function probeKeys(table: usize, columns: usize, rows: i32, added: usize): usize {
  const staged = stageKeys(table, columns, rows);
  const stride = keyStride(table);
  const keyBytes = load<usize>(table, KEY_BYTES);
  const isLarge = load<i32>(table, ROW_COUNT) > CACHED_ROWS;
  if (isLarge) prefetchBuckets(table, staged, rows);
  const ids = guessSlots(table, staged, rows);
  if (isLarge) prefetchSlots(ids, rows, KEY + keyBytes);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    let slot = <usize>intAt(ids, i);
    if (slot === 0 ? added !== 0 : !sameBytes(slot + KEY, row + KEY, keyBytes)) slot = probe(table, row, added);
    setIntAt(ids, i, idOf(slot));
  }
  return ids;
}

/** WebAssembly has no prefetch, but in a loop that does nothing but load, many cache misses overlap. */
function prefetchBuckets(table: usize, staged: usize, rows: i32): void {
  const buckets = load<usize>(table, BUCKETS);
  const mask = load<u32>(table, BUCKET_MASK);
  const stride = keyStride(table);
  let loaded: u32 = 0;
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    loaded ^= load<u32>(bucketAt(buckets, load<u32>(row, HASH) & mask));
  }
  keepAlive(loaded);
}

function prefetchSlots(slots: usize, rows: i32, keyEnd: usize): void {
  let loaded: u32 = 0;
  for (let i = 0; i < rows; i++) {
    loaded ^= load<u32>(<usize>intAt(slots, i)) ^ load<u32>(<usize>intAt(slots, i) + keyEnd);
  }
  keepAlive(loaded);
}

/** A load whose value goes nowhere would be optimised away. */
function keepAlive(loaded: u32): void {
  store<u32>(scratch(sizeof<u32>()), loaded);
}

/** For each row, the first slot with its hash, or 0. */
function guessSlots(table: usize, staged: usize, rows: i32): usize {
  const buckets = load<usize>(table, BUCKETS);
  const mask = load<u32>(table, BUCKET_MASK);
  const stride = keyStride(table);
  const slots = scratch((<usize>rows) << 2);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    const hash = load<u32>(row, HASH);
    let position = hash & mask;
    // Nearly every key lies within four buckets of its home, and looking at them at once spares a mispredicted branch.
    const home = bucketAt(buckets, position);
    const nearby = v128.shuffle<u32>(v128.load(home), v128.load(home, 16), 0, 2, 4, 6);
    const matches = i32x4.bitmask(i32x4.eq(nearby, i32x4.splat(hash)));
    let bucket = bucketAt(home, ctz(matches) & 3);
    while (load<u32>(bucket, BUCKET_HASH) !== hash && load<usize>(bucket, BUCKET_SLOT) !== 0) {
      position = (position + 1) & mask;
      bucket = bucketAt(buckets, position);
    }
    setIntAt(slots, i, load<i32>(bucket, BUCKET_SLOT));
  }
  return slots;
}

function probe(table: usize, row: usize, added: usize): usize {
  const buckets = load<usize>(table, BUCKETS);
  const mask = load<u32>(table, BUCKET_MASK);
  const hash = load<u32>(row, HASH);
  let position = hash & mask;
  while (true) {
    const bucket = bucketAt(buckets, position);
    const slot = load<usize>(bucket, BUCKET_SLOT);
    if (slot === 0) return added === 0 ? 0 : insert(table, bucket, row, added);
    if (load<u32>(bucket, BUCKET_HASH) === hash && sameKey(table, slot, row)) return slot;
    position = (position + 1) & mask;
  }
}

function sameKey(table: usize, slot: usize, row: usize): bool {
  for (let i = 0; i < load<i32>(table, KEY_FIELDS); i++) if (!sameCell(slot, row, fieldAt(table, i))) return false;
  return true;
}

function insert(table: usize, bucket: usize, row: usize, added: usize): usize {
  const slot = takeSlot(table);
  const keyEnd = KEY + load<usize>(table, KEY_BYTES);
  let at = KEY;
  for (; at + 8 <= keyEnd; at += 8) store<u64>(slot + at, load<u64>(row + at));
  for (; at < keyEnd; at++) store<u8>(slot + at, load<u8>(row + at));
  for (let i = 0; i < load<i32>(table, KEY_FIELDS); i++) ownCell(table, slot, fieldAt(table, i));
  store<u32>(slot, load<u32>(row, HASH), HASH);
  store<u32>(bucket, load<u32>(row, HASH), BUCKET_HASH);
  store<usize>(bucket, slot, BUCKET_SLOT);
  append(added, idOf(slot));
  addTo(table + ROW_COUNT, 1);
  const capacity = load<u32>(table, BUCKET_MASK) + 1;
  if (load<u32>(table, ROW_COUNT) > (capacity >> 3) * 5) resizeBuckets(table, capacity * 2);
  return slot;
}

export function resizeBuckets(table: usize, capacity: u32): void {
  const bytes = (<usize>capacity) << BUCKET_SHIFT;
  const buckets = allocate(bytes + PADDING_BYTES);
  memory.fill(buckets, 0, bytes + PADDING_BYTES);
  const old = load<usize>(table, BUCKETS);
  const oldEnd: usize = old === 0 ? 0 : bucketAt(old, load<u32>(table, BUCKET_MASK) + 1);
  const mask = capacity - 1;
  for (let bucket = old; bucket < oldEnd; bucket = bucketAt(bucket, 1)) {
    if (load<usize>(bucket, BUCKET_SLOT) === 0) continue;
    let position = load<u32>(bucket, BUCKET_HASH) & mask;
    while (load<usize>(bucketAt(buckets, position), BUCKET_SLOT) !== 0) position = (position + 1) & mask;
    store<u64>(bucketAt(buckets, position), load<u64>(bucket));
  }
  release(old);
  store<usize>(table, buckets, BUCKETS);
  store<u32>(table, mask, BUCKET_MASK);
}

export function unhash(table: usize, slot: usize): void {
  const buckets = load<usize>(table, BUCKETS);
  const mask = load<u32>(table, BUCKET_MASK);
  let hole = load<u32>(slot, HASH) & mask;
  while (load<usize>(bucketAt(buckets, hole), BUCKET_SLOT) !== slot) hole = (hole + 1) & mask;
  for (
    let next = (hole + 1) & mask;
    load<usize>(bucketAt(buckets, next), BUCKET_SLOT) !== 0;
    next = (next + 1) & mask
  ) {
    const fromHome = (next - load<u32>(bucketAt(buckets, next), BUCKET_HASH)) & mask;
    if (fromHome < ((next - hole) & mask)) continue;
    store<u64>(bucketAt(buckets, hole), load<u64>(bucketAt(buckets, next)));
    hole = next;
  }
  store<u64>(bucketAt(buckets, hole), 0);
  addTo(table + ROW_COUNT, -1);
}
