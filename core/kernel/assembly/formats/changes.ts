/** What the rows of a changelog do to their table. Each row of the open table has a Change, in an array beside it. */
import { setIntAt } from "../columns/column";
import { setTableRows, tableRows } from "./table";
import { Char } from "./text";

/** As in `core/formats/rows/table.ts`. */
export const enum Change {
  Insert = 1,
  Delete = -1,
  UpdateBefore = -2,
}

/** The first members of Debezium's envelope, in the order in which its formats define them. */
export const enum Part {
  Before,
  After,
  Operation,
}

/** Adds the rows that were written past the table's last, unless the operation contradicts them. */
export function addDebeziumChange(
  changes: usize,
  operation: i32,
  hasBefore: bool,
  hasAfter: bool,
  takesUpserts: bool,
): bool {
  let isConsistent = operation === Char.D && hasBefore && !hasAfter;
  if (operation === Char.C || operation === Char.R) isConsistent = hasAfter && !hasBefore;
  else if (operation === Char.U) isConsistent = hasAfter && (hasBefore || takesUpserts);
  if (!isConsistent) return false;
  let row = tableRows();
  if (hasBefore) setIntAt(changes, row++, hasAfter ? Change.UpdateBefore : Change.Delete);
  if (hasAfter) setIntAt(changes, row++, Change.Insert);
  setTableRows(row);
  return true;
}
