/** One row group as batches. The kernel decodes its usual columns, and parquet-wasm those that have an old layout or need a rare conversion. */
import type { RowGroup } from "hyparquet";
import type { Batch } from "../../batch/batch.ts";
import { sliceBatch } from "../../batch/reshape.ts";
import { type Field, isNested } from "../../types/sql-type.ts";
import { importColumn } from "../arrow/import.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import type { RangeFetcher } from "../format/byte-source.ts";
import type { ColumnarScan, RowGroupBatch } from "../format/columnar.ts";
import { DECODED_ROWS, type DecodedFile, decodeFile } from "./decoder.ts";
import { type FileColumn, type RangeReader, readExcerpt } from "./excerpt.ts";
import { kernelColumnOf, type RowRange, readFlatGroup } from "./flat-reader.ts";
import { parquetLibrary } from "./library.ts";
import { Declined, declineUnless } from "./pages.ts";
import { rowTestsOf } from "./row-filter.ts";

export interface OpenFile {
  readonly size: number;
  readonly read: RangeReader;
  readonly fetch?: RangeFetcher;
  /** Whether all of it was read with its footer. */
  readonly isInMemory: boolean;
  readonly fileColumns: readonly FileColumn[];
  readonly types: DecodedFile["leaves"];
}

export interface ParquetScan extends ColumnarScan {
  /** Ascending numbers of the file's rows, which are all left out. */
  readonly deletedRows?: Int32Array;
}

type GroupPart = Omit<RowGroupBatch, "rowGroup">;

/** `columns` has the file's column for each field, if there is one. */
export function rowGroupReader(
  file: OpenFile,
  fields: readonly Field[],
  columns: readonly (FileColumn | undefined)[],
  request: ParquetScan & ImportContext,
): (group: RowGroup, rowsBefore: number, range: RowRange) => AsyncGenerator<GroupPart> {
  const known = new Map(
    columns.flatMap((column, field) => {
      const own = column && kernelColumnOf(column, fields[field], request);
      return own ? [[field, own] as const] : [];
    }),
  );
  const isAllKnown = columns.every((column, field) => !column || known.has(field));
  const isFlat = (field: number): boolean => known.has(field) && !isNested(fields[field].type);
  // The library gives every row, so beside it the kernel must too.
  const tests = isAllKnown ? rowTestsOf(request).filter((test) => test.columns.every(isFlat)) : [];
  const rest = [...fields.keys()].filter((field) => !known.has(field));
  const direct = file.isInMemory ? undefined : (request.fetch ?? file.fetch);
  const fetch = checked(direct ?? copying(file.read), file.size);
  const byLibrary = (
    group: RowGroup,
    chosen: readonly number[],
    rowsBefore: number,
  ): Promise<IteratorObject<Batch, undefined>> =>
    libraryBatches(
      file,
      group,
      chosen.map((field) => fields[field]),
      chosen.map((field) => columns[field]),
      { ...request, rowsBefore },
    );

  async function* withKernel(group: RowGroup, rowsBefore: number, range: RowRange): AsyncGenerator<GroupPart> {
    const others = isAllKnown ? undefined : await byLibrary(group, rest, rowsBefore);
    let firstRow = range.start;
    for await (const { endRow: windowEnd, rows, parts } of readFlatGroup(fetch, group, range, known, tests, request)) {
      const count = rows?.length ?? windowEnd - firstRow;
      for (let done = 0, part = 0; done < count || part === 0; part++) {
        const length = Math.min(DECODED_ROWS, count - done);
        const other = others?.next().value;
        if (others && other?.length !== length) throw miscounted();
        const joined = fields.map(
          (field, index) =>
            parts.get(index)?.[part] ??
            other?.columns[rest.indexOf(index)] ??
            importColumn(undefined, field, length, request),
        );
        done += length;
        const endRow = done === count ? windowEnd : (rows?.[done] ?? firstRow + length);
        const passed = partOf(group, { length, columns: joined, weights: null }, firstRow, endRow);
        yield { ...passed, rows: rows?.subarray(done - length, done) };
        firstRow = endRow;
      }
    }
    if (others?.next().value) throw miscounted();
  }

  return async function* (group, rowsBefore, { start, end }) {
    const whole = { start: 0, end: Number(group.num_rows) };
    const deleted = request.deletedRows && { rows: request.deletedRows, rowsBefore };
    let next = start;
    /** The rows of the part that are wanted and have yet to be given. A part that was filtered has no others. */
    function* due(part: GroupPart): Generator<GroupPart> {
      const firstRow = part.endRow - part.batch.length - part.filteredRows;
      const [from, to] = [Math.max(next, firstRow), Math.min(end, part.endRow)];
      if (from >= to) return;
      next = to;
      const isWhole = from === firstRow && to === part.endRow;
      yield isWhole ? part : partOf(group, sliceBatch(part.batch, from - firstRow, to - firstRow), from, to);
    }
    try {
      declineUnless(known.size > 0);
      for await (const part of withKernel(group, rowsBefore, isAllKnown ? { start, end, deleted } : whole))
        yield* due(part);
      return;
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
    }
    let firstRow = 0;
    for (const batch of await byLibrary(group, [...fields.keys()], rowsBefore)) {
      yield* due(partOf(group, batch, firstRow, firstRow + batch.length));
      firstRow += batch.length;
    }
    if (firstRow !== whole.end) throw miscounted();
  };
}

function partOf(group: RowGroup, batch: Batch, firstRow: number, endRow: number): GroupPart {
  return {
    batch,
    endRow,
    filteredRows: endRow - firstRow - batch.length,
    lastOfGroup: endRow === Number(group.num_rows),
  };
}

function copying(read: RangeReader): RangeFetcher {
  return async (start, end) => {
    const bytes = await read(start, end);
    return (target) => {
      target.set(bytes);
      return bytes.length;
    };
  };
}

function checked(fetch: RangeFetcher, size: number): RangeFetcher {
  return (start, end) => {
    declineUnless(start >= 0 && start <= end && end <= size);
    return fetch(start, end);
  };
}

function miscounted(): Error {
  return new Error("a row group does not hold as many rows as it says");
}

async function libraryBatches(
  { read, fileColumns, types }: OpenFile,
  group: RowGroup,
  fields: readonly Field[],
  columns: readonly (FileColumn | undefined)[],
  context: ImportContext,
): Promise<IteratorObject<Batch, undefined>> {
  const present = fileColumns.filter((column) => column.chunks.length > 0 && columns.includes(column));
  if (present.length === 0) return absentColumns(Number(group.num_rows), fields, context);
  const positions = columns.map((column) => (column ? present.indexOf(column) : -1));
  const leaves = present.flatMap(({ chunks }) => chunks.map((chunk) => types[chunk]));
  const [library, bytes] = await Promise.all([parquetLibrary(), readExcerpt(read, group, present)]);
  return decodeFile(library, { bytes, positions, leaves }, fields, context);
}

function* absentColumns(rows: number, fields: readonly Field[], context: ImportContext): Generator<Batch> {
  for (let start = 0; start < rows; start += DECODED_ROWS) {
    const length = Math.min(DECODED_ROWS, rows - start);
    yield { length, columns: fields.map((field) => importColumn(undefined, field, length, context)), weights: null };
  }
}
