/**
 * What a store needs in order to be a cache of rows that are kept elsewhere. Memory has the last word on a key if it holds
 * the key's row or its tombstone. Tombstones are found through `graves`: a copy of the header with buckets of its own.
 */
import { intAt } from "../columns/column";
import { allocate } from "../columns/memory";
import { bucketBytes, clearBuckets, MIN_BUCKETS, probeStaged, resizeBuckets } from "./hash-index";
import {
  BUCKET_COUNT,
  BUCKETS,
  CHANGE_COUNT,
  CHANGES,
  clearBits,
  FIRST_INDEX,
  FLAGS,
  Flag,
  GRAVES,
  headerBytes,
  knownSlotAt,
  LONG_STRING_BYTES,
  NONE,
  ROW_COUNT,
  setBits,
  UNHASHED_COUNT,
} from "./layout";
import { append, newList, pageBytes, releaseSlots } from "./slots";
import { stageKeys } from "./transpose";
import { GROUPS, NEXT_INDEX } from "./tree";

/** For a store that has no tombstone yet. Until then, a removal costs nothing extra. */
export function keepGraves(table: usize): void {
  if (load<usize>(table, GRAVES) !== 0) return;
  const graves = allocate(headerBytes(table));
  memory.copy(graves, table, headerBytes(table));
  store<usize>(graves, 0, BUCKETS);
  store<u32>(graves, 0, BUCKET_COUNT);
  store<i32>(graves, 0, ROW_COUNT);
  store<i32>(graves, 0, UNHASHED_COUNT);
  resizeBuckets(graves, MIN_BUCKETS);
  store<usize>(table, graves, GRAVES);
}

/** Once a checkpoint has taken the tombstones. */
export function clearGraves(table: usize): void {
  const graves = load<usize>(table, GRAVES);
  if (graves !== 0 && load<i32>(graves, ROW_COUNT) > 0) clearBuckets(graves);
}

/** A list of the positions of the keys that have neither a row nor a tombstone. */
export function unknownKeys(table: usize, keys: usize, rows: i32): usize {
  const staged = stageKeys(table, keys, rows);
  const graves = load<usize>(table, GRAVES);
  const live = probeStaged(table, staged, rows, 0);
  const dead = graves !== 0 && load<i32>(graves, ROW_COUNT) > 0 ? probeStaged(graves, staged, rows, 0) : live;
  const unknown = newList(rows);
  for (let i = 0; i < rows; i++) if (intAt(live, i) === NONE && intAt(dead, i) === NONE) append(unknown, i);
  return unknown;
}

export function changeCount(table: usize): i32 {
  return load<i32>(table, CHANGE_COUNT);
}

/** Takes these rows to be as the checkpoint has them. They are all that has changed since there were `changes` changes. */
export function markSaved(table: usize, ids: usize, count: i32, changes: i32): void {
  for (let i = 0; i < count; i++) setBits(knownSlotAt(ids, i) + FLAGS, <u8>Flag.Saved);
  for (let i = changes; i < changeCount(table); i++) {
    clearBits(knownSlotAt(load<usize>(table, CHANGES), i) + FLAGS, <u8>Flag.Listed);
  }
  store<i32>(table, changes, CHANGE_COUNT);
}

/** Drops every row, and leaves no tombstones. */
export function clearStore(table: usize): void {
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; index = load<usize>(index, NEXT_INDEX)) {
    clearStore(load<usize>(index, GROUPS));
  }
  releaseSlots(table);
  clearBuckets(table);
  clearGraves(table);
}

/** What the store takes beyond an empty one, with its free slots and its tombstones. */
export function storeFootprint(table: usize): f64 {
  let bytes = <f64>pageBytes(table) + <f64>load<u32>(table, LONG_STRING_BYTES) + <f64>bucketBytes(table);
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; index = load<usize>(index, NEXT_INDEX)) {
    bytes += storeFootprint(load<usize>(index, GROUPS));
  }
  return bytes;
}
