/**
 * A table is the sum of its segments: immutable runs of weighted rows, each within one partition.
 * A segment is a Parquet file or, when small, frames in a blob. Its columns are found by name, so a
 * segment outlives a change of the table's columns.
 */

import { join } from "node:path";
import { type Batch, byteCountOf, pickColumns, rowCountOf, totalWeight } from "../../../core/batch/batch.ts";
import { freeBuffers } from "../../../core/batch/buffers.ts";
import { decodeFrames, encodeFrame } from "../../../core/batch/frame.ts";
import { concatBatches } from "../../../core/batch/reshape.ts";
import { constantColumn } from "../../../core/batch/values.ts";
import { columnOver } from "../../../core/batch/views.ts";
import { splitByBucket } from "../../../core/consolidate/buckets.ts";
import { sortBy } from "../../../core/consolidate/sorted-runs.ts";
import { openParquet, type ParquetFile } from "../../../core/formats/parquet/reader.ts";
import { gatherBatch, rowsOtherThan } from "../../../core/kernel/gather.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import type { Expr } from "../../../core/types/expression.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { DOUBLE, type Field, INT, withNullable } from "../../../core/types/sql-type.ts";
import type { Value } from "../../../core/types/value.ts";
import type { Disk } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";
import { Lru } from "../../system/lru.ts";
import type { Machine } from "../../system/machine.ts";
import type { Task } from "../../workers/task.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import {
  asCompressedBlob,
  checkedRanges,
  type FileSet,
  loadBytes,
  type StoredBytes,
} from "../directory/stored-bytes.ts";
import { type KeyRange, keyRangeOf } from "./key-ranges.ts";
import { type Partition, RESERVED_PREFIX, ROWTIME_TYPE, type TableLayout } from "./layout.ts";
import { encodeFile, type FileContents } from "./segment-file.ts";

/** A segment that is written but not yet committed. */
export interface SegmentDraft extends StoredBytes {
  readonly partition: Partition;
  readonly rows: number;
  /** The sum of the weights. */
  readonly weight: number;
  /** The size of its rows in memory. */
  readonly rowBytes: number;
  readonly hasWeights: boolean;
  readonly hasDeletes: boolean;
  /** Its deletes may be of rows that have expired. It is consolidated only with all that is older. */
  readonly mayHaveOrphans?: boolean;
  /** Merged segments hold each row's commit time. */
  readonly hasRowtimes: boolean;
  /** Bounds on those times. */
  readonly times?: RowTimes;
  readonly keyRange?: KeyRange;
  readonly bucket?: number;
  /** Of all its partition's rows, in any order; only in a table of plain files. */
  readonly digest: string | null;
}

export interface Segment extends SegmentDraft {
  readonly id: number;
  /** Orders a partition's segments. Those with one ordinal were written together. */
  readonly ordinal: number;
  readonly committedMs: number;
}

interface RowTimes {
  readonly oldestMs: number;
  readonly newestMs: number;
}

export function timesOf({ times, committedMs }: Segment): RowTimes {
  return times ?? { oldestMs: committedMs, newestMs: committedMs };
}

/** A row's commit time, which queries know as `$rowtime`. */
export const ROWTIME_FIELD: Field = { name: `${RESERVED_PREFIX}rowtime`, type: ROWTIME_TYPE };
/** Where a row lies: its segment's id, and its number there. */
export const SEGMENT_FIELD: Field = { name: `${RESERVED_PREFIX}segment`, type: DOUBLE };
export const POSITION_FIELD: Field = { name: `${RESERVED_PREFIX}position`, type: INT };
const WEIGHT_FIELD: Field = { name: `${RESERVED_PREFIX}weight`, type: INT };

/** Whether it says when or where a row was stored, which does not make two rows differ. */
export function isMetadata(field: Field): boolean {
  return field === ROWTIME_FIELD || field === SEGMENT_FIELD || field === POSITION_FIELD;
}

/** A reader decodes a row group at once. One of a table with a key has `LIMITS.sortedGroupBytes`, within these counts. */
const ROW_GROUP = { mostRows: 32_768, mostBytes: 4 << 20 };
const SORTED_GROUP = { leastRows: 2048, mostRows: 8192 };

const KEPT_OPEN = { files: 8, leastBytes: 1 << 20 };

export interface EncodingTasks {
  readonly encode: Task<FileContents, Uint8Array>;
}

export type Encoder = (contents: FileContents) => Promise<Uint8Array>;

export interface SegmentContext extends Machine {
  readonly kernel: Kernel;
  /** Other threads, which may encode parts of a large write. */
  readonly sideWorkers?: readonly TaskWorker<EncodingTasks>[];
  /** Is told of the rows that were read but are in no batch, such as those that failed a hint. */
  readonly countFiltered?: (rows: number) => void;
}

export interface SegmentContents {
  readonly layout: TableLayout;
  readonly partition: Partition;
  /** The table's columns, and perhaps the row time after them. */
  readonly batches: readonly Batch[];
  /** Whether the rows are in the order of the table's key. If not, they are put in it as they are written. */
  readonly isSorted: boolean;
  /** Set if nobody else has the batches, so that they may be moved to another thread, and freed. */
  readonly isHandedOver?: boolean;
}

/** Writes a Parquet file for each bucket, or one blob if `files` is null. It encodes here, unless it is given another way. */
export async function writeSegments(
  kernel: Kernel,
  contents: SegmentContents,
  files: FileSet | null,
  encodeApart?: Encoder,
): Promise<SegmentDraft[]> {
  const { buckets, fields, key } = contents.layout;
  if (files && !buckets) return [await writeFile(kernel, contents, files, encodeApart)];
  const whole = concatBatches(contents.batches);
  const batch = contents.isSorted ? whole : sortBy(kernel, whole, key);
  if (!files || !buckets) {
    const label = fieldsOf(contents).map((field) => field.name);
    return [
      {
        ...describe({ ...contents, batches: [batch], isSorted: true }),
        ...asCompressedBlob(encodeFrame({ label, batch })),
      },
    ];
  }
  const named = buckets.columns.map((name) => fields.findIndex((field) => field.name === name));
  const bucketing = { ...buckets, columns: named.length > 0 ? named : key };
  const segments: SegmentDraft[] = [];
  for (const [bucket, rows] of splitByBucket(kernel, batch, bucketing)) {
    const ofBucket = { ...contents, batches: [rows], isSorted: true, isHandedOver: false };
    segments.push(await writeFile(kernel, ofBucket, files, encodeApart, bucket));
  }
  return segments;
}

/** Nothing refers to the rows once they have been sent off or encoded, so they are not held while the disk works. */
async function writeFile(
  kernel: Kernel,
  contents: SegmentContents,
  files: FileSet,
  encodeApart?: Encoder,
  bucket?: number,
): Promise<SegmentDraft> {
  const draft = { ...describe(contents), bucket };
  const folder = join(contents.layout.directory, contents.partition.path);
  const file = fileContents(contents);
  const bytes = await (encodeApart?.(file) ?? encodeFile(kernel, file));
  const stored = await files.writeSegment(folder, bytes, bucket);
  if (bytes.length > LIMITS.inlineBytes) freeBuffers([bytes]);
  return { ...draft, ...stored };
}

function describe(contents: SegmentContents): Omit<SegmentDraft, keyof StoredBytes> {
  const { layout, partition, batches, isSorted } = contents;
  return {
    partition,
    keyRange: isSorted ? keyRangeOf(layout, batches) : undefined,
    ...sizeOf(batches),
    weight: batches.reduce((weight, batch) => weight + totalWeight(batch), 0),
    hasWeights: hasWeights(batches),
    hasDeletes: batches.some((batch) => batch.weights?.some((weight) => weight < 0)),
    hasRowtimes: fieldsOf(contents).includes(ROWTIME_FIELD),
    digest: null,
  };
}

function fieldsOf({ layout: { fields }, batches }: SegmentContents): readonly Field[] {
  return batches[0].columns.length > fields.length ? [...fields, ROWTIME_FIELD] : fields;
}

function hasWeights(batches: readonly Batch[]): boolean {
  return batches.some((batch) => batch.weights?.some((weight) => weight !== 1));
}

function fileContents(contents: SegmentContents): FileContents {
  const { layout, partition, batches, isSorted } = contents;
  const keepsPartition = partition.shortened || layout.partitionBy.length === layout.fields.length;
  const kept = [...fieldsOf(contents).keys()].filter((index) => keepsPartition || !layout.partitionBy.includes(index));
  const isWeighted = hasWeights(batches);
  return {
    fields: [...kept.map((index) => fieldsOf(contents)[index]), ...(isWeighted ? [WEIGHT_FIELD] : [])],
    batches: batches.map((batch) => ({
      length: batch.length,
      columns: [
        ...pickColumns(batch, kept).columns,
        ...(isWeighted ? [columnOver(INT, batch.weights ?? new Int32Array(batch.length).fill(1))] : []),
      ],
      weights: null,
    })),
    // The columns of a partition have one value each here, so they do not order its rows.
    sortBy: isSorted ? [] : layout.key.map((column) => kept.indexOf(column)).filter((column) => column >= 0),
    rowGroupRows: rowGroupRowsOf(layout, sizeOf(batches)),
    usesDeltas: !layout.plainFiles,
    isHandedOver: contents.isHandedOver,
  };
}

export function rowGroupRowsOf(layout: TableLayout, { rows, rowBytes }: Pick<Segment, "rows" | "rowBytes">): number {
  const rowsIn = (bytes: number): number => Math.floor(bytes / (rowBytes / rows)) || 1;
  const sortedRows = Math.min(SORTED_GROUP.mostRows, Math.max(SORTED_GROUP.leastRows, rowsIn(LIMITS.sortedGroupBytes)));
  return Math.min(rowsIn(ROW_GROUP.mostBytes), layout.key.length > 0 ? sortedRows : ROW_GROUP.mostRows);
}

function sizeOf(batches: readonly Batch[]): Pick<Segment, "rows" | "rowBytes"> {
  return { rows: rowCountOf(batches), rowBytes: byteCountOf(batches) };
}

/** One of `count` equal runs of a file's row groups. */
export interface Slice {
  readonly index: number;
  readonly count: number;
  /** Given by a reader that keeps the file open. */
  readonly file?: ParquetFile;
  /** The segment's deletion vector. The rows that it leaves weigh 1. */
  readonly deletedRows?: Int32Array;
}

/** The footer of a large file may take longer to parse than a column does to decode. */
const openFiles = new WeakMap<Disk, Lru<string, ParquetFile>>();

async function openFile(machine: Machine, segment: Segment): Promise<ParquetFile> {
  const source = checkedRanges(machine, segment);
  if (segment.bytes < KEPT_OPEN.leastBytes) return openParquet(source);
  const files = openFiles.getOrInsertComputed(machine.disk, () => new Lru(KEPT_OPEN.files));
  const name = `${source.name} ${segment.checksum}`;
  return files.get(name) ?? files.set(name, await openParquet(source));
}

/** An upper bound, from the file's statistics. */
export async function rowsThatMayPass(
  machine: Machine,
  segment: Segment,
  fields: readonly Field[],
  hints: readonly Expr[],
): Promise<number> {
  return segment.file === null ? segment.rows : (await openFile(machine, segment)).rowsThatMayPass(fields, hints);
}

/** The segment's weighted rows, with these columns. Rows that fail a hint, which is over `fields`, may be left out. */
export async function* readSegment(
  context: SegmentContext,
  segment: Segment,
  fields: readonly Field[],
  hints: readonly Expr[] = [],
  { index, count, file: opened, deletedRows }: Slice = { index: 0, count: 1 },
): AsyncGenerator<Batch> {
  const constants = new Map<string, Value>(segment.partition.values);
  if (!segment.hasRowtimes) constants.set(ROWTIME_FIELD.name, nanosFromMs(segment.committedMs));
  constants.set(SEGMENT_FIELD.name, segment.id);
  const isWeighted = segment.hasWeights && !deletedRows;
  const complete = (batch: Batch, names: readonly string[], firstRow: number, rows?: Int32Array): Batch => ({
    ...batch,
    columns: fields.map(({ name, type }) => {
      if (name === POSITION_FIELD.name) {
        return columnOver(
          INT,
          new Int32Array(batch.length).map((_, at) => firstRow + (rows ? rows[at] : at)),
        );
      }
      return constants.has(name) || !names.includes(name)
        ? constantColumn(type, constants.get(name) ?? null, batch.length)
        : { ...batch.columns[names.indexOf(name)], type };
    }),
  });

  if (segment.file === null) {
    let firstRow = 0;
    for (const { label, batch } of decodeFrames<string[]>(loadBytes(context, segment))) {
      const rows = complete(batch, label, firstRow);
      const kept = deletedRows && rowsOtherThan(context.kernel, rows, deletedRows, firstRow);
      if (!kept) yield rows;
      else if (kept.length > 0) yield gatherBatch(context.kernel, { ...rows, weights: null }, kept);
      firstRow += batch.length;
    }
    return;
  }
  const startOf = (total: number, slice: number): number => Math.floor((total * slice) / count);
  if (fields.length === 0 && !isWeighted && !opened) {
    const rows = segment.rows - (deletedRows?.length ?? 0);
    for (let left = startOf(rows, index + 1) - startOf(rows, index); left > 0; left -= ROW_GROUP.mostRows) {
      yield { length: Math.min(left, ROW_GROUP.mostRows), columns: [], weights: null };
    }
    return;
  }
  const file = opened ?? (await openFile(context, segment));
  const asked = fields.map(({ name, type }) => ({ name, type: withNullable(type, true) }));
  if (isWeighted) asked.push(WEIGHT_FIELD);
  const names = asked.map((field) => field.name);
  const groups = { fromRowGroup: startOf(file.rowGroups, index), toRowGroup: startOf(file.rowGroups, index + 1) };
  const options = { kernel: context.kernel, ...FIXED_SEMANTICS, hints, deletedRows, ...groups };
  for await (const { batch, rowGroup, endRow, rows, filteredRows } of file.read(asked, options)) {
    if (filteredRows > 0) context.countFiltered?.(filteredRows);
    const weights = isWeighted ? batch.columns[fields.length].values : null;
    const weighted = { ...batch, weights: weights && new Int32Array(weights.buffer, weights.byteOffset, batch.length) };
    const firstRow = file.firstRows[rowGroup] + (rows ? 0 : endRow - batch.length);
    if (batch.length > 0) yield complete(weighted, names, firstRow, rows);
  }
}

/** As `readSegment`, for one after another. */
export async function* readAll(
  context: SegmentContext,
  segments: readonly Segment[],
  fields: readonly Field[],
  hints: readonly Expr[] = [],
  slice?: Slice,
): AsyncGenerator<Batch> {
  for (const segment of segments) yield* readSegment(context, segment, fields, hints, slice);
}
