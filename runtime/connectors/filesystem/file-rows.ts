/** The stored columns of one file, from a position on. */
import { basename } from "node:path";
import type { Batch } from "../../../core/batch/batch.ts";
import { sliceBatch } from "../../../core/batch/reshape.ts";
import type { Format } from "../../../core/formats/format.ts";
import { columnsRead, renumberColumns } from "../../../core/plan/expression.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { readParquet } from "../../parquet/reader.ts";
import type { OpenFile } from "../../system/disk.ts";
import type { ConnectorContext, SkipSample, SourceRequest } from "../connector.ts";
import { RecordGrewError, readText } from "../text-pieces.ts";
import { CutShortError } from "../text-stream.ts";
import { type FilePosition, isUnchanged, replaced } from "./file-position.ts";
import type { ListedFile } from "./listing.ts";
import { isPartName } from "./part-file.ts";
import type { FileSettings } from "./settings.ts";

/** How long a file must stay unchanged before its last line is read without a line end. A poll waits for this. */
const QUIET_MS = 500;
/** The same for a file that has been seen to grow, whose writer may flush in the middle of a line. */
const LOG_QUIET_MS = 60_000;

export interface FilePiece {
  readonly batch: Batch | null;
  readonly position: FilePosition;
  readonly skippedRows: number;
  readonly skipSamples?: readonly SkipSample[];
  readonly skipNote?: string;
  readonly bytesDone: number;
}

/** With `until`, it stops at that position of another reader, and takes it for its own. */
export type FileRows = (
  file: ListedFile,
  handle: OpenFile,
  from: FilePosition,
  until: FilePosition | undefined,
) => AsyncGenerator<FilePiece>;

/** Its batches hold `fields`, which are among the stored ones. */
export function fileRows(
  fields: readonly Field[],
  settings: FileSettings,
  request: SourceRequest,
  context: ConnectorContext,
): FileRows {
  const { format } = settings;
  return format === "parquet"
    ? parquetRows(fields, settings, request, context)
    : textRows(format, fields, settings, request, context);
}

function textRows(
  format: Format,
  fields: readonly Field[],
  { storedFields, pollIntervalMs }: FileSettings,
  { table, kernel, skipFailed }: SourceRequest,
  context: ConnectorContext,
): FileRows {
  const indexOf = (name: string): number => storedFields.findIndex((field) => field.name === name);
  const decode = format.decoder({
    columns: fields.map(({ name }) => indexOf(name)),
    key: (table.schema.primaryKey?.columns ?? []).map(indexOf).filter((index) => index >= 0),
    timeZone: context.timeZone,
  });
  let skipsFailed = skipFailed;
  return async function* (file, handle, from, until) {
    let position = from;
    let isDone = true;
    const startContext = isPartName(basename(file.name)) ? format.ownContext : undefined;
    const pieces = readText({
      source: { name: `the file '${file.path}'`, size: file.size, read: (target, at) => handle.read(target, at) },
      charset: format.charset,
      decode,
      kernel,
      cursor: {
        offset: from.offset,
        context: from.context || (startContext ?? ""),
        lacksLineEnd: from.lacksLineEnd,
        ...(from.isLegacy && { isLegacy: true }),
      },
      endOffset: until?.offset,
      skipsFailed,
      ending: pollIntervalMs === null ? "final" : "paused",
      async isFinished() {
        isDone = await isQuiet(file, from, pollIntervalMs !== null && from.hasGrown, context);
        return isDone;
      },
    });
    try {
      for await (const { batch, cursor, skippedRows, skipSamples, skipNote, sourceBytes } of pieces) {
        if (skipNote) skipsFailed = false;
        position = { ...position, ...cursor };
        yield { batch, position, skippedRows, skipSamples, skipNote, bytesDone: sourceBytes };
      }
    } catch (error) {
      if (error instanceof RecordGrewError) throw replaced(file);
      if (!(error instanceof CutShortError && pollIntervalMs !== null)) throw error;
    }
    yield { batch: null, position: until ?? { ...position, isDone }, skippedRows: 0, bytesDone: file.size };
  };
}

async function isQuiet(
  file: ListedFile,
  position: FilePosition,
  isLog: boolean,
  { clock, disk }: ConnectorContext,
): Promise<boolean> {
  // A time well ahead of our clock comes from another clock, and says nothing.
  const ageMs = Math.abs(clock.nowMs() - file.modifiedMs);
  if (isLog && ageMs < LOG_QUIET_MS) return false;
  if (ageMs < QUIET_MS) await new Promise<void>((resolve) => clock.after(QUIET_MS - ageMs, resolve));
  const now = disk.stat(file.path);
  return now !== undefined && isUnchanged({ ...file, ...now }, position);
}

function parquetRows(
  fields: readonly Field[],
  { pollIntervalMs }: FileSettings,
  { read, kernel }: SourceRequest,
  { disk, timeZone }: ConnectorContext,
): FileRows {
  const indexOf = (column: number): number =>
    fields.findIndex(({ name }) => name === read.relation.columns[column].name);
  const hints = read.hints
    .filter((hint) => columnsRead(hint).every((column) => indexOf(column) >= 0))
    .map((hint) => renumberColumns(hint, indexOf));
  return async function* (file, handle, from, until) {
    let position = from;
    // In a watched folder, a file without its footer is still being written.
    const isWhole = file.size > 0 && (pollIntervalMs === null || !lacksFooter(handle, file.size));
    const request = { kernel, timeZone, hints, name: `the file '${file.path}'`, fromRowGroup: from.rowGroup };
    const stop = until?.isDone ? undefined : until;
    let rowsSeen = 0;
    for await (const piece of isWhole ? readParquet(disk.blob(file.path), fields, request) : []) {
      const { batch, rowGroup, rowGroups, lastOfGroup } = piece;
      if (stop && rowGroup > stop.rowGroup) break;
      const start = rowGroup === from.rowGroup ? Math.max(0, from.offset - rowsSeen) : 0;
      const end = rowGroup === stop?.rowGroup ? Math.min(batch.length, stop.offset - rowsSeen) : batch.length;
      const isGroupDone = lastOfGroup && end === batch.length;
      if (start < end) {
        position = { ...from, rowGroup: rowGroup + Number(isGroupDone), offset: isGroupDone ? 0 : rowsSeen + end };
        const bytesDone = Math.floor((file.size * position.rowGroup) / rowGroups);
        yield { batch: sliceBatch(batch, start, end), position, skippedRows: 0, bytesDone };
      }
      rowsSeen = lastOfGroup ? 0 : rowsSeen + batch.length;
    }
    yield { batch: null, position: until ?? { ...position, isDone: true }, skippedRows: 0, bytesDone: file.size };
  };
}

function lacksFooter(handle: OpenFile, size: number): boolean {
  const [start, end] = [0, Math.max(0, size - 4)].map((position) => {
    const bytes = Buffer.alloc(4);
    return bytes.toString("latin1", 0, handle.read(bytes, position));
  });
  return "PAR1".startsWith(start) && (size <= 4 || end !== "PAR1");
}
