import { type Batch, totalWeight } from "../../batch/batch.ts";
import { pick } from "../../batch/selection.ts";
import { columnOver } from "../../batch/views.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { sortIntoRuns, untiedRows } from "../../kernel/sort.ts";
import { limit } from "../../limits.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { INT } from "../../types/sql-type.ts";
import { tooManyRows } from "./automaton.ts";

/** Rows, and the slot of the partition of each. */
export interface Owned {
  readonly rows: Batch;
  readonly owners: Int32Array;
}

/** By partition, by the order, and then by all columns, with a row for each copy. `sources` has the row that each was. */
export function inSearchOrder(
  kernel: Kernel,
  order: readonly SortKey[],
  { rows, owners }: Owned,
): Owned & { readonly sources: Int32Array } {
  const keys = { ...rows, columns: [...rows.columns, columnOver(INT, owners)] };
  const runs = sortIntoRuns(kernel, keys, [...ascending([rows.columns.length]), ...order]);
  const hasTies = runs.starts.length < rows.length;
  const untied = hasTies && untiedRows(kernel, gatherColumns(kernel, rows.columns, runs.rows), runs.starts);
  const sources = withCopies(untied ? pick(runs.rows, untied) : runs.rows, rows);
  return {
    rows: { length: sources.length, columns: gatherColumns(kernel, rows.columns, sources), weights: null },
    owners: pick(owners, sources),
    sources,
  };
}

function withCopies(sorted: Int32Array, batch: Batch): Int32Array {
  const [{ weights }, length] = [batch, totalWeight(batch)];
  if (!weights || length === sorted.length) return sorted;
  if (length - sorted.length > limit("pattern-rows")) throw tooManyRows();
  const copies = new Int32Array(length);
  for (let at = 0, filled = 0; at < sorted.length; filled += weights[sorted[at++]]) {
    copies.fill(sorted[at], filled, filled + weights[sorted[at]]);
  }
  return copies;
}
