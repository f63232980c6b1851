/** Merges small files, and rewrites those that are largely deleted. A row is rewritten a few times on its way to a full file. */
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { politely } from "../../../system/turns.ts";
import type { DataFile } from "../contract/files.ts";
import type { LakeTable } from "../contract/table.ts";
import { readDataFile } from "../files/read-file.ts";
import type { NewFiles } from "./new-files.ts";

/** So many files of one tier are merged, and each tier's are so many times as large as those of the one below. */
const FAN_IN = 8;
const LOWEST_TIER_BYTES = 32 << 10;
/** A file of this size is not merged again. */
const FULL_BYTES = 16 << 20;
/** Readers skip a few deleted rows sooner than we rewrite the rest. */
const MOST_DELETED_SHARE = 0.3;
const LEAST_DELETED_ROWS = 1000;

/** The groups of files that are due, each of one partition. */
export function planMerges(files: readonly DataFile[], isFull: (file: DataFile) => boolean): DataFile[][] {
  return [...Map.groupBy(files, ({ partition }) => partition.id).values()].flatMap((ofPartition) => {
    const small = ofPartition.filter((file) => file.bytes < FULL_BYTES && !isFull(file));
    const crowded = [...Map.groupBy(small, tierOf).values()].filter(({ length }) => length >= FAN_IN).flat();
    const due = new Set([...crowded, ...ofPartition.filter(isLargelyDeleted)]);
    return due.size > 0 ? [ofPartition.filter((file) => due.has(file))] : [];
  });
}

/** Adds the rows of these files that have not been deleted. */
export async function copyRows(
  table: LakeTable,
  group: readonly DataFile[],
  to: NewFiles,
  kernel: Kernel,
): Promise<void> {
  for (const file of group) {
    const skipped = file.deletes ? await table.deletedRows(file, kernel) : undefined;
    const rows =
      table.rowsToCopy?.(file, { kernel, skipped }) ??
      readDataFile(table, file, table.schema.fields, { kernel, skipped });
    for await (const batch of politely(rows)) await to.add(batch);
  }
}

function tierOf({ bytes }: DataFile): number {
  return Math.max(0, Math.ceil(Math.log(bytes / LOWEST_TIER_BYTES) / Math.log(FAN_IN)));
}

function isLargelyDeleted({ rows, deletes }: DataFile): boolean {
  return deletes !== null && deletes.rows >= Math.max(LEAST_DELETED_ROWS, rows * MOST_DELETED_SHARE);
}
