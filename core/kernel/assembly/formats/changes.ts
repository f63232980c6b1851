/** What the rows of a changelog do to their table. They are written past the open table's last row, and then added here. */
import { childAt, childCountOf, Flag, has } from "./field";
import { isSameCell, moveRowBack, setChange, setTableRows, tableRows } from "./table";

/** As in `core/formats/rows/table.ts`. */
export const enum Change {
  Insert = 1,
  Delete = -1,
  UpdateBefore = -2,
}

// @inline
export function addChange(change: i32): void {
  setChange(tableRows(), change);
  setTableRows(tableRows() + 1);
}

/** Adds an old row and the new one after it. An update that keeps its key is the new row alone. */
export function addUpdate(root: usize): void {
  if (keepsKey(root, tableRows())) moveRowBack(root, tableRows());
  else addChange(Change.UpdateBefore);
  addChange(Change.Insert);
}

// @inline
function keepsKey(root: usize, row: i32): bool {
  let hasKey = false;
  for (let i = 0; i < childCountOf(root); i++) {
    if (!has(childAt(root, i), Flag.Key)) continue;
    if (!isSameCell(childAt(root, i), row)) return false;
    hasKey = true;
  }
  return hasKey;
}
