/** Dividing rows among the buckets of a distribution. Within a bucket they keep their order. */
import { type Batch, pickColumns } from "../batch/batch.ts";
import { sliceBatch } from "../batch/reshape.ts";
import { gatherBatch } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { sortIntoRuns } from "../kernel/sort.ts";
import { ascending } from "../types/sort-key.ts";

export interface Bucketing {
  readonly algorithm: "HASH" | "RANGE";
  /** With no columns, each bucket takes a run of neighbouring rows. */
  readonly columns: readonly number[];
  readonly count: number;
}

/** Returns the buckets that get rows, in order. */
export function splitByBucket(kernel: Kernel, batch: Batch, bucketing: Bucketing): [bucket: number, rows: Batch][] {
  return divide(kernel, batch, bucketsOf(kernel, batch, bucketing));
}

/** The same, given each row's bucket. The batch enters the kernel once, however many there are. */
export function divide(kernel: Kernel, batch: Batch, buckets: Int32Array): [bucket: number, rows: Batch][] {
  const members = new Map<number, number[]>();
  for (let row = 0; row < buckets.length; row++) members.getOrInsertComputed(buckets[row], () => []).push(row);
  const groups = [...members].sort(([a], [b]) => a - b);
  const ordered = gatherBatch(kernel, batch, Int32Array.from(groups.flatMap(([, rows]) => rows)));
  let end = 0;
  return groups.map(([bucket, { length }]) => {
    end += length;
    return [bucket, sliceBatch(ordered, end - length, end)];
  });
}

export function bucketsOf(kernel: Kernel, batch: Batch, { algorithm, columns, count }: Bucketing): Int32Array {
  const { length } = batch;
  const bucketAt = (position: number): number => Math.floor((position * count) / length);
  if (columns.length === 0) return new Int32Array(length).map((_, row) => bucketAt(row));
  const keys = pickColumns(batch, columns);
  if (algorithm === "HASH") {
    return kernel.call(() => {
      const buckets = kernel.wasm.bucketRows(kernel.putColumns(keys.columns), columns.length, length, count);
      return kernel.intsAt(buckets, length).slice();
    });
  }
  const { rows: order, starts } = sortIntoRuns(kernel, batch, ascending(columns));
  const buckets = new Int32Array(length);
  for (let run = 0, position = 0; position < length; position++) {
    if (position === starts[run + 1]) run++;
    buckets[order[position]] = bucketAt(starts[run]);
  }
  return buckets;
}
