/** Weighted rows as clients get them: one row for each change, led by a column that holds Flink's name for its kind. */
import { BATCH_ROWS, type Batch, weightAt } from "../batch/batch.ts";
import { concatBatches } from "../batch/reshape.ts";
import { columnOf, constantColumn } from "../batch/values.ts";
import { gatherColumns } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { runStarts } from "../kernel/sort.ts";
import { type Field, notNull, STRING } from "../types/sql-type.ts";
import { consolidate } from "./consolidate.ts";
import { sortRun } from "./sorted-runs.ts";

export type RowKind = "+I" | "-U" | "+U" | "-D";

export const KIND_FIELD: Field = { name: "$op", type: notNull(STRING) };

/** Each row as often as its weight says. Without weights, all are of the first one's kind. */
export function* withKinds(kernel: Kernel, batch: Batch, kindAt: (row: number) => RowKind): Generator<Batch> {
  if (!batch.weights) {
    return yield { ...batch, columns: [constantColumn(KIND_FIELD.type, kindAt(0), batch.length), ...batch.columns] };
  }
  const rows: number[] = [];
  const gathered = (taken: readonly number[]): Batch => ({
    length: taken.length,
    weights: null,
    columns: [
      columnOf(KIND_FIELD.type, taken.map(kindAt)),
      ...gatherColumns(kernel, batch.columns, Int32Array.from(taken)),
    ],
  });
  for (let row = 0; row < batch.length; row++) {
    for (let copies = Math.abs(batch.weights[row]); copies > 0; copies--) {
      if (rows.push(row) === BATCH_ROWS) yield gathered(rows.splice(0));
    }
  }
  if (rows.length > 0) yield gathered(rows);
}

/** What is left when changes have cancelled. A delete and an insert with the same unique `key` are one update. */
export function* consolidateWithKinds(
  kernel: Kernel,
  changes: readonly Batch[],
  key: readonly number[] | undefined,
): Generator<Batch> {
  const batches = consolidate(kernel, changes);
  if (!key || batches.length === 0 || weightAt(batches[0], 0) > 0) {
    for (const batch of batches) yield* withKinds(kernel, batch, (row) => (weightAt(batch, row) > 0 ? "+I" : "-D"));
    return;
  }
  // The deletes come first, and the sort keeps the order within a key.
  const sorted =
    key.length > 0 ? sortRun(kernel, concatBatches(batches), { key, identity: key }) : concatBatches(batches);
  const startsKey = new Uint8Array(sorted.length + 1).fill(1, sorted.length);
  for (const row of key.length > 0 ? runStarts(kernel, sorted, key) : [0]) startsKey[row] = 1;
  const endsUpdate = (row: number): boolean =>
    !startsKey[row] && weightAt(sorted, row - 1) === -1 && weightAt(sorted, row) === 1;
  yield* withKinds(kernel, sorted, (row) => {
    if (weightAt(sorted, row) > 0) return endsUpdate(row) ? "+U" : "+I";
    return endsUpdate(row + 1) ? "-U" : "-D";
  });
}
