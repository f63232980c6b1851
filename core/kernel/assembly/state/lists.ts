/** The aggregates that list their group's values. As in `accumulate.ts`, the slots are already listed as changed. */
import { intAt, offsetsOf, valuesOf } from "../columns/column";
import { setPresent } from "./accumulate";
import { appendToCell, stringLength } from "./cells";
import { cellOf, fieldAt, idOf, knownSlotAt } from "./layout";
import { weightAt } from "./rows";
import { append, newList } from "./slots";

/**
 * Appends each row's bytes to a field as often as its weight says, and counts them in the next field, which is an i64.
 * Returns a list of the slots whose field has now reached `fullBytes`.
 */
export function appendEntries(
  table: usize,
  number: i32,
  column: usize,
  ids: usize,
  weights: usize,
  rows: i32,
  fullBytes: i32,
): usize {
  const field = fieldAt(table, number);
  const countField = fieldAt(table, number + 1);
  const offsets = offsetsOf(column);
  const values = valuesOf(column);
  const full = newList(rows);
  for (let i = 0; i < rows; i++) {
    const slot = knownSlotAt(ids, i);
    const before = stringLength(cellOf(slot, field));
    const weight = weightAt(weights, i);
    const start = intAt(offsets, i);
    for (let copy = 0; copy < weight; copy++) {
      appendToCell(table, slot, field, values + <usize>start, <usize>(intAt(offsets, i + 1) - start));
    }
    const count = cellOf(slot, countField);
    store<i64>(count, load<i64>(count) + weight);
    if (before === 0) {
      setPresent(slot, field);
      setPresent(slot, countField);
    }
    if (before < fullBytes && stringLength(cellOf(slot, field)) >= fullBytes) append(full, idOf(slot));
  }
  return full;
}
