/** A table's rows as logical replication sends them. */
import type { Batch } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";

/** Each row's weight is a `Change`. A delete by key has NULL in its other columns, even those that are NOT NULL. */
export interface ChangedRows extends Batch {
  readonly weights: Int32Array;
  /**
   * Postgres leaves a large value out of an update that does not change it, and such a cell is NULL here. By column,
   * this has a 1 for each row where that is so. It is empty if there are none.
   */
  readonly unchanged: ReadonlyMap<number, Uint8Array>;
}

export function concatChanges(parts: readonly ChangedRows[]): ChangedRows {
  const batch = concatBatches(parts);
  const unchanged = new Map<number, Uint8Array>();
  let start = 0;
  for (const part of parts) {
    for (const [column, marks] of part.unchanged) {
      unchanged.getOrInsertComputed(column, () => new Uint8Array(batch.length)).set(marks, start);
    }
    start += part.length;
  }
  return { ...batch, weights: batch.weights as Int32Array, unchanged };
}

export function gatherChanges(kernel: Kernel, changes: ChangedRows, rows: Int32Array): ChangedRows {
  const batch = gatherBatch(kernel, changes, rows);
  const unchanged = [...changes.unchanged].map(
    ([column, marks]) => [column, Uint8Array.from(rows, (row) => marks[row])] as const,
  );
  return { ...batch, weights: batch.weights as Int32Array, unchanged: new Map(unchanged) };
}
