import { type FileMetaData, parquetMetadataAsync, type RowGroup } from "hyparquet";
import type { Batch } from "../../core/batch/batch.ts";
import { messageOf, UserError } from "../../core/errors.ts";
import { importColumn } from "../../core/formats/arrow/import.ts";
import { columnPositions, type ImportContext } from "../../core/formats/arrow/place.ts";
import { commonType } from "../../core/types/coercion.ts";
import type { Expr } from "../../core/types/expression.ts";
import { type Field, withNullable } from "../../core/types/sql-type.ts";
import { fieldsOf } from "./columns.ts";
import { DECODED_ROWS, type DecodedFile, decodeFile } from "./decoder.ts";
import { type FileColumn, fileColumnsOf, type RangeReader, readExcerpt } from "./excerpt.ts";
import { leafTypes } from "./leaf-types.ts";
import { parquetLibrary } from "./library.ts";
import { couldHold, STATISTICS_PARSERS } from "./statistics.ts";

/** The first read takes this much of the file's end, which is all of a small file. */
const TAIL_BYTES = 65_536;
/** Two magic numbers and the footer's length. */
const FRAME_BYTES = 12;

/** What is needed of a Blob. */
export interface ByteSource {
  readonly size: number;
  slice(start: number, end?: number): { bytes(): Promise<Uint8Array> };
}

export interface ParquetRequest extends ImportContext {
  readonly fromRowGroup?: number;
  /** The first that is not read. */
  readonly toRowGroup?: number;
  /** Over the fields. A row group is skipped if its statistics show that all its rows fail one of these. */
  readonly hints?: readonly Expr[];
}

export interface ParquetPiece {
  readonly batch: Batch;
  readonly rowGroup: number;
  /** In the whole file. */
  readonly rowGroups: number;
  readonly lastOfGroup: boolean;
}

/** Columns are found by name and converted to the fields' types. A missing one is NULL. */
export async function* readParquet(
  blob: ByteSource,
  fields: readonly Field[],
  request: ParquetRequest,
): AsyncGenerator<ParquetPiece> {
  try {
    const { read, metadata, fileColumns, firstRows, types } = await open(blob);
    const positions = columnPositions(
      fileColumns.map(({ name }) => name),
      fields,
      request,
    );
    const columns = positions.map((position): FileColumn | undefined => fileColumns[position]);
    const present = fileColumns.filter((column) => column.chunks.length > 0 && columns.includes(column));
    const selection = {
      fields,
      present,
      positions: columns.map((column) => (column ? present.indexOf(column) : -1)),
      leaves: present.flatMap(({ chunks }) => chunks.map((chunk) => types[chunk])),
    };
    // Statistics say nothing of what a value that does not fit is read as.
    const own = request.lossyValues === "flink" ? fieldsOf(metadata) : [];
    const described = columns.map((column, index) =>
      mayChange(own[positions[index]], fields[index]) ? undefined : column,
    );
    const rowGroups = metadata.row_groups.length;
    for (let rowGroup = request.fromRowGroup ?? 0; rowGroup < (request.toRowGroup ?? rowGroups); rowGroup++) {
      const group = metadata.row_groups[rowGroup];
      const view = { group, columns: described, timeZone: request.timeZone };
      if (group.num_rows === 0n || request.hints?.some((hint) => !couldHold(hint, view))) continue;
      let rowsLeft = Number(group.num_rows);
      for (const batch of await decodeGroup(read, group, selection, { ...request, rowsBefore: firstRows[rowGroup] })) {
        rowsLeft -= batch.length;
        yield { batch, rowGroup, rowGroups, lastOfGroup: rowsLeft === 0 };
      }
      if (rowsLeft !== 0) throw new Error("a row group does not hold as many rows as it says");
    }
  } catch (error) {
    throw explained(error, request.name);
  }
}

function mayChange(stored: Field | undefined, { type }: Field): boolean {
  return stored !== undefined && !Bun.deepEquals(commonType([stored.type, type]), withNullable(type, true));
}

/** `name` is for messages. */
export async function parquetFields(blob: ByteSource, name: string): Promise<Field[]> {
  try {
    return fieldsOf((await open(blob)).metadata);
  } catch (error) {
    throw explained(error, name);
  }
}

export async function countRowGroups(blob: ByteSource, name: string): Promise<number> {
  try {
    return (await open(blob)).metadata.row_groups.length;
  } catch (error) {
    throw explained(error, name);
  }
}

interface OpenParquet {
  readonly read: RangeReader;
  readonly metadata: FileMetaData;
  readonly fileColumns: readonly FileColumn[];
  /** How many rows come before each row group. */
  readonly firstRows: readonly number[];
  readonly types: DecodedFile["leaves"];
}

/** Whoever reads a file many times keeps its blob, and so has its footer parsed once. */
const opened = new WeakMap<ByteSource, OpenParquet>();

async function open(blob: ByteSource): Promise<OpenParquet> {
  const known = opened.get(blob);
  if (known) return known;
  const read = await rangeReader(blob);
  const metadata = await readFooter(read, blob.size);
  const firstRows = [0];
  for (const [index, group] of metadata.row_groups.entries()) firstRows.push(firstRows[index] + Number(group.num_rows));
  return opened.getOrInsert(blob, {
    read,
    metadata,
    fileColumns: fileColumnsOf(metadata),
    firstRows,
    types: leafTypes(metadata),
  });
}

function explained(error: unknown, name: string): unknown {
  // A failed system call says nothing of the contents.
  if (error instanceof UserError || (error instanceof Error && "syscall" in error)) return error;
  const isCrash =
    error instanceof WebAssembly.RuntimeError || error instanceof TypeError || error instanceof RangeError;
  const cause = isCrash ? "it is damaged" : messageOf(error).replace(/\.$/, "");
  return new UserError(`Cannot read ${name} as Parquet: ${cause}.`, undefined, { cause: error });
}

async function rangeReader(blob: ByteSource): Promise<RangeReader> {
  const tailStart = Math.max(0, blob.size - TAIL_BYTES);
  const tail = await blob.slice(tailStart).bytes();
  return async (start, end) => {
    if (start < 0 || end < start || end > blob.size) throw new Error("its footer points outside it");
    const bytes =
      start >= tailStart ? tail.subarray(start - tailStart, end - tailStart) : await blob.slice(start, end).bytes();
    if (bytes.length !== end - start) throw new Error("it changed while it was read");
    return bytes;
  };
}

async function readFooter(read: RangeReader, size: number): Promise<FileMetaData> {
  const ending = size < FRAME_BYTES ? "" : Buffer.from(await read(size - 4, size)).toString();
  if (ending === "PARE") throw new Error("it is encrypted");
  if (ending !== "PAR1") throw new Error("it does not end with PAR1, so it is cut short or in another format");
  const slice = async (start: number, end = size): Promise<ArrayBuffer> =>
    new Uint8Array(await read(start, end)).buffer;
  const options = { parsers: STATISTICS_PARSERS, initialFetchSize: TAIL_BYTES, geoparquet: false };
  return parquetMetadataAsync({ byteLength: size, slice }, options);
}

interface Selection extends Omit<DecodedFile, "bytes"> {
  readonly fields: readonly Field[];
  /** The file's columns that they are read from. */
  readonly present: readonly FileColumn[];
}

async function decodeGroup(
  read: RangeReader,
  group: RowGroup,
  { fields, present, positions, leaves }: Selection,
  context: ImportContext,
): Promise<Iterable<Batch>> {
  if (present.length === 0) return absentColumns(Number(group.num_rows), fields, context);
  const [library, bytes] = await Promise.all([parquetLibrary(), readExcerpt(read, group, present)]);
  return decodeFile(library, { bytes, positions, leaves }, fields, context);
}

function* absentColumns(rows: number, fields: readonly Field[], context: ImportContext): Generator<Batch> {
  for (let start = 0; start < rows; start += DECODED_ROWS) {
    const length = Math.min(DECODED_ROWS, rows - start);
    yield { length, columns: fields.map((field) => importColumn(undefined, field, length, context)), weights: null };
  }
}
