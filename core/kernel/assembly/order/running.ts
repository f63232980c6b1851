/** Follows rows that come in order, in the slots of their partitions. A slot may come many times in a call. */
import { intAt } from "../columns/column";
import { roundingError, setPresent } from "../state/accumulate";
import { assignCell, compareRows } from "../state/cells";
import { BLOCK_ROWS } from "../state/hash-index";
import { cellOf, fieldAt, isPresent, itemAt, knownSlotAt, lengthOf, SLOT_BYTES } from "../state/layout";
import { prefetchRows } from "../state/prefetch";
import { append, newList, noteChange } from "../state/slots";
import { stageRows } from "../state/transpose";

/** As `dataflow/over/steps.ts` numbers them. */
const enum Step {
  Count,
  Sum,
  Least,
  Greatest,
  First,
  Last,
  Previous,
}

/** Whether no row comes before the one ahead of it in the array. */
export function areInOrder(table: usize, order: usize, ids: usize, rows: i32): bool {
  for (let i = 1; i < rows; i++) {
    if (compareRows(table, order, lengthOf(order), knownSlotAt(ids, i - 1), knownSlotAt(ids, i)) > 0) return false;
  }
  return true;
}

/**
 * Counts each partition's rows in a BIGINT field, and gives each row's number in the f64 array `positions`. Keeps in `fields`
 * the values of its last row in `order`, and returns a list of the ids for the rows that do not come after that.
 */
export function advanceOrder(
  table: usize,
  countNumber: i32,
  fields: usize,
  order: usize,
  columns: usize,
  ids: usize,
  positions: usize,
  rows: i32,
): usize {
  const stride = load<usize>(table, SLOT_BYTES);
  const counter = fieldAt(table, countNumber);
  const behind = newList(rows);
  for (let i = 0, row = stageRows(table, fields, columns, rows); i < rows; i++, row += stride) {
    if (i % BLOCK_ROWS === 0) prefetchRows(table, ids + ((<usize>i) << 2), min(rows - i, BLOCK_ROWS));
    const slot = knownSlotAt(ids, i);
    const position = load<i64>(cellOf(slot, counter)) + 1;
    store<i64>(cellOf(slot, counter), position);
    store<f64>(positions + ((<usize>i) << 3), <f64>position);
    setPresent(slot, counter);
    noteChange(table, slot);
    if (position > 1 && compareRows(table, order, lengthOf(order), row, slot) <= 0) append(behind, intAt(ids, i));
    else for (let f = 0; f < lengthOf(fields); f++) assignCell(table, slot, row, fieldAt(table, itemAt(fields, f)));
  }
  return behind;
}

/**
 * Takes each f64 of `values` into the DOUBLE field of its slot, and replaces it by its row's result. NaN stands for NULL in
 * both. A sum has the next field too. Returns a list of the ids at which a sum was not exact, or passed `greatestSum`.
 */
export function runValues(
  table: usize,
  number: i32,
  step: i32,
  values: usize,
  ids: usize,
  rows: i32,
  greatestSum: f64,
): usize {
  const field = fieldAt(table, number);
  const failed = newList(rows);
  for (let i = 0, at = values; i < rows; i++, at += sizeof<f64>()) {
    const slot = knownSlotAt(ids, i);
    const kept = isPresent(slot, field) ? load<f64>(cellOf(slot, field)) : NaN;
    const value = load<f64>(at);
    if (step === Step.Sum) {
      if (!F64.isNaN(value) && !addExactly(table, number, slot, value, greatestSum)) append(failed, intAt(ids, i));
      const sum = load<f64>(cellOf(slot, field)) + load<f64>(cellOf(slot, fieldAt(table, number + 1)));
      store<f64>(at, isPresent(slot, field) ? sum : NaN);
    } else {
      const next = stepFrom(step, kept, value);
      store<f64>(cellOf(slot, field), next);
      setPresent(slot, field);
      store<f64>(at, step === Step.Previous ? kept : next);
    }
    noteChange(table, slot);
  }
  return failed;
}

/** Of two equal values, as -0.0 is to 0.0, the older stays. */
// @inline
function stepFrom(step: i32, kept: f64, value: f64): f64 {
  if (step === Step.Count) return (F64.isNaN(kept) ? 0 : kept) + f64(!F64.isNaN(value));
  if (step === Step.Previous || F64.isNaN(kept)) return value;
  if (step === Step.Least) return value < kept ? value : kept;
  if (step === Step.Greatest) return value > kept ? value : kept;
  return step === Step.First || F64.isNaN(value) ? kept : value;
}

// @inline
function addExactly(table: usize, number: i32, slot: usize, term: f64, greatestSum: f64): bool {
  const highField = fieldAt(table, number);
  const lowField = fieldAt(table, number + 1);
  const high = load<f64>(cellOf(slot, highField));
  const low = load<f64>(cellOf(slot, lowField));
  const error = roundingError(high, term);
  store<f64>(cellOf(slot, highField), high + term);
  store<f64>(cellOf(slot, lowField), low + error);
  setPresent(slot, highField);
  setPresent(slot, lowField);
  return roundingError(low, error) === 0 && abs(high + term + (low + error)) <= greatestSum;
}
