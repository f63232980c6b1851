import { cellOf, fieldAt, slotAt } from "../state/layout";
import { noteChange } from "../state/slots";

/** Adds an f64 amount to the i64 field in which each slot counts its partners. A slot may come many times. */
export function addMatches(table: usize, fieldNumber: i32, ids: usize, amounts: usize, count: i32): void {
  const field = fieldAt(table, fieldNumber);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    const cell = cellOf(slot, field);
    store<i64>(cell, load<i64>(cell) + <i64>load<f64>(amounts + ((<usize>i) << 3)));
    noteChange(table, slot);
  }
}
