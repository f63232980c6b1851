/** Passes over a batch in its order, for the operators that turn one kind of change into another. */
import {
  columnAt,
  intAt,
  isValid,
  offsetsOf,
  physicalOf,
  setIntAt,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { zeroedScratch } from "../columns/memory";
import { sameBytes } from "./cells";
import { COUNT, cellOf, fieldAt, MASK, NONE, PRESENCE, setBits, slotAt } from "./layout";
import { weightAt } from "./rows";
import { noteChange } from "./slots";

// While `planUpserts` runs, a slot's count says where its row is.
const ABSENT: i64 = 0;
const STORED: i64 = 1;
const FIRST_IN_BATCH: i64 = 2;

/**
 * Writes the changes that a batch of upserts and deletes makes to `sources` and `signs`, and returns how many there
 * are. A source is a row of the batch, or `rows` plus a position in `replaced`, the list of stored rows that go.
 * Leaves each slot's count at 0 or 1, and NONE in `ids` for every row but the one that its slot must now hold.
 * Zeroes the weight of a delete that found no row.
 */
export function planUpserts(ids: usize, weights: usize, rows: i32, sources: usize, signs: usize, replaced: usize): i32 {
  let changes = 0;
  let stored = 0;
  for (let i = 0; i < rows; i++) {
    const slot = slotAt(ids, i);
    const place = load<i64>(slot, COUNT);
    if (place !== ABSENT) {
      setIntAt(sources, changes, place === STORED ? rows + stored : <i32>(place - FIRST_IN_BATCH));
      setIntAt(signs, changes++, -1);
      if (place === STORED) setIntAt(replaced, ++stored, intAt(ids, i));
    }
    const inserts = weightAt(weights, i) > 0;
    if (inserts) {
      setIntAt(sources, changes, i);
      setIntAt(signs, changes++, 1);
    } else if (place === ABSENT) {
      setIntAt(weights, i, 0);
    }
    store<i64>(slot, inserts ? FIRST_IN_BATCH + <i64>i : ABSENT, COUNT);
  }
  setIntAt(replaced, 0, stored);
  for (let i = 0; i < rows; i++) {
    const slot = slotAt(ids, i);
    if (load<i64>(slot, COUNT) === FIRST_IN_BATCH + <i64>i) store<i64>(slot, STORED, COUNT);
    else setIntAt(ids, i, NONE);
  }
  return changes;
}

/**
 * Each slot is a queue: its count is the length, and a BIGINT field the position of the oldest entry. A positive weight
 * adds an entry and a negative one takes the oldest. Returns the i64 position of each, and zeroes a weight that found none.
 */
export function queuePositions(table: usize, headField: i32, ids: usize, weights: usize, rows: i32): usize {
  const field = fieldAt(table, headField);
  const positions = zeroedScratch((<usize>rows) << 3);
  for (let i = 0; i < rows; i++) {
    const slot = slotAt(ids, i);
    const head = load<i64>(cellOf(slot, field));
    const length = load<i64>(slot, COUNT);
    const adds = intAt(weights, i) > 0;
    if (!adds && length === 0) {
      setIntAt(weights, i, 0);
      continue;
    }
    store<i64>(positions + ((<usize>i) << 3), adds ? head + length : head);
    store<i64>(cellOf(slot, field), adds ? head : head + 1);
    store<i64>(slot, adds ? length + 1 : length - 1, COUNT);
    setBits(slot + load<usize>(field, PRESENCE), load<u8>(field, MASK));
    noteChange(table, slot);
  }
  return positions;
}

/** A byte for each row, which is 1 where two lists of columns do not hold the same bytes. */
export function flagDifferences(left: usize, right: usize, columns: i32, rows: i32): usize {
  const flags = zeroedScratch(<usize>rows);
  for (let c = 0; c < columns; c++) {
    for (let i = 0; i < rows; i++) {
      if (!sameValue(columnAt(left, c), columnAt(right, c), i)) store<u8>(flags + <usize>i, 1);
    }
  }
  return flags;
}

// @inline
function sameValue(a: usize, b: usize, row: i32): bool {
  const valid = isValid(validityOf(a), row);
  if (valid !== isValid(validityOf(b), row)) return false;
  if (!valid) return true;
  const length = startOf(a, row + 1) - startOf(a, row);
  return length === startOf(b, row + 1) - startOf(b, row) && sameBytes(startOf(a, row), startOf(b, row), length);
}

// @inline
function startOf(column: usize, row: i32): usize {
  const offsets = offsetsOf(column);
  return valuesOf(column) + <usize>(offsets === 0 ? row * widthOf(physicalOf(column)) : intAt(offsets, row));
}
