/** One row group as batches. The kernel decodes its usual columns, and parquet-wasm those that are nested or need a rare conversion. */
import type { RowGroup } from "hyparquet";
import type { Batch } from "../../batch/batch.ts";
import { batchOf } from "../../batch/values.ts";
import type { Field } from "../../types/sql-type.ts";
import { importColumn } from "../arrow/import.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import type { ColumnarScan, RowGroupBatch } from "../format/columnar.ts";
import { DECODED_ROWS, type DecodedFile, decodeFile } from "./decoder.ts";
import { type FileColumn, type RangeReader, readExcerpt } from "./excerpt.ts";
import { flatColumnOf, readFlatGroup } from "./flat-reader.ts";
import { parquetLibrary } from "./library.ts";
import { rowTestsOf } from "./row-filter.ts";

export interface OpenFile {
  readonly read: RangeReader;
  readonly fileColumns: readonly FileColumn[];
  readonly types: DecodedFile["leaves"];
}

type GroupPart = Omit<RowGroupBatch, "rowGroup">;

/** `columns` has the file's column for each field, if there is one. */
export function rowGroupReader(
  file: OpenFile,
  fields: readonly Field[],
  columns: readonly (FileColumn | undefined)[],
  request: ColumnarScan & ImportContext,
): (group: RowGroup, rowsBefore: number) => AsyncGenerator<GroupPart> {
  const flat = new Map(
    columns.flatMap((column, field) => {
      const known = column && flatColumnOf(column, fields[field], request);
      return known ? [[field, known] as const] : [];
    }),
  );
  // The library gives every row, so the kernel must too.
  const mayFilter = !request.keepsRows && columns.every((column, field) => !column || flat.has(field));
  const tests = mayFilter ? rowTestsOf(request).filter((test) => test.columns.every((field) => flat.has(field))) : [];

  return async function* (group, rowsBefore) {
    const groupRows = Number(group.num_rows);
    const decoded = flat.size > 0 ? await readFlatGroup(file.read, group, flat, tests, request) : undefined;
    const rows = decoded?.rows?.length ?? groupRows;
    if (rows === 0) {
      const batch = batchOf(
        fields.map(({ type }) => type),
        [],
      );
      return yield { batch, endRow: groupRows, filteredRows: groupRows, lastOfGroup: true };
    }
    const rest = [...fields.keys()].filter((field) => !decoded?.parts.has(field));
    const [restFields, restColumns] = [rest.map((field) => fields[field]), rest.map((field) => columns[field])];
    let [done, endRow] = [0, 0];
    for (const others of await libraryBatches(file, group, rows, restFields, restColumns, { ...request, rowsBefore })) {
      const { length } = others;
      if (length !== Math.min(DECODED_ROWS, rows - done)) throw miscounted();
      const part = done / DECODED_ROWS;
      const joined = fields.map((_, field) => decoded?.parts.get(field)?.[part] ?? others.columns[rest.indexOf(field)]);
      done += length;
      const firstRow = endRow;
      endRow = done === rows ? groupRows : (decoded?.rows?.[done] ?? done);
      yield {
        batch: { length, columns: joined, weights: null },
        endRow,
        filteredRows: endRow - firstRow - length,
        lastOfGroup: done === rows,
      };
    }
    if (done !== rows) throw miscounted();
  };
}

function miscounted(): Error {
  return new Error("a row group does not hold as many rows as it says");
}

/** If the file has none of the columns, they are `rows` NULLs. */
async function libraryBatches(
  { read, fileColumns, types }: OpenFile,
  group: RowGroup,
  rows: number,
  fields: readonly Field[],
  columns: readonly (FileColumn | undefined)[],
  context: ImportContext,
): Promise<Iterable<Batch>> {
  const present = fileColumns.filter((column) => column.chunks.length > 0 && columns.includes(column));
  if (present.length === 0) return absentColumns(rows, fields, context);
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
