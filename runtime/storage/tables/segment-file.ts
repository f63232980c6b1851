/** Makes the bytes of a segment's Parquet file, on whichever thread is given that work. */
import { type Batch, pickColumns } from "../../../core/batch/batch.ts";
import { buffersOf, freeBuffers, ownCopyOf } from "../../../core/batch/buffers.ts";
import { concatBatches } from "../../../core/batch/reshape.ts";
import { encodeFlatParquet, type FlatOptions } from "../../../core/formats/parquet/flat-writer.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import { gatherBatch } from "../../../core/kernel/gather.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { sortRows } from "../../../core/kernel/sort.ts";
import { ascending } from "../../../core/types/sort-key.ts";
import type { Field } from "../../../core/types/sql-type.ts";

export interface FileContents extends Omit<FlatOptions, "order"> {
  readonly fields: readonly Field[];
  readonly batches: readonly Batch[];
  /** The columns by which the rows have yet to be sorted. Rows that tie keep their order. */
  readonly sortBy: readonly number[];
  /** Set if the batches are to be freed once they are encoded. */
  readonly isHandedOver?: boolean;
}

export async function encodeFile(kernel: Kernel, contents: FileContents): Promise<Uint8Array> {
  const { fields, batches, sortBy, isHandedOver, ...options } = contents;
  const order = sortBy.length > 0 ? orderOf(kernel, batches, sortBy) : undefined;
  const file =
    encodeFlatParquet(kernel, fields, batches, { ...options, order }) ??
    (await encodeParquet(fields, order ? [gatherBatch(kernel, concatBatches(batches), order)] : batches, options));
  freeBuffers([order ?? null, ...(isHandedOver ? batches.flatMap(buffersOf) : [])]);
  return file;
}

function orderOf(kernel: Kernel, batches: readonly Batch[], columns: readonly number[]): Int32Array {
  const keys = ownCopyOf(batches.map((batch) => pickColumns(batch, columns)));
  const order = sortRows(kernel, keys, ascending([...columns.keys()]));
  freeBuffers(buffersOf(keys));
  return order;
}
