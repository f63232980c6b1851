/** Follows rows that come in order, in the slots of their partitions. A slot may come many times in a call. */
import { intAt } from "../columns/column";
import { roundingError, setPresent } from "../state/accumulate";
import { assignCell, compareRows } from "../state/cells";
import { cellOf, fieldAt, isPresent, itemAt, knownSlotAt, lengthOf, SLOT_BYTES } from "../state/layout";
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

/**
 * Keeps in `fields` the values of each partition's last row in `order`. Returns a list of the ids for the rows that do not
 * come after it. A row whose f64 position is 1 is the first of its partition.
 */
export function advanceOrder(
  table: usize,
  fields: usize,
  order: usize,
  columns: usize,
  ids: usize,
  positions: usize,
  rows: i32,
): usize {
  const stride = load<usize>(table, SLOT_BYTES);
  const behind = newList(rows);
  for (let i = 0, row = stageRows(table, fields, columns, rows); i < rows; i++, row += stride) {
    const slot = knownSlotAt(ids, i);
    if (load<f64>(positions + ((<usize>i) << 3)) > 1 && compareRows(table, order, lengthOf(order), row, slot) <= 0) {
      append(behind, intAt(ids, i));
      continue;
    }
    for (let f = 0; f < lengthOf(fields); f++) assignCell(table, slot, row, fieldAt(table, itemAt(fields, f)));
    noteChange(table, slot);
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
