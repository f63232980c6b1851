import { type Batch, pickColumns } from "../batch/batch.ts";
import { sliceBatch } from "../batch/reshape.ts";
import { cellReader } from "../batch/values.ts";
import { gatherBatch } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { sortIntoRuns } from "../kernel/sort.ts";
import { ascending } from "../types/sort-key.ts";
import type { Row } from "../types/value.ts";

/** The batch's rows, in their order, grouped by their values in `columns`. */
export function* splitByValue(
  kernel: Kernel,
  batch: Batch,
  columns: readonly number[],
): Generator<{ values: Row; batch: Batch }> {
  if (columns.length === 0) return yield { values: [], batch };
  const { rows, starts } = sortIntoRuns(kernel, batch, ascending(columns));
  const sorted = gatherBatch(kernel, batch, rows);
  const readers = pickColumns(sorted, columns).columns.map(cellReader);
  for (const [run, start] of starts.entries()) {
    const end = run + 1 < starts.length ? starts[run + 1] : sorted.length;
    yield { values: readers.map((read) => read(start)), batch: sliceBatch(sorted, start, end) };
  }
}
