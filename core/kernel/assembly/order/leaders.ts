/**
 * The leading rows of each partition of an input that has no deletes. A row takes the slot of the one that it pushes out,
 * so nothing is ever removed. A slot is marked while what it holds has yet to be emitted, and its count is 0 while it is empty.
 *
 * With one place, the partition is the slot's key. With more, the key is the partition and a seat, and an index without an
 * order lists the seats. Seats say nothing of rank. Instead the list is kept with the last row first, so a row that loses
 * costs one comparison. A group is marked once its list is known to be in that order, which it is not after a load.
 */
import { copyWithSlack, intAt, Physical, setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { assignCell, compareRows, MAX_SHORT_BYTES, stageString, stringLength, stringStart } from "../state/cells";
import { BLOCK_ROWS, probeStaged } from "../state/hash-index";
import {
  COUNT,
  cellOf,
  FIELD_COUNT,
  FLAGS,
  Flag,
  fieldAt,
  hasFlag,
  idOf,
  itemAt,
  knownSlotAt,
  lengthOf,
  PHYSICAL,
  SLOT_BYTES,
  setBits,
  slotAt,
} from "../state/layout";
import { prefetchGroups, prefetchStrings } from "../state/prefetch";
import { append, newList, noteChange } from "../state/slots";
import { stageKeys, stageRows } from "../state/transpose";
import { GROUPS, linkOf, moveBehind, RIGHT, rootOf, TABLE } from "../state/tree";
import { chainGroups, END } from "./contenders";

const EMPTY: i64 = 0;
const TAKEN: i64 = 1;
/** While `replaceLeaders` runs, a count from here on says which row of the batch is ahead. */
const FIRST_IN_BATCH: i64 = 2;

/** What `assignSeats` gives a row that cannot rank. */
const LOSES: i32 = -1;

/** Of the call at hand. `fields` lists those outside the key, and `order` is a total order over them. */
let table: usize = 0;
let fields: usize = 0;
let order: usize = 0;
/** A list of the slots that the call has marked. */
let entered: usize = 0;
/** A list of copies, in the arena, of the rows that had been emitted from those slots. */
let withdrawn: usize = 0;

export function beginContest(store: usize, rowFields: usize, rowOrder: usize, mostChanges: i32): void {
  table = store;
  fields = rowFields;
  order = rowOrder;
  entered = newList(mostChanges);
  withdrawn = newList(mostChanges);
}

export function enteredSlots(): usize {
  return entered;
}

export function withdrawnRows(): usize {
  return withdrawn;
}

/** For one place. `ids` has the slot of each row's partition. Of the rows that meet in a slot, only the winner is written. */
export function replaceLeaders(columns: usize, ids: usize, rows: i32): void {
  const stride = load<usize>(table, SLOT_BYTES);
  const staged = stageRows(table, fields, columns, rows);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    if (i % BLOCK_ROWS === 0) prefetchStrings(table, ids + ((<usize>i) << 2), min(rows - i, BLOCK_ROWS));
    const slot = knownSlotAt(ids, i);
    const holder = load<i64>(slot, COUNT);
    const leader = holder === TAKEN ? slot : staged + <usize>(holder - FIRST_IN_BATCH) * stride;
    if (holder !== EMPTY && !precedes(row, leader)) continue;
    prepareChange(slot);
    store<i64>(slot, FIRST_IN_BATCH + <i64>i, COUNT);
  }
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    const slot = knownSlotAt(ids, i);
    if (load<i64>(slot, COUNT) === FIRST_IN_BATCH + <i64>i) assignRow(slot, row);
  }
}

/**
 * For each row, the seat that must be added for it, or `places` if its partition has them all, or LOSES. `values` has a
 * column for each of `leading`, the first fields of the order.
 */
export function assignSeats(
  index: usize,
  keys: usize,
  rowOrder: usize,
  leading: usize,
  values: usize,
  rows: i32,
  places: i32,
): usize {
  const seatTable = load<usize>(index, TABLE);
  const groupTable = load<usize>(index, GROUPS);
  const stagedKeys = stageKeys(groupTable, keys, rows);
  const groups = probeStaged(groupTable, stagedKeys, rows, 0);
  const earlier = chainGroups(groupTable, stagedKeys, rows);
  const stride = load<usize>(seatTable, SLOT_BYTES);
  const seats = scratch((<usize>rows) << 2);
  for (let i = 0, row = stageRows(seatTable, leading, values, rows); i < rows; i++, row += stride) {
    if (i % BLOCK_ROWS === 0) prefetchGroups(index, groups + ((<usize>i) << 2), min(rows - i, BLOCK_ROWS), 1);
    const group = slotAt(groups, i);
    let seat = group === 0 ? 0 : <i32>load<i64>(group, COUNT);
    if (seat < places) {
      if (intAt(earlier, i) !== END) seat = min(intAt(seats, intAt(earlier, i)) + 1, places);
    } else if (hasFlag(group, Flag.Marked)) {
      if (compareRows(seatTable, rowOrder, lengthOf(leading), row, rootOf(index, group)) > 0) seat = LOSES;
    }
    setIntAt(seats, i, seat);
  }
  return seats;
}

/**
 * For several places. `groups` has each row's partition, to the head of whose list the seats of `assignSeats` have been
 * added. With `countsRanks`, a slot's count is its rank, so a row changes whenever another gets ahead of it.
 */
export function seatLeaders(
  index: usize,
  columns: usize,
  groups: usize,
  rows: i32,
  places: i32,
  countsRanks: bool,
): void {
  const stride = load<usize>(table, SLOT_BYTES);
  for (let i = 0, row = stageRows(table, fields, columns, rows); i < rows; i++, row += stride) {
    if (i % BLOCK_ROWS === 0) prefetchSeats(index, groups + ((<usize>i) << 2), min(rows - i, BLOCK_ROWS), places);
    const group = knownSlotAt(groups, i);
    if (!hasFlag(group, Flag.Marked)) {
      sortFrom(index, rootOf(index, group));
      setBits(group + FLAGS, <u8>Flag.Marked);
    }
    const slot = rootOf(index, group);
    if (!outranks(row, slot)) continue;
    prepareChange(slot);
    assignRow(slot, row);
    sink(index, slot, row);
    if (countsRanks) renumber(index, group, slot);
  }
}

function prefetchSeats(index: usize, groups: usize, count: i32, places: i32): void {
  prefetchGroups(index, groups, count, places);
  const heads = scratch((<usize>count) << 2);
  for (let i = 0; i < count; i++) setIntAt(heads, i, idOf(rootOf(index, knownSlotAt(groups, i))));
  prefetchStrings(table, heads, count);
}

/** An insertion sort, from the end of the list. */
function sortFrom(index: usize, slot: usize): void {
  const next = linkOf(index, slot, RIGHT);
  if (next === 0) return;
  sortFrom(index, next);
  if (load<i64>(slot, COUNT) !== EMPTY) sink(index, slot, slot);
}

/** Moves a slot down its list, past those that its row outranks. */
function sink(index: usize, slot: usize, row: usize): void {
  let passed = slot;
  for (let next = linkOf(index, slot, RIGHT); next !== 0 && outranks(row, next); next = linkOf(index, next, RIGHT)) {
    passed = next;
  }
  if (passed !== slot) moveBehind(index, slot, passed);
}

/** Gives a row that has just sunk its rank, and moves those that it passed down by one. */
function renumber(index: usize, group: usize, slot: usize): void {
  for (let passed = rootOf(index, group); passed !== slot; passed = linkOf(index, passed, RIGHT)) {
    if (load<i64>(passed, COUNT) === EMPTY) continue;
    prepareChange(passed);
    store<i64>(passed, load<i64>(passed, COUNT) + 1, COUNT);
    noteChange(table, passed);
  }
  const ahead = linkOf(index, slot, RIGHT);
  store<i64>(slot, ahead === 0 ? 1 : load<i64>(ahead, COUNT) + 1, COUNT);
}

/** Of two equal rows, the one that has the better rank keeps it. A staged row has none. */
function outranks(row: usize, slot: usize): bool {
  if (load<i64>(slot, COUNT) === EMPTY) return true;
  const sign = compareRows(table, order, lengthOf(order), row, slot);
  return sign === 0 ? load<i64>(row, COUNT) !== EMPTY && load<i64>(row, COUNT) < load<i64>(slot, COUNT) : sign < 0;
}

// @inline
function precedes(a: usize, b: usize): bool {
  return compareRows(table, order, lengthOf(order), a, b) < 0;
}

function prepareChange(slot: usize): void {
  if (hasFlag(slot, Flag.Marked)) return;
  if (load<i64>(slot, COUNT) !== EMPTY) append(withdrawn, idOf(copyToArena(slot)));
  setBits(slot + FLAGS, <u8>Flag.Marked);
  append(entered, idOf(slot));
}

function assignRow(slot: usize, row: usize): void {
  for (let i = 0; i < lengthOf(fields); i++) assignCell(table, slot, row, fieldAt(table, itemAt(fields, i)));
  store<i64>(slot, TAKEN, COUNT);
  noteChange(table, slot);
}

/** The copy can be read as a slot, whatever becomes of the original's strings. */
function copyToArena(slot: usize): usize {
  const copy = scratch(load<usize>(table, SLOT_BYTES));
  copyWithSlack(copy, slot, load<usize>(table, SLOT_BYTES));
  for (let i = 0; i < load<i32>(table, FIELD_COUNT); i++) {
    const field = fieldAt(table, i);
    if (load<i32>(field, PHYSICAL) !== Physical.Bytes) continue;
    const cell = cellOf(copy, field);
    const length = stringLength(cell);
    if (length <= MAX_SHORT_BYTES) continue;
    const bytes = scratch(<usize>length);
    copyWithSlack(bytes, stringStart(cell), <usize>length);
    stageString(cell, bytes, length);
  }
  return copy;
}
