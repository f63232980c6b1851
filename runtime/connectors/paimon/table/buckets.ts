/** Finds the partition and the bucket of each row. */
import { type Batch, pickColumns } from "../../../../core/batch/batch.ts";
import { rowsByBucket } from "../../../../core/batch/selection.ts";
import { splitByValue } from "../../../../core/consolidate/split.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { LakeField } from "../../lake/contract/schema.ts";
import type { PartitionRows } from "../../lake/contract/table.ts";
import { encodeRow, hashRows } from "../metadata/binary-row.ts";
import type { TableFolder } from "../metadata/folder.ts";
import { DYNAMIC_BUCKETS, type PaimonSchema } from "../metadata/schema.ts";
import { bucketOf } from "./files.ts";
import type { HashIndex } from "./hash-index.ts";

export interface Bucketing {
  readonly folder: TableFolder;
  readonly schema: PaimonSchema;
  /** By partition. One that has not been written anew since the table's number of buckets changed keeps its own. */
  readonly totals: ReadonlyMap<string, number>;
  indexOf(partition: Uint8Array): Promise<HashIndex>;
}

export async function* byBucket(
  { folder, schema, totals, indexOf }: Bucketing,
  rows: Batch,
  kernel: Kernel,
): AsyncGenerator<PartitionRows> {
  const columnsOf = (fields: readonly LakeField[]): number[] => fields.map((field) => schema.fields.indexOf(field));
  const chosen = schema.listed("bucket-key");
  const hashed = columnsOf(chosen.length > 0 ? chosen : schema.keyFields);
  for (const { values, batch } of splitByValue(kernel, rows, columnsOf(schema.partitionFields))) {
    const _PARTITION = encodeRow(
      values,
      schema.partitionFields.map(({ type }) => type),
    );
    const total = totals.get(_PARTITION.toBase64()) ?? schema.buckets;
    const partitionOf = (_BUCKET: number) => bucketOf(folder, schema, { _PARTITION, _BUCKET, _TOTAL_BUCKETS: total });
    if (total === 1 || hashed.length === 0) {
      yield { partition: partitionOf(0), batch };
      continue;
    }
    const hashes = hashRows(pickColumns(batch, hashed).columns, batch.length);
    const index = total === DYNAMIC_BUCKETS ? await indexOf(_PARTITION) : undefined;
    const buckets = index && hashes.map((hash) => index.assign(hash));
    // The remainder of a negative number may be -0, which would have the compiler divide all of them as doubles.
    const bucketAt = (row: number): number => buckets?.[row] ?? Math.abs(hashes[row]) % total;
    for (const [bucket, picked] of rowsByBucket(batch.length, index?.bucketCount ?? total, bucketAt).entries()) {
      if (picked.length === 0) continue;
      yield {
        partition: partitionOf(bucket),
        batch: picked.length === batch.length ? batch : gatherBatch(kernel, batch, picked),
      };
    }
  }
}
