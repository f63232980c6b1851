/**
 * A large file under a few newer versions needs no merge. It is read as any other file is, on all cores and with the plan's
 * hints, less the rows whose keys the newer files have. Those files are its **shadows**.
 */
import { type Batch, pickColumns } from "../../../../core/batch/batch.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { RowStore } from "../../../../core/kernel/row-store.ts";
import { NO_SLOT } from "../../../../core/kernel/slots.ts";
import type { LakeField } from "../contract/schema.ts";
import type { Versioning } from "../contract/table.ts";
import { type FileAccess, type FileAddress, readDataFile } from "../files/read-file.ts";
import { type KeyedFile, laterWins, meets, rowsIn } from "../files/versions.ts";

const LEAST_SHADOWED_ROWS = 1 << 14;
/** Each thread holds their keys. */
const MOST_SHADOW_ROWS = 1 << 21;

/** Those of a section's files that can be read in that way, each with its shadows. */
export function shadowedAmong(versioning: Versioning, files: readonly KeyedFile[]): Map<KeyedFile, KeyedFile[]> {
  const shadowed = new Map<KeyedFile, KeyedFile[]>();
  if (!laterWins(versioning) || versioning.ignoresDeletes) return shadowed;
  for (const file of files.filter(({ rows, keys }) => rows >= LEAST_SHADOWED_ROWS && !keys.marksDeletes)) {
    const { first, last, isSettled, greatestSequence } = file.keys;
    const rivals = files.filter(
      (other) => other !== file && !(isSettled && other.keys.isSettled) && meets(other, first, last),
    );
    const isOldest = rivals.every(({ keys }) => keys.leastSequence > greatestSequence);
    if (isOldest && rowsIn(rivals) <= MOST_SHADOW_ROWS) shadowed.set(file, rivals);
  }
  return shadowed;
}

export class ShadowKeys {
  private constructor(
    readonly paths: readonly string[],
    private readonly kernel: Kernel,
    private readonly store: RowStore,
  ) {}

  /** They get a kernel of their own, which goes when they do. */
  static async read(
    table: FileAccess,
    files: readonly FileAddress[],
    key: readonly LakeField[],
    other: Kernel,
  ): Promise<ShadowKeys> {
    const kernel = other.another().withoutStateLimit();
    const store = new RowStore(kernel, { types: key.map(({ type }) => type) });
    for (const file of files)
      for await (const batch of readDataFile(table, file, key, { kernel })) store.findOrInsert(batch);
    return new ShadowKeys(
      files.map(({ path }) => path),
      kernel,
      store,
    );
  }

  /** The first `columns` of the rows that have none of these keys. */
  spared(batch: Batch, key: readonly number[], columns: number): Batch {
    const slots = this.store.find(pickColumns(batch, key));
    const kept = rowsWhere(batch.length, (row) => slots[row] === NO_SLOT);
    const wanted = { ...batch, columns: batch.columns.slice(0, columns) };
    return kept.length === batch.length ? wanted : gatherBatch(this.kernel, wanted, kept);
  }
}
