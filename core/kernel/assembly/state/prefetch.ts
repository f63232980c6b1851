/**
 * Following links waits for one cache miss after another. Going a step at a time through many groups at once lets their
 * misses overlap, and the real work then finds the rows in the cache.
 */
import { intAt, Physical, setIntAt } from "../columns/column";
import { compareRows, stringStart } from "./cells";
import { BLOCK_ROWS, isLarge, keepAlive } from "./hash-index";
import {
  cellOf,
  FIELD_COUNT,
  fieldAt,
  KEY_FIELDS,
  knownSlotAt,
  LONG_STRING_BYTES,
  lengthOf,
  PHYSICAL,
  ROW_COUNT,
  SLOT_BYTES,
  slotAt,
} from "./layout";
import { GROUPS, LEFT, linkOf, ORDER, RIGHT, rootOf, TABLE } from "./tree";

const CACHE_LINE_BYTES: usize = 64;
/** For each group of a block. More would push the first out of the cache again. */
const MOST_ROWS: i32 = 16;
/** With fewer, as in a timeline, rows mostly come in order, and follow paths that are in the cache. */
const LEAST_SCATTERED_GROUPS: i32 = 64;
/** The rows to visit, in order. Each visit writes two more, whether or not it counts them. */
const QUEUE = memory.data((BLOCK_ROWS * MOST_ROWS * 2 + BLOCK_ROWS + 2) * sizeof<u32>());
/** The id of the row whose path has come to each of those. */
const TRAVELLERS = memory.data((BLOCK_ROWS + 1) * sizeof<i32>());

/** Loads the rows nearest to the roots of a block of groups, about so many for each. */
export function prefetchGroups(index: usize, groups: usize, count: i32, rowsEach: i32): void {
  const table = load<usize>(index, TABLE);
  if (!hasManyGroups(index)) return;
  let queued = 0;
  for (let i = 0; i < count; i++) {
    const group = slotAt(groups, i);
    if (group !== 0) queued = enqueue(queued, rootOf(index, group));
  }
  const lastByte = load<usize>(table, SLOT_BYTES) - 1;
  const most = queued * min(rowsEach, MOST_ROWS);
  let loaded: u32 = 0;
  for (let start = 0, end = queued; start < end; start = end, end = min(queued, most)) {
    for (let i = start; i < end; i++) {
      const slot = <usize>intAt(QUEUE, i);
      loaded ^= load<u8>(slot) ^ load<u8>(slot + min(CACHE_LINE_BYTES, lastByte)) ^ load<u8>(slot + lastByte);
    }
    for (let i = start; i < end; i++) {
      const slot = <usize>intAt(QUEUE, i);
      queued = enqueue(enqueue(queued, linkOf(index, slot, LEFT)), linkOf(index, slot, RIGHT));
    }
  }
  keepAlive(loaded);
}

/** Loads the rows that each of a block of new rows will be compared with, on its way into its group's tree. */
export function prefetchPaths(index: usize, groups: usize, ids: usize, count: i32): void {
  const table = load<usize>(index, TABLE);
  if (!isLarge(table) || load<i32>(load<usize>(index, GROUPS), ROW_COUNT) < LEAST_SCATTERED_GROUPS) return;
  const order = load<usize>(index, ORDER);
  const lastByte = load<usize>(table, SLOT_BYTES) - 1;
  let going = 0;
  for (let i = 0; i < count; i++) {
    setIntAt(TRAVELLERS, going, intAt(ids, i));
    going = enqueue(going, rootOf(index, knownSlotAt(groups, i)));
  }
  let loaded: u32 = 0;
  while (going > 0) {
    for (let i = 0; i < going; i++)
      loaded ^= load<u8>(<usize>intAt(QUEUE, i)) ^ load<u8>(<usize>intAt(QUEUE, i) + lastByte);
    const stepping = lengthOf(order) > 0 ? going : 0;
    going = 0;
    for (let i = 0; i < stepping; i++) {
      const slot = <usize>intAt(QUEUE, i);
      const sign = compareRows(table, order, lengthOf(order), knownSlotAt(TRAVELLERS, i), slot);
      setIntAt(TRAVELLERS, going, intAt(TRAVELLERS, i));
      going = enqueue(going, linkOf(index, slot, sign < 0 ? LEFT : RIGHT));
    }
  }
  keepAlive(loaded);
}

/** Loads both ends of each of a block of rows. */
export function prefetchRows(table: usize, ids: usize, count: i32): void {
  if (!isLarge(table)) return;
  const lastByte = load<usize>(table, SLOT_BYTES) - 1;
  let loaded: u32 = 0;
  for (let i = 0; i < count; i++) loaded ^= load<u8>(knownSlotAt(ids, i)) ^ load<u8>(knownSlotAt(ids, i) + lastByte);
  keepAlive(loaded);
}

/** Loads the long strings outside the keys of a block of rows. */
export function prefetchStrings(table: usize, ids: usize, count: i32): void {
  if (!isLarge(table) || load<u32>(table, LONG_STRING_BYTES) === 0) return;
  let loaded: u32 = 0;
  for (let f = load<i32>(table, KEY_FIELDS); f < load<i32>(table, FIELD_COUNT); f++) {
    const field = fieldAt(table, f);
    if (load<i32>(field, PHYSICAL) !== Physical.Bytes) continue;
    for (let i = 0; i < count; i++) loaded ^= load<u8>(stringStart(cellOf(knownSlotAt(ids, i), field)));
  }
  keepAlive(loaded);
}

/** The roots of a few groups stay in the cache by themselves. */
// @inline
function hasManyGroups(index: usize): bool {
  return isLarge(load<usize>(index, GROUPS));
}

// @inline
function enqueue(queued: i32, slot: usize): i32 {
  setIntAt(QUEUE, queued, <i32>slot);
  return queued + i32(slot !== 0);
}
