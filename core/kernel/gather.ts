import type { Batch, Column } from "../batch/batch.ts";
import { rowsBetween } from "../batch/selection.ts";
import type { Kernel } from "./kernel.ts";
import { getList, type Keys } from "./slots.ts";

/** The given rows of each column, in their order. Row -1 is NULL. */
export function gatherColumns(kernel: Kernel, columns: readonly Column[], rows: Int32Array): Column[] {
  return columns.map((column) =>
    kernel.call(() => {
      const gathered = kernel.wasm.gather(kernel.putColumns([column]), kernel.put(rows), rows.length);
      return kernel.getColumn(gathered, column.type, rows.length);
    }),
  );
}

/** `rows` ascends. */
export function gatherKeys(kernel: Kernel, keys: Keys, rows: Int32Array): Keys {
  return rows.length === keys.length
    ? keys
    : { length: rows.length, columns: gatherColumns(kernel, keys.columns, rows) };
}

/** The rows of a batch that are not among the omitted ones, which ascend, and are numbered so that its first is `firstRow`. */
export function rowsOtherThan(kernel: Kernel, { length }: Batch, omitted: Int32Array, firstRow: number): Int32Array {
  const own = rowsBetween(omitted, firstRow, firstRow + length);
  return kernel.call(() => {
    const list = kernel.wasm.listOfRangeWithout(0, length, kernel.put(own), own.length, firstRow);
    return kernel.intsAt(list, length - own.length).slice();
  });
}

/** The given rows of a batch, with their weights. */
export function gatherBatch(kernel: Kernel, { columns, weights }: Batch, rows: Int32Array): Batch {
  return {
    length: rows.length,
    columns: gatherColumns(kernel, columns, rows),
    weights: weights && rows.map((row) => weights[row]),
  };
}

/** The rows where a BOOLEAN column is TRUE, ascending. */
export function trueRows(kernel: Kernel, column: Column): Int32Array {
  return kernel.call(() => getList(kernel, kernel.wasm.listTrueRows(kernel.putColumns([column]), column.length)));
}
