/** The calls of `RowStore`. Each takes a batch of keys or slot ids, and keeps every index in step. */
import { COLUMN_BYTES, columnAt, intAt, Physical, setIntAt } from "../columns/column";
import { allocate, release, scratch } from "../columns/memory";
import { assignCell, ownCell, sameCell, sortsBy } from "./cells";
import {
  BLOCK_ROWS,
  BUCKET_BYTES_PER_ROW,
  hashNew,
  isLarge,
  MIN_BUCKETS,
  prefetchHomes,
  probeHashed,
  probeKeys,
  rehash,
  resizeBuckets,
  unhash,
} from "./hash-index";
import {
  BUCKETS,
  COUNT,
  clearBits,
  FIRST_INDEX,
  FLAGS,
  Flag,
  fieldAt,
  GRAVES,
  hasFlag,
  idOf,
  isOneSlot,
  itemAt,
  knownSlotAt,
  LONG_STRING_BYTES,
  lengthOf,
  newHeader,
  PHYSICAL,
  ROW_COUNT,
  reserveLinks,
  SLOT_BYTES,
  setBits,
  slotAt,
  UNHASHED_COUNT,
} from "./layout";
import { prefetchPaths } from "./prefetch";
import { append, newList, noteChange, releaseSlots, retireSlot, takeSlot } from "./slots";
import { readField, stageKeys, stageNewRows, stageRows } from "./transpose";
import {
  attach,
  detach,
  GROUP,
  GROUP_FIELDS,
  GROUPS,
  INDEX_BYTES,
  linkOf,
  NEXT_INDEX,
  ORDER,
  ROOT_LINK,
  ROOT_LINK_BYTES,
  ROW_LINK_BYTES,
  ROW_LINKS,
  setLink,
  TABLE,
} from "./tree";

export function newStore(physicals: usize, keyFields: i32, foldsZero: bool): usize {
  const table = newHeader(physicals, keyFields, foldsZero);
  resizeBuckets(table, MIN_BUCKETS);
  return table;
}

/** Adds an index to a store that has held no rows. It takes over `groups`, a new store keyed by the group's fields. */
export function newIndex(table: usize, groups: usize, groupFields: usize, order: usize): usize {
  const index = allocate(INDEX_BYTES);
  store<usize>(index, table, TABLE);
  store<usize>(index, groups, GROUPS);
  store<usize>(index, load<usize>(table, FIRST_INDEX), NEXT_INDEX);
  store<usize>(index, reserveLinks(table, ROW_LINK_BYTES), ROW_LINKS);
  store<usize>(index, reserveLinks(groups, ROOT_LINK_BYTES), ROOT_LINK);
  store<usize>(index, keepList(groupFields), GROUP_FIELDS);
  store<usize>(index, keepList(order), ORDER);
  store<usize>(table, index, FIRST_INDEX);
  return index;
}

function keepList(list: usize): usize {
  const bytes = (<usize>(lengthOf(list) + 1)) << 2;
  const copy = allocate(bytes);
  memory.copy(copy, list, bytes);
  return copy;
}

export function releaseStore(table: usize): void {
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; ) {
    const next = load<usize>(index, NEXT_INDEX);
    releaseStore(load<usize>(index, GROUPS));
    release(load<usize>(index, GROUP_FIELDS));
    release(load<usize>(index, ORDER));
    release(index);
    index = next;
  }
  releaseSlots(table);
  release(load<usize>(table, BUCKETS));
  release(table);
}

export function storeRowCount(table: usize): i32 {
  return load<i32>(table, ROW_COUNT);
}

export function storeBytes(table: usize): f64 {
  const rows = load<i32>(table, ROW_COUNT);
  let bytes = <f64>load<usize>(table, SLOT_BYTES) * <f64>rows + <f64>load<u32>(table, LONG_STRING_BYTES);
  bytes += <f64>BUCKET_BYTES_PER_ROW * <f64>(rows - load<i32>(table, UNHASHED_COUNT));
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; index = load<usize>(index, NEXT_INDEX)) {
    bytes += storeBytes(load<usize>(index, GROUPS));
  }
  return bytes;
}

export function findRows(table: usize, keys: usize, rows: i32): usize {
  return probeKeys(table, keys, rows, 0);
}

export function findOrInsertRows(table: usize, keys: usize, rows: i32): usize {
  const added = newList(rows);
  const ids = probeKeys(table, keys, rows, added);
  indexRows(table, added + sizeof<i32>(), lengthOf(added));
  return ids;
}

/** The same for keys that no appended row has. */
export function findOrInsertUnappended(table: usize, keys: usize, rows: i32): usize {
  const added = newList(rows);
  const ids = probeHashed(table, stageKeys(table, keys, rows), rows, added);
  indexRows(table, added + sizeof<i32>(), lengthOf(added));
  return ids;
}

/** Puts new rows in every index. */
export function indexRows(table: usize, ids: usize, count: i32): void {
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; index = load<usize>(index, NEXT_INDEX)) {
    joinGroups(index, ids, count);
  }
}

/** Adds rows whose keys are new, each with its weight as its count, and returns their ids. They join no index yet. */
export function appendRows(table: usize, columns: usize, fields: i32, weights: usize, rows: i32): usize {
  const stride = load<usize>(table, SLOT_BYTES);
  const ids = scratch((<usize>rows) << 2);
  for (let i = 0, row = stageNewRows(table, columns, fields, rows); i < rows; i++, row += stride) {
    const slot = takeSlot(table);
    store<u8>(row, load<u8>(slot, FLAGS), FLAGS);
    store<i64>(row, weightAt(weights, i), COUNT);
    for (let at: usize = 0; at < stride; at += 8) store<u64>(slot + at, load<u64>(row + at));
    setIntAt(ids, i, idOf(slot));
  }
  for (let f = 0; f < fields; f++) {
    const field = fieldAt(table, f);
    if (load<i32>(field, PHYSICAL) !== Physical.Bytes) continue;
    for (let i = 0; i < rows; i++) ownCell(table, knownSlotAt(ids, i), field);
  }
  hashNew(table, ids, rows);
  return ids;
}

function joinGroups(index: usize, ids: usize, count: i32): void {
  const fields = load<usize>(index, GROUP_FIELDS);
  const keys = scratch(<usize>lengthOf(fields) * COLUMN_BYTES);
  for (let i = 0; i < lengthOf(fields); i++) {
    memory.copy(columnAt(keys, i), readField(load<usize>(index, TABLE), itemAt(fields, i), ids, count), COLUMN_BYTES);
  }
  const groups = findOrInsertRows(load<usize>(index, GROUPS), keys, count);
  for (let i = 0; i < count; i++) {
    const done = (<usize>i) << 2;
    if (i % BLOCK_ROWS === 0) prefetchPaths(index, groups + done, ids + done, min(count - i, BLOCK_ROWS));
    const group = slotAt(groups, i);
    store<i64>(group, load<i64>(group, COUNT) + 1, COUNT);
    setLink(index, slotAt(ids, i), GROUP, group);
    attach(index, slotAt(ids, i), i > 0 && slotAt(groups, i - 1) === group ? slotAt(ids, i - 1) : 0);
  }
}

export function removeRows(table: usize, ids: usize, count: i32, onlyEmpty: bool): void {
  for (let i = 0; i < count; i++) {
    if (i % BLOCK_ROWS === 0 && !onlyEmpty && isLarge(table)) {
      prefetchHomes(table, ids + ((<usize>i) << 2), min(count - i, BLOCK_ROWS));
    }
    const slot = slotAt(ids, i);
    if (slot === 0 || !hasFlag(slot, Flag.Live)) continue;
    if (!onlyEmpty || load<i64>(slot, COUNT) === 0) removeRow(table, slot);
  }
}

function removeRow(table: usize, slot: usize): void {
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; index = load<usize>(index, NEXT_INDEX)) {
    detach(index, slot);
    const group = linkOf(index, slot, GROUP);
    store<i64>(group, load<i64>(group, COUNT) - 1, COUNT);
    if (load<i64>(group, COUNT) === 0) removeRow(load<usize>(index, GROUPS), group);
  }
  unhash(table, slot);
  const graves = load<usize>(table, GRAVES);
  if (graves !== 0 && hasFlag(slot, Flag.Saved)) rehash(graves, slot);
  retireSlot(table, slot);
}

/** Writes a column to each of a list of fields. A value that is already there changes nothing. */
export function writeRows(table: usize, fields: usize, columns: usize, ids: usize, count: i32): void {
  const staged = stageRows(table, fields, columns, count);
  const stride = load<usize>(table, SLOT_BYTES);
  for (let f = 0; f < lengthOf(fields); f++) {
    const field = fieldAt(table, itemAt(fields, f));
    const indexes = indexesSortedBy(table, itemAt(fields, f));
    const isUnsorted = lengthOf(indexes) === 0;
    for (let i = 0, row = staged; i < count; i++, row += stride) {
      const slot = slotAt(ids, i);
      // A row that will be saved anyway is not worth comparing.
      if (slot === 0 || (!(isUnsorted && hasFlag(slot, Flag.Listed)) && sameCell(slot, row, field))) continue;
      for (let j = 0; j < lengthOf(indexes); j++) detach(<usize>itemAt(indexes, j), slot);
      assignCell(table, slot, row, field);
      for (let j = 0; j < lengthOf(indexes); j++) attach(<usize>itemAt(indexes, j), slot);
      noteChange(table, slot);
    }
  }
}

function indexesSortedBy(table: usize, fieldNumber: i32): usize {
  const indexes = newList(<i32>(load<usize>(table, SLOT_BYTES) / ROW_LINK_BYTES));
  for (let index = load<usize>(table, FIRST_INDEX); index !== 0; index = load<usize>(index, NEXT_INDEX)) {
    if (sortsBy(load<usize>(index, ORDER), fieldNumber)) append(indexes, <i32>index);
  }
  return indexes;
}

// @inline
export function weightAt(weights: usize, row: i32): i32 {
  return weights === 0 ? 1 : intAt(weights, row);
}

/** Adds each weight to its slot's count, and returns the f64 count after each. */
export function addToCounts(table: usize, ids: usize, weights: usize, count: i32): usize {
  const totals = scratch((<usize>count) << 3);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    let total: i64 = 0;
    if (slot !== 0) {
      total = load<i64>(slot, COUNT) + <i64>weightAt(weights, i);
      store<i64>(slot, total, COUNT);
      noteChange(table, slot);
    }
    store<f64>(totals + ((<usize>i) << 3), <f64>total);
  }
  return totals;
}

/** As `addToCounts`, but no count goes below 0. Returns how much of each weight was added. */
export function applyToCounts(table: usize, ids: usize, weights: usize, count: i32): usize {
  const applied = scratch((<usize>count) << 2);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    let weight: i64 = 0;
    if (slot !== 0) {
      weight = max<i64>(weightAt(weights, i), -load<i64>(slot, COUNT));
      store<i64>(slot, load<i64>(slot, COUNT) + weight, COUNT);
      noteChange(table, slot);
    }
    setIntAt(applied, i, <i32>weight);
  }
  return applied;
}

/** Sets a bit in the count of each slot that lacks it, and returns a list of the positions at which it did. */
export function countOnce(table: usize, ids: usize, count: i32, bit: i32): usize {
  const mask = (<i64>1) << (<i64>bit);
  const firsts = newList(count);
  for (let i = 0; i < count; i++) {
    const slot = knownSlotAt(ids, i);
    if ((load<i64>(slot, COUNT) & mask) !== 0) continue;
    store<i64>(slot, load<i64>(slot, COUNT) | mask, COUNT);
    noteChange(table, slot);
    append(firsts, i);
  }
  return firsts;
}

/** The f64 count of each slot; 0 for NONE. */
export function countsOfSlots(ids: usize, count: i32): usize {
  const counts = scratch((<usize>count) << 3);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    store<f64>(counts + ((<usize>i) << 3), slot === 0 ? 0 : <f64>load<i64>(slot, COUNT));
  }
  return counts;
}

/** Sets or clears the slots' marks, and returns a list of those that changed. */
export function markSlots(ids: usize, count: i32, marked: bool): usize {
  if (isOneSlot(ids, count)) count = 1;
  const changed = newList(count);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    if (slot === 0 || hasFlag(slot, Flag.Marked) === marked) continue;
    if (marked) setBits(slot + FLAGS, <u8>Flag.Marked);
    else clearBits(slot + FLAGS, <u8>Flag.Marked);
    append(changed, intAt(ids, i));
  }
  return changed;
}
