/**
 * From key to slot, by linear probing. A removal shifts its followers back, so no tombstones build up.
 *
 *   bucket:  hash:u32 | slot:u32 (0: empty)
 */
import { intAt, setIntAt } from "../columns/column";
import { allocateZeroed, release, scratch } from "../columns/memory";
import { ownCell, sameBytes, sameCell } from "./cells";
import {
  addTo,
  BUCKET_COUNT,
  BUCKETS,
  clearBits,
  FLAGS,
  Flag,
  fieldAt,
  HASH,
  HASHES_APPENDED,
  hasFlag,
  idOf,
  KEY,
  KEY_BYTES,
  KEY_FIELDS,
  knownSlotAt,
  lengthOf,
  ROW_COUNT,
  SLOT_BYTES,
  setBits,
  slotAt,
  UNHASHED_COUNT,
} from "./layout";
import { append, liveSlotsOfPage, nextStorePage, takeSlot } from "./slots";
import { keyStride, stageKeys } from "./transpose";

const BUCKET_HASH: usize = 0;
const BUCKET_SLOT: usize = 4;
const BUCKET_SHIFT: usize = 3;
const BUCKET_BYTES: usize = 8;
/**
 * Three buckets past the end, for `guessSlots` to read. They match only the hash 0, whose home is elsewhere, and look taken,
 * as a key that would lie there has wrapped around.
 */
const PADDING_BYTES: usize = 24;
/** In place of a guessed slot: the key is certainly not in the table. */
const ABSENT: i32 = 1;
/** About as many rows as stay in a core's own cache. */
const CACHED_ROWS: i32 = 8192;
/** What is prefetched for so many rows is still in the fastest cache when it is used. */
export const BLOCK_ROWS: i32 = 128;
/** What a row takes of an index that is half full. */
export const BUCKET_BYTES_PER_ROW: usize = 16;
export const MIN_BUCKETS: u32 = 16;
/** As many as one allocation holds. The memory runs out before that many rows fill them. */
const MAX_BUCKETS: u32 = (1 << 27) - 64;

const SINK = memory.data(sizeof<u32>());

// @inline
function homeOf(table: usize, hash: u32): usize {
  const position = <usize>((<u64>hash * <u64>load<u32>(table, BUCKET_COUNT)) >> 32);
  return load<usize>(table, BUCKETS) + (position << BUCKET_SHIFT);
}

// @inline
function indexBytes(table: usize): usize {
  return load<usize>(table, BUCKET_COUNT) << BUCKET_SHIFT;
}

// @inline
function nextBucket(table: usize, bucket: usize): usize {
  const first = load<usize>(table, BUCKETS);
  return bucket + BUCKET_BYTES === first + indexBytes(table) ? first : bucket + BUCKET_BYTES;
}

// @inline
export function isLarge(table: usize): bool {
  return load<i32>(table, ROW_COUNT) > CACHED_ROWS;
}

/** The ids of the rows with these keys. Missing rows are inserted and put on the list `added`, unless it is 0. */
export function probeKeys(table: usize, columns: usize, rows: i32, added: usize): usize {
  return probeStaged(table, stageKeys(table, columns, rows), rows, added);
}

export function probeStaged(table: usize, staged: usize, rows: i32, added: usize): usize {
  if (load<i32>(table, UNHASHED_COUNT) > 0) hashAll(table);
  return probeHashed(table, staged, rows, added);
}

/** The same for keys that no appended row has. */
export function probeHashed(table: usize, staged: usize, rows: i32, added: usize): usize {
  const stride = keyStride(table);
  const ids = scratch((<usize>rows) << 2);
  for (let first = 0; first < rows; first += BLOCK_ROWS) {
    const block = staged + <usize>first * stride;
    const slots = ids + ((<usize>first) << 2);
    const count = min(rows - first, BLOCK_ROWS);
    if (isLarge(table)) prefetchBuckets(table, block, count);
    guessSlots(table, block, count, slots, added === 0 ? ABSENT : 0);
    if (isLarge(table)) prefetchSlots(slots, count, load<usize>(table, SLOT_BYTES) - 1);
    confirmSlots(table, block, count, slots, added);
  }
  return ids;
}

/** Enters the slots of rows whose keys are new. That is put off until the store is first probed, which may be never. */
export function hashNew(table: usize, ids: usize, count: i32): void {
  if (load<bool>(table, HASHES_APPENDED)) {
    rehashEach(table, ids, count);
    return;
  }
  for (let i = 0; i < count; i++) setBits(knownSlotAt(ids, i) + FLAGS, <u8>Flag.Unhashed);
  addTo(table + ROW_COUNT, count);
  addTo(table + UNHASHED_COUNT, count);
}

function hashAll(table: usize): void {
  store<bool>(table, true, HASHES_APPENDED);
  addTo(table + ROW_COUNT, -load<i32>(table, UNHASHED_COUNT));
  store<i32>(table, 0, UNHASHED_COUNT);
  for (let page = nextStorePage(table, 0); page !== 0; page = nextStorePage(table, page)) {
    const ids = liveSlotsOfPage(table, page) + sizeof<i32>();
    let count = 0;
    for (let i = 0; i < lengthOf(ids - sizeof<i32>()); i++) {
      if (!hasFlag(knownSlotAt(ids, i), Flag.Unhashed)) continue;
      clearBits(knownSlotAt(ids, i) + FLAGS, <u8>Flag.Unhashed);
      setIntAt(ids, count++, intAt(ids, i));
    }
    rehashEach(table, ids, count);
  }
}

function rehashEach(table: usize, ids: usize, count: i32): void {
  for (let i = 0; i < count; i++) {
    if (i % BLOCK_ROWS === 0) prefetchHomes(table, ids + ((<usize>i) << 2), min(count - i, BLOCK_ROWS));
    rehash(table, slotAt(ids, i));
  }
}

/** WebAssembly has no prefetch, but in a loop that does nothing but load, many cache misses overlap. */
function prefetchBuckets(table: usize, staged: usize, rows: i32): void {
  const stride = keyStride(table);
  let loaded: u32 = 0;
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    const home = homeOf(table, load<u32>(row, HASH));
    loaded ^= load<u32>(home) ^ load<u32>(home, PADDING_BYTES);
  }
  keepAlive(loaded);
}

function prefetchSlots(slots: usize, rows: i32, lastByte: usize): void {
  let loaded: u32 = 0;
  for (let i = 0; i < rows; i++) {
    loaded ^= load<u8>(<usize>intAt(slots, i)) ^ load<u8>(<usize>intAt(slots, i) + lastByte);
  }
  keepAlive(loaded);
}

/** Before the rows with these ids enter or leave their buckets. */
export function prefetchHomes(table: usize, ids: usize, count: i32): void {
  let loaded: u32 = 0;
  for (let i = 0; i < count; i++) loaded ^= load<u32>(homeOf(table, load<u32>(slotAt(ids, i), HASH)));
  keepAlive(loaded);
}

/** A load whose value goes nowhere would be optimised away. */
// @inline
export function keepAlive(loaded: u32): void {
  store<u32>(SINK, loaded);
}

/** For each row, the first slot with its hash; else `absent` if an empty bucket shows that there is none, and else 0. */
function guessSlots(table: usize, staged: usize, rows: i32, slots: usize, absent: i32): void {
  const stride = keyStride(table);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    const hash = load<u32>(row, HASH);
    // Nearly every key lies within four buckets of its home, and looking at them at once spares a mispredicted branch.
    const home = homeOf(table, hash);
    const first = v128.load(home);
    const second = v128.load(home, 16);
    const matches = i32x4.bitmask(i32x4.eq(v128.shuffle<u32>(first, second, 0, 2, 4, 6), i32x4.splat(hash)));
    const areTaken = i32x4.all_true(v128.shuffle<u32>(first, second, 1, 3, 5, 7));
    const slot = load<i32>(home + ((<usize>ctz(matches) & 3) << BUCKET_SHIFT), BUCKET_SLOT);
    setIntAt(slots, i, select<i32>(slot, select<i32>(0, absent, areTaken), matches !== 0));
  }
}

/** Turns the guessed slots into the ids of the right ones. */
function confirmSlots(table: usize, staged: usize, rows: i32, slots: usize, added: usize): void {
  const stride = keyStride(table);
  const keyBytes = load<usize>(table, KEY_BYTES);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    let slot = <usize>intAt(slots, i);
    if (slot === <usize>ABSENT) slot = 0;
    else if (slot === 0 || !sameBytes(slot + KEY, row + KEY, keyBytes)) slot = probe(table, row, added);
    setIntAt(slots, i, idOf(slot));
  }
}

function probe(table: usize, row: usize, added: usize): usize {
  const hash = load<u32>(row, HASH);
  let bucket = homeOf(table, hash);
  for (; load<usize>(bucket, BUCKET_SLOT) !== 0; bucket = nextBucket(table, bucket)) {
    const slot = load<usize>(bucket, BUCKET_SLOT);
    if (load<u32>(bucket, BUCKET_HASH) === hash && sameKey(table, slot, row)) return slot;
  }
  return added === 0 ? 0 : insert(table, bucket, row, added);
}

export function sameKey(table: usize, slot: usize, row: usize): bool {
  if (sameBytes(slot + KEY, row + KEY, load<usize>(table, KEY_BYTES))) return true;
  for (let i = 0; i < load<i32>(table, KEY_FIELDS); i++) if (!sameCell(slot, row, fieldAt(table, i))) return false;
  return true;
}

function insert(table: usize, bucket: usize, row: usize, added: usize): usize {
  const slot = takeSlot(table);
  // Whole words, from the hash on. A staged key is padded with zeros, as a new slot is.
  const flags = load<u8>(slot, FLAGS);
  for (let at = HASH, end = HASH + keyStride(table); at < end; at += 8) store<u64>(slot + at, load<u64>(row + at));
  store<u8>(slot, flags, FLAGS);
  for (let i = 0; i < load<i32>(table, KEY_FIELDS); i++) ownCell(table, slot, fieldAt(table, i));
  append(added, idOf(slot));
  fillBucket(table, bucket, slot);
  return slot;
}

/** Enters a slot whose key is not there yet. */
export function rehash(table: usize, slot: usize): void {
  let bucket = homeOf(table, load<u32>(slot, HASH));
  while (load<usize>(bucket, BUCKET_SLOT) !== 0) bucket = nextBucket(table, bucket);
  fillBucket(table, bucket, slot);
}

// @inline
function fillBucket(table: usize, bucket: usize, slot: usize): void {
  store<u32>(bucket, load<u32>(slot, HASH), BUCKET_HASH);
  store<usize>(bucket, slot, BUCKET_SLOT);
  addTo(table + ROW_COUNT, 1);
  const count = load<u32>(table, BUCKET_COUNT);
  const isCrowded = load<u32>(table, ROW_COUNT) - load<u32>(table, UNHASHED_COUNT) > (count >> 3) * 5;
  if (isCrowded && count < MAX_BUCKETS) resizeBuckets(table, min(count * 2, MAX_BUCKETS));
}

/** Buckets that were well used are kept, as the store is likely to fill them again. */
export function clearBuckets(table: usize): void {
  const isSparse = load<u32>(table, ROW_COUNT) < load<u32>(table, BUCKET_COUNT) >> 3;
  store<i32>(table, 0, ROW_COUNT);
  store<i32>(table, 0, UNHASHED_COUNT);
  if (isSparse) {
    store<u32>(table, 0, BUCKET_COUNT);
    resizeBuckets(table, MIN_BUCKETS);
  } else {
    memory.fill(load<usize>(table, BUCKETS), 0, indexBytes(table));
  }
}

/** Beyond those of a new store. */
export function bucketBytes(table: usize): usize {
  return indexBytes(table) - ((<usize>MIN_BUCKETS) << BUCKET_SHIFT);
}

export function resizeBuckets(table: usize, count: u32): void {
  const buckets = allocateZeroed(((<usize>count) << BUCKET_SHIFT) + PADDING_BYTES);
  const end = buckets + ((<usize>count) << BUCKET_SHIFT);
  for (let bucket = end; bucket < end + PADDING_BYTES; bucket += BUCKET_BYTES) store<i32>(bucket, ABSENT, BUCKET_SLOT);
  const old = load<usize>(table, BUCKETS);
  const oldEnd = old + indexBytes(table);
  store<usize>(table, buckets, BUCKETS);
  store<u32>(table, count, BUCKET_COUNT);
  for (let bucket = old; bucket < oldEnd; bucket += BUCKET_BYTES) {
    if (load<usize>(bucket, BUCKET_SLOT) === 0) continue;
    let target = homeOf(table, load<u32>(bucket, BUCKET_HASH));
    while (load<usize>(target, BUCKET_SLOT) !== 0) target = nextBucket(table, target);
    store<u64>(target, load<u64>(bucket));
  }
  release(old);
}

export function unhash(table: usize, slot: usize): void {
  addTo(table + ROW_COUNT, -1);
  if (hasFlag(slot, Flag.Unhashed)) {
    addTo(table + UNHASHED_COUNT, -1);
    return;
  }
  let hole = homeOf(table, load<u32>(slot, HASH));
  while (load<usize>(hole, BUCKET_SLOT) !== slot) hole = nextBucket(table, hole);
  for (let next = nextBucket(table, hole); load<usize>(next, BUCKET_SLOT) !== 0; next = nextBucket(table, next)) {
    // A distance that crosses the end wraps to a great number, and such numbers keep their order.
    if (next - homeOf(table, load<u32>(next, BUCKET_HASH)) < next - hole) continue;
    store<u64>(hole, load<u64>(next));
    hole = next;
  }
  store<u64>(hole, 0);
}
