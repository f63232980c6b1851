import { type FileMetaData, parquetMetadata, type RowGroup } from "hyparquet";
import { rowsBetween } from "../../batch/selection.ts";
import { messageOf, UserError } from "../../errors.ts";
import { gatherBatch, rowsOtherThan } from "../../kernel/gather.ts";
import { spanOf } from "../../plan/cost/statistics.ts";
import { commonType } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import { type Field, withNullable } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { columnPositions, type ImportContext, type ImportingTable } from "../arrow/import-context.ts";
import { type ByteSource, readRange } from "../format/byte-source.ts";
import type { ColumnarFile, RowGroupBatch } from "../format/columnar.ts";
import { fieldsOf, type NamedColumn, namedColumnsOf } from "./columns.ts";
import { chunkOf, type FileColumn, fileColumnsOf, type RangeReader, rangesOfChunks } from "./excerpt.ts";
import { kernelColumnOf } from "./flat-reader.ts";
import { leafTypes } from "./leaf-types.ts";
import { type OpenFile, type ParquetScan, rowGroupReader } from "./row-group.ts";
import { groupCouldHold, rangeOf, STATISTICS_PARSERS, sideOf } from "./statistics.ts";

/** The first read takes this much of the file's end, which is all of a small file. */
const TAIL_BYTES = 65_536;
/** Two magic numbers and the footer's length. */
const FRAME_BYTES = 12;
const MAGIC = "PAR1";
const KEPT_FOOTERS = { count: 16, mostBytes: 256 << 10 };

export interface ParquetFile extends ColumnarFile {
  /** How many rows come before each row group, and then how many there are. */
  readonly firstRows: readonly number[];
  columns(): NamedColumn[];
  read(fields: readonly Field[], scan: ParquetScan): AsyncIterable<RowGroupBatch>;
  /** Its own columns, with the SQL types that hold them. */
  fields(): Field[];
  /** Where a row group's values of a column lie from this one, if its statistics show them all on one side. */
  sideOf(rowGroup: number, field: Field, value: NonNullable<Value>): "below" | "above" | undefined;
  /** Those of the row groups whose statistics allow all the hints, which are over the fields. */
  rowsThatMayPass(fields: readonly Field[], hints: readonly Expr[]): number;
}

/** What is parsed once for all the reads of a file. */
interface Footer extends OpenFile {
  readonly metadata: FileMetaData;
  /** How many rows come before each row group. */
  readonly firstRows: readonly number[];
}

type ParsedFooter = Omit<Footer, "size" | "read" | "fetch" | "isInMemory">;

/** `table` is given for a user's file, whose names and values are checked against it. */
export async function openParquet(source: ByteSource, table?: ImportingTable): Promise<ParquetFile> {
  const { name } = source;
  const footer = await readFooter(source).catch((error) => fail(error, name));
  return {
    rowGroups: footer.metadata.row_groups.length,
    firstRows: footer.firstRows,
    columns: () => namedColumnsOf(footer.metadata),
    read: (fields, scan) => readRowGroups(footer, fields, { ...scan, name, table }),
    rangesOf(rowGroup, fields, scan) {
      const request = { ...scan, name, table };
      const { columns, isRuledOut } = projectionOf(footer, fields, request);
      const group = footer.metadata.row_groups[rowGroup];
      if (!group || isRuledOut(group)) return [];
      const positions = columns
        .flatMap((column, at) => (column && kernelColumnOf(column, fields[at], request) ? column.chunks : []))
        .sort((a, b) => a - b);
      return rangesOfChunks(positions.map((position) => chunkOf(group, position)));
    },
    extent(fields) {
      const groups = footer.metadata.row_groups.filter((group) => group.num_rows > 0n);
      const ranges = fields.map(({ name, type }) => {
        const columns = [footer.fileColumns.find((column) => column.name === name)];
        return spanOf(groups.map((group) => rangeOf({ group, columns, timeZone: "UTC" }, type)));
      });
      return { rows: footer.firstRows[footer.firstRows.length - 1], ranges };
    },
    sideOf(rowGroup, field, value) {
      const columns = [footer.fileColumns.find((column) => column.name === field.name)];
      return sideOf({ group: footer.metadata.row_groups[rowGroup], columns, timeZone: "UTC" }, field.type, value);
    },
    rowsThatMayPass(fields, hints) {
      const columns = fields.map(({ name }) => footer.fileColumns.find((column) => column.name === name));
      return footer.metadata.row_groups
        .filter((group) => hints.every((hint) => groupCouldHold(hint, { group, columns, timeZone: "UTC" })))
        .reduce((rows, group) => rows + Number(group.num_rows), 0);
    },
    fields() {
      try {
        return fieldsOf(footer.metadata);
      } catch (error) {
        fail(error, name);
      }
    },
  };
}

/** A writer starts a file with the magic number, and ends it with the same after the footer. */
export async function lacksFooter(source: ByteSource): Promise<boolean> {
  const { size } = source;
  const textAt = async (start: number): Promise<string> =>
    Buffer.from(await source.read(start, Math.min(size, start + MAGIC.length))).toString("latin1");
  if (!MAGIC.startsWith(await textAt(0))) return false;
  return size <= MAGIC.length || (await textAt(size - MAGIC.length)) !== MAGIC;
}

/** The file's column for each field, and whether a row group's statistics show that no row of it passes the hints. */
function projectionOf(
  { metadata, fileColumns }: Footer,
  fields: readonly Field[],
  request: ParquetScan & ImportContext,
): { columns: (FileColumn | undefined)[]; isRuledOut(group: RowGroup): boolean } {
  const { hints = [], timeZone } = request;
  const positions = columnPositions(
    fileColumns.map(({ name }) => name),
    fields,
    request,
  );
  const columns = positions.map((position): FileColumn | undefined => fileColumns[position]);
  // Statistics say nothing of what a value that does not fit is read as.
  const own = request.lossyValues === "flink" ? fieldsOf(metadata) : [];
  const described = columns.map((column, index) =>
    mayChange(own[positions[index]], fields[index]) ? undefined : column,
  );
  return {
    columns,
    isRuledOut: (group) => hints.some((hint) => !groupCouldHold(hint, { group, columns: described, timeZone })),
  };
}

async function* readRowGroups(
  footer: Footer,
  fields: readonly Field[],
  request: ParquetScan & ImportContext,
): AsyncGenerator<RowGroupBatch> {
  const { metadata, firstRows } = footer;
  try {
    const { columns, isRuledOut } = projectionOf(footer, fields, request);
    const readGroup = rowGroupReader(footer, fields, columns, request);
    const { fromRowGroup = 0, toRowGroup = metadata.row_groups.length, fromRow = 0, toRow = Infinity } = request;
    for (let rowGroup = fromRowGroup; rowGroup < toRowGroup; rowGroup++) {
      const group = metadata.row_groups[rowGroup];
      const start = rowGroup === fromRowGroup ? fromRow : 0;
      const end = Math.min(Number(group.num_rows), rowGroup === toRowGroup - 1 ? toRow : Infinity);
      if (group.num_rows < 0n) throw new Error("it is damaged");
      if (start >= end || isRuledOut(group)) continue;
      for await (const part of readGroup(group, firstRows[rowGroup], { start, end })) {
        yield withoutDeleted({ ...part, rowGroup }, firstRows[rowGroup], request);
      }
    }
  } catch (error) {
    fail(error, request.name);
  }
}

/** The kernel has left the deleted rows out of a part that it has filtered. They do not count as filtered. */
function withoutDeleted(part: RowGroupBatch, rowsBefore: number, { kernel, deletedRows }: ParquetScan): RowGroupBatch {
  const { batch, endRow, filteredRows } = part;
  const firstRow = endRow - batch.length - filteredRows;
  const deleted = deletedRows && rowsBetween(deletedRows, rowsBefore + firstRow, rowsBefore + endRow);
  if (!deleted?.length) return part;
  if (filteredRows > 0) return { ...part, filteredRows: filteredRows - deleted.length };
  const kept = rowsOtherThan(kernel, batch, deleted, rowsBefore + firstRow);
  return { ...part, batch: gatherBatch(kernel, batch, kept), rows: kept.map((row) => firstRow + row) };
}

function mayChange(stored: Field | undefined, { type }: Field): boolean {
  return stored !== undefined && !Bun.deepEquals(commonType([stored.type, type]), withNullable(type, true));
}

function fail(error: unknown, name: string): never {
  // A failed system call says nothing of the contents.
  if (error instanceof UserError || (error instanceof Error && "syscall" in error)) throw error;
  const isCrash =
    error instanceof WebAssembly.RuntimeError || error instanceof TypeError || error instanceof RangeError;
  const cause = isCrash ? "it is damaged" : messageOf(error).replace(/\.$/, "");
  throw new UserError(`Cannot read ${name} as Parquet: ${cause}.`, undefined, { cause: error });
}

async function rangeReader(source: ByteSource): Promise<RangeReader> {
  const tailStart = Math.max(0, source.size - TAIL_BYTES);
  const tail = await (source.fetch
    ? readRange({ fetch: source.fetch }, tailStart, source.size)
    : source.read(tailStart, source.size));
  return async (start, end) => {
    if (start < 0 || end < start || end > source.size) throw new Error("its footer points outside it");
    const bytes =
      start >= tailStart ? tail.subarray(start - tailStart, end - tailStart) : await source.read(start, end);
    if (bytes.length !== end - start) throw new Error("it changed while it was read");
    return bytes;
  };
}

async function readFooter(source: ByteSource): Promise<Footer> {
  const { size } = source;
  const read = await rangeReader(source);
  const ending = size < FRAME_BYTES ? "" : Buffer.from(await read(size - 4, size)).toString();
  if (ending === "PARE") throw new Error("it is encrypted");
  if (ending !== MAGIC) throw new Error("it does not end with PAR1, so it is cut short or in another format");
  const length = Buffer.from(await read(size - 8, size - 4)).readUInt32LE();
  if (length > size - FRAME_BYTES) throw new Error("its footer points outside it");
  const parsed = parsedFooter(await read(size - 8 - length, size));
  return { ...parsed, size, read, fetch: source.fetch, isInMemory: size <= TAIL_BYTES };
}

/** Newest first. A query opens a file on several threads and for each scan, and a refresh opens it again. */
const recentFooters: { readonly bytes: Uint8Array<ArrayBuffer>; readonly parsed: ParsedFooter }[] = [];

function parsedFooter(ending: Uint8Array): ParsedFooter {
  const known = recentFooters.find(({ bytes }) => Buffer.compare(bytes, ending) === 0);
  if (known) return known.parsed;
  const bytes = new Uint8Array(ending);
  const metadata = parquetMetadata(bytes.buffer, { parsers: STATISTICS_PARSERS, geoparquet: false });
  const firstRows = [0];
  for (const [index, group] of metadata.row_groups.entries()) firstRows.push(firstRows[index] + Number(group.num_rows));
  const parsed = { metadata, fileColumns: fileColumnsOf(metadata), firstRows, types: leafTypes(metadata) };
  if (bytes.length <= KEPT_FOOTERS.mostBytes) recentFooters.unshift({ bytes, parsed });
  recentFooters.splice(KEPT_FOOTERS.count);
  return parsed;
}
