/**
 * A bucket is a log-structured merge tree. Each new file is a **run** of its own at level 0, and each higher level is one run
 * of older rows. A compaction merges the newest runs into the level just above those that it leaves alone.
 */
import { type Batch, byteSize, pickColumns } from "../../../../core/batch/batch.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { bufferBytes } from "../../../../core/memory.ts";
import { politely } from "../../../system/turns.ts";
import type { ReadableTable, Versioning } from "../../lake/contract/table.ts";
import { readDataFile } from "../../lake/files/read-file.ts";
import { type KeyedFile, mergeVersions, rowsIn, sortedRunsOf, versionedFields } from "../../lake/files/versions.ts";
import type { PaimonSchema } from "../metadata/schema.ts";
import { tuningOf } from "../metadata/shape.ts";
import type { PaimonFile } from "./files.ts";

/** A level joins a merge if it has at most so many times the rows of the newer runs. */
const SIZE_RATIO = 2;
/** A merged file has so many bytes of rows, which come to about a quarter of that. */
const FILE_ROW_BYTES = 128 << 20;
/** A file of this size that overlaps no other goes to its new level as it is. */
const LEAST_KEPT_BYTES = 4 << 20;

const levelOf = ({ entry }: PaimonFile): number => entry._FILE._LEVEL;

/** The groups of files that are due, each of one bucket. */
export function planCompactions(schema: PaimonSchema, files: readonly PaimonFile[]): PaimonFile[][] {
  if (schema.isSet("write-only")) return [];
  const { trigger } = tuningOf(schema);
  return [...Map.groupBy(files, ({ partition }) => partition.id).values()].flatMap((bucket) => {
    const group = bucket.filter((file) => levelOf(file) === 0);
    // With deletion vectors, Paimon reads nothing at level 0, and expects no key in two files above it.
    if (schema.hasVectors) return group.length > 0 ? [bucket] : [];
    if (group.length < trigger) return [];
    const levels = Map.groupBy(
      bucket.filter((file) => levelOf(file) > 0),
      levelOf,
    );
    for (const [level, run] of [...levels].sort(([a], [b]) => a - b)) {
      // Level 1 has none above it for the group to go to.
      if (level > 1 && rowsIn(run) > SIZE_RATIO * rowsIn(group)) break;
      group.push(...run);
    }
    return [group];
  });
}

/** `rest` are the bucket's other files. A merge to the last level has nothing older to hide, and so drops the deletes. */
export function targetOf(
  schema: PaimonSchema,
  group: readonly PaimonFile[],
  rest: readonly PaimonFile[],
): { level: number; isLast: boolean } {
  const older = rest.map(levelOf).filter((level) => level > 0);
  if (older.length > 0) return { level: older.reduce((a, b) => Math.min(a, b)) - 1, isLast: false };
  return { level: group.map(levelOf).reduce((a, b) => Math.max(a, b), tuningOf(schema).topLevel), isLast: true };
}

export function isKept(
  [{ bytes, deletes, keys }, ...others]: readonly (PaimonFile & KeyedFile)[],
  isLast: boolean,
): boolean {
  return others.length === 0 && bytes >= LEAST_KEPT_BYTES && !deletes && !(isLast && keys.marksDeletes);
}

/** The rows of each new file, with the schema's `storedFields`. */
export async function* mergedFiles(
  table: ReadableTable,
  schema: PaimonSchema,
  files: readonly KeyedFile[],
  keepsDeletes: boolean,
  kernel: Kernel,
): AsyncGenerator<Batch[]> {
  const versioning = table.versioning as Versioning;
  const fields = versionedFields(versioning, schema.fields);
  const stored = schema.storedFields.map((wanted) => fields.findIndex(({ id }) => id === wanted.id));
  async function* rowsOf(run: readonly KeyedFile[]): AsyncGenerator<Batch> {
    for (const file of run) {
      const skipped = file.deletes ? await table.deletedRows(file, kernel) : undefined;
      yield* readDataFile(table, file, fields, { kernel, skipped, lossyValues: "flink" });
    }
  }
  let [batches, bytes]: [Batch[], number] = [[], 0];
  for await (const batch of politely(
    mergeVersions(kernel, versioning, sortedRunsOf(files).map(rowsOf), keepsDeletes),
  )) {
    batches.push({ ...pickColumns(batch, stored), weights: null });
    bytes += byteSize(batch);
    if (bytes < bufferBytes(FILE_ROW_BYTES)) continue;
    yield batches;
    [batches, bytes] = [[], 0];
  }
  if (batches.length > 0) yield batches;
}
