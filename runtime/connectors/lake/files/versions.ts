/** Merges the versions that several sorted files hold of each key. It has a few thousand rows of each in hand at a time. */
import { type Batch, isValid } from "../../../../core/batch/batch.ts";
import { pick, rowsWhere } from "../../../../core/batch/selection.ts";
import { keyWindows } from "../../../../core/consolidate/sorted-runs.ts";
import { UserError } from "../../../../core/errors.ts";
import { gatherBatch, gatherColumns } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { sortIntoRuns, sortRows } from "../../../../core/kernel/sort.ts";
import { ascending } from "../../../../core/types/sort-key.ts";
import { compareValues, type Row } from "../../../../core/types/value.ts";
import type { DataFile, KeyRange } from "../contract/files.ts";
import type { LakeField } from "../contract/schema.ts";
import type { Versioning } from "../contract/table.ts";

export type KeyedFile = DataFile & { readonly keys: KeyRange };

/** The files in groups whose ranges of keys do not meet, in the order of those. */
export function sectionsOf<File extends KeyedFile>(files: readonly File[]): File[][] {
  const sections: File[][] = [];
  let last: KeyRange["last"] | undefined;
  for (const file of files.toSorted((a, b) => compareValues(a.keys.first, b.keys.first))) {
    if (!last || compareValues(file.keys.first, last) > 0) sections.push([]);
    if (!last || compareValues(file.keys.last, last) > 0) last = file.keys.last;
    sections[sections.length - 1].push(file);
  }
  return sections;
}

/** As few runs as there can be of files whose keys follow each other. */
export function sortedRunsOf<File extends KeyedFile>(files: readonly File[]): File[][] {
  const runs: File[][] = [];
  for (const file of files.toSorted((a, b) => compareValues(a.keys.first, b.keys.first))) {
    const run = runs.find((earlier) => compareValues(earlier[earlier.length - 1].keys.last, file.keys.first) < 0);
    if (run) run.push(file);
    else runs.push([file]);
  }
  return runs;
}

/** Whether a key's newest version is its row, whatever the older ones hold. */
export function laterWins({ keeps, order }: Versioning): boolean {
  return keeps === "last" && order.length === 0;
}

export function meets({ keys }: KeyedFile, first: Row, last: Row): boolean {
  return compareValues(keys.first, last) <= 0 && compareValues(keys.last, first) >= 0;
}

export function rowsIn(files: readonly DataFile[]): number {
  return files.reduce((sum, { rows }) => sum + rows, 0);
}

/** It is -1 if there are no files. */
export function lastSequenceOf(files: readonly KeyedFile[]): bigint {
  let last = -1n;
  for (const { keys } of files) if (keys.greatestSequence > last) last = keys.greatestSequence;
  return last;
}

/** What a merge reads in order to give these fields: the key, what orders its versions, their kind, and then the rest. */
export function versionedFields({ key, order, sequence, kind }: Versioning, wanted: readonly LakeField[]): LakeField[] {
  const own = [...key, ...order.map(({ field }) => field), sequence, kind];
  return [...own, ...wanted.filter((field) => placeAmong(own, field) < 0)];
}

/** A reader may want a field in another type than the table gives it, and then reads it a second time. */
export function placeAmong(fields: readonly LakeField[], { id, type }: LakeField): number {
  return fields.findIndex((field) => field.id === id && Bun.deepEquals(field.type, type));
}

/**
 * One row for each key, in their order. The runs have the `versionedFields`. A key that is deleted has a weight of -1 if
 * the merge `keepsDeletes`, and else no row.
 */
export async function* mergeVersions(
  kernel: Kernel,
  versioning: Versioning,
  runs: readonly AsyncIterable<Batch>[],
  keepsDeletes: boolean,
): AsyncGenerator<Batch> {
  const { order, keeps, ignoresDeletes } = versioning;
  const key = [...versioning.key.keys()];
  const byAge = [...order.map(({ descending }) => descending), false].map((descending, index) => ({
    column: key.length + index,
    descending,
    nullsFirst: true,
  }));
  for await (const window of runs.length === 1 ? runs[0] : keyWindows(runs, key)) {
    const kinds = window.columns[key.length + byAge.length].values;
    const isDelete = (row: number): boolean => (kinds[row] & 1) === 1;
    const { rows, starts } = runs.length === 1 ? eachAlone(window) : byKey(kernel, window, key, byAge);
    const chosen = new Int32Array(starts.length);
    const spans = keeps === "lastValues" ? new Int32Array(2 * starts.length) : undefined;
    let count = 0;
    for (let run = 0; run < starts.length; run++) {
      const [start, end] = [starts[run], run + 1 < starts.length ? starts[run + 1] : rows.length];
      const step = keeps === "first" ? 1 : -1;
      let at = keeps === "first" ? start : end - 1;
      while (ignoresDeletes && at >= start && at < end && isDelete(rows[at])) at += step;
      if (at < start || at >= end) continue;
      if (isDelete(rows[at]) && keeps !== "last") {
        throw new UserError("The table holds a delete, which its merge engine takes only with 'ignore-delete'.");
      }
      if (isDelete(rows[at]) && !keepsDeletes) continue;
      spans?.set([start, at], 2 * count);
      chosen[count++] = rows[at];
    }
    if (count === 0) continue;
    const kept = chosen.subarray(0, count);
    const lastValueOf = (column: Batch["columns"][number]): Int32Array =>
      kept.map((row, index) => {
        for (let at = spans?.[2 * index + 1] ?? -1; at >= (spans?.[2 * index] ?? 0); at--) {
          if (isValid(column, rows[at]) && !isDelete(rows[at])) return rows[at];
        }
        return row;
      });
    const isWhole = runs.length === 1 && count === window.length;
    const columns = spans
      ? window.columns.flatMap((column) => gatherColumns(kernel, [column], lastValueOf(column)))
      : (isWhole ? window : gatherBatch(kernel, window, kept)).columns;
    const weights = keepsDeletes && kept.some(isDelete) ? kept.map((row) => (isDelete(row) ? -1 : 1)) : null;
    yield { length: count, columns, weights };
  }
}

interface KeyRuns {
  readonly rows: Int32Array;
  readonly starts: Int32Array;
}

function eachAlone({ length }: Batch): KeyRuns {
  const rows = rowsWhere(length, () => true);
  return { rows, starts: rows };
}

/** The rows by key, and those of each key oldest first. Only the keys that have several are sorted by age. */
function byKey(kernel: Kernel, window: Batch, key: readonly number[], byAge: Parameters<typeof sortRows>[2]): KeyRuns {
  const { rows, starts } = sortIntoRuns(kernel, window, ascending(key));
  if (starts.length === rows.length) return { rows, starts };
  const isFirst = new Uint8Array(rows.length + 1);
  for (let run = 0; run < starts.length; run++) isFirst[starts[run]] = 1;
  isFirst[rows.length] = 1;
  const places = rowsWhere(rows.length, (place) => (isFirst[place] & isFirst[place + 1]) === 0);
  const rivals = pick(rows, places);
  const columns = gatherColumns(kernel, window.columns.slice(0, key.length + byAge.length), rivals);
  const sorted = sortRows(kernel, { length: rivals.length, columns, weights: null }, [...ascending(key), ...byAge]);
  for (let index = 0; index < places.length; index++) rows[places[index]] = rivals[sorted[index]];
  return { rows, starts };
}
