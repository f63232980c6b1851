/**
 * Decodes the columns of a row group in the kernel: first those that the hints read, then the rest for the rows that
 * pass. A large group goes a window of rows at a time, so that it stays in the cache and a reader may stop early.
 *
 * A decoded chunk is **cells**, those of the dictionary first, and for each row the number of its cell. So a hint runs once on a
 * dictionary, and a page with no row that passes is not decompressed.
 */
import type { RowGroup } from "hyparquet";
import type { Column } from "../../batch/batch.ts";
import { rowsBetween } from "../../batch/selection.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Field } from "../../types/sql-type.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import type { RangeFetcher } from "../format/byte-source.ts";
import { DECODED_ROWS } from "./decoder.ts";
import { chunkOf, type FileColumn } from "./excerpt.ts";
import { FlatChunk, type FlatColumn, flatColumnOf, MOST_CELLS, partsOf, type RowList } from "./flat-chunk.ts";
import { NestedChunk } from "./nested-chunk.ts";
import { type NestedColumn, nestedColumnOf } from "./nested-schema.ts";
import { declineUnless, StoredChunk } from "./pages.ts";
import { dueTests, type RowTest } from "./row-filter.ts";

/** The kernel is dropped once it has grown past this, since its memory never shrinks. */
const MOST_KEPT_BYTES = 64 << 20;
/** The kernel finds what it knows of a row at four times its number. */
const MOST_GROUP_ROWS = 2 ** 29;
const LEAST_WINDOW_ROWS = 32 * DECODED_ROWS;
/** A page at the edge of two windows is decoded for both. */
const LEAST_WINDOW_PAGES = 4;

/** The thread's own, so that a large chunk does not swell the kernel of a job. */
let kept: Kernel | undefined;

/** Some rows of a row group. */
export interface RowRange {
  readonly start: number;
  readonly end: number;
  /** Those to leave out. They ascend, and are numbered through the file, which has `rowsBefore` before the group. */
  readonly deleted?: { readonly rows: Int32Array; readonly rowsBefore: number };
}

export interface FlatWindow {
  /** Only the last window has other than a multiple of `DECODED_ROWS` rows. */
  readonly endRow: number;
  /** The rows that passed, by their numbers in the group. Undefined if none could be left out. */
  readonly rows: Int32Array | undefined;
  /** Those rows of each column, in parts of `DECODED_ROWS`. */
  readonly parts: ReadonlyMap<number, readonly Column[]>;
}

export type KernelColumn = FlatColumn | NestedColumn;

/** Undefined if the kernel does not read the column as this field. */
export function kernelColumnOf(column: FileColumn, field: Field, context: ImportContext): KernelColumn | undefined {
  const { elements, chunks } = column;
  return elements.length === 1
    ? flatColumnOf(elements[0], chunks[0], field.type, context)
    : nestedColumnOf(column, field, context);
}

/** The columns and the tests, which read only flat ones, go by the numbers of the fields. It may throw `Declined` before any window. */
export async function* readFlatGroup(
  fetch: RangeFetcher,
  group: RowGroup,
  { start, end, deleted }: RowRange,
  columns: ReadonlyMap<number, KernelColumn>,
  tests: readonly RowTest[],
  context: ImportContext,
): AsyncGenerator<FlatWindow> {
  kept ??= context.kernel.another().withoutStateLimit();
  const kernel = kept;
  using resources = new DisposableStack();
  resources.defer(() => {
    if (kept === kernel && kernel.residentBytes > MOST_KEPT_BYTES) kept = undefined;
  });
  const groupRows = Number(group.num_rows);
  const fetched = await Promise.all(
    Array.from(columns.values(), (column) =>
      Promise.all(leavesOf(column).map(({ position }) => StoredChunk.fetch(fetch, chunkOf(group, position)))),
    ),
  );
  const chunks = new Map(
    Array.from(columns, ([field, column], index): [number, Source] => {
      const stored = leavesOf(column).map((leaf, at) => resources.use(fetched[index][at](kernel, leaf, groupRows)));
      return [field, { column, stored, groupRows }];
    }),
  );
  // The pages of a nested column do not say which rows they hold, so it is decoded whole.
  const pageRowsOf = ({ column, stored }: Source): number => ("root" in column ? groupRows : stored[0].largestPageRows);
  const pageRows = chunks.values().reduce((most, source) => Math.max(most, pageRowsOf(source)), 0);
  const windowRows = Math.max(
    LEAST_WINDOW_ROWS,
    DECODED_ROWS * Math.ceil((LEAST_WINDOW_PAGES * pageRows) / DECODED_ROWS),
  );
  declineUnless(groupRows < MOST_GROUP_ROWS && Math.min(groupRows, windowRows + 2 * pageRows) <= MOST_CELLS);
  for (let firstRow = start; firstRow < end; firstRow += windowRows) {
    // Each row also costs about as much as a byte does.
    const due = dueTests(tests, (field) => (chunks.get(field) as Source).stored[0].plainBytes + groupRows);
    yield readWindow(kernel, chunks, due, { start: firstRow, end: Math.min(end, firstRow + windowRows), deleted });
  }
}

const NONE_DELETED = { rows: new Int32Array(0), rowsBefore: 0 };

interface Source {
  readonly column: KernelColumn;
  /** One for each leaf. */
  readonly stored: readonly StoredChunk[];
  readonly groupRows: number;
}

function leavesOf(column: KernelColumn): readonly FlatColumn[] {
  return "root" in column ? column.leaves : [column];
}

function readWindow(
  kernel: Kernel,
  sources: ReadonlyMap<number, Source>,
  tests: readonly RowTest[],
  { start: firstRow, end: endRow, deleted: { rows: deleted, rowsBefore } = NONE_DELETED }: RowRange,
): FlatWindow {
  const omitted = rowsBetween(deleted, rowsBefore + firstRow, rowsBefore + endRow);
  const parts = new Map<number, Column[]>();
  const allRows = (): RowList => ({
    address: kernel.wasm.listOfRangeWithout(
      firstRow,
      endRow - firstRow,
      kernel.put(omitted),
      omitted.length,
      rowsBefore,
    ),
    count: endRow - firstRow - omitted.length,
  });
  const decode = (field: number, rows: RowList): FlatChunk | NestedChunk => {
    const { column, stored, groupRows } = sources.get(field) as Source;
    return "root" in column
      ? new NestedChunk(kernel, column, stored, groupRows)
      : new FlatChunk(kernel, column, stored[0], rows);
  };
  const keep = (field: number, chunk: FlatChunk | NestedChunk, rows: RowList): unknown =>
    parts.set(
      field,
      partsOf(rows, DECODED_ROWS).map((part) => chunk.valuesAt(part)),
    );
  const filter = (): Int32Array => {
    const chunks = new Map<number, FlatChunk>();
    let rows = allRows();
    for (const test of tests) {
      if (rows.count === 0) break;
      const tested = test.columns.map((field) =>
        chunks.getOrInsertComputed(field, () => decode(field, rows) as FlatChunk),
      );
      rows = test.narrow(kernel, tested, rows);
    }
    for (const [field, chunk] of chunks) keep(field, chunk, rows);
    return kernel.intsAt(rows.address, rows.count).slice();
  };

  const rows = tests.length > 0 || omitted.length > 0 ? kernel.call(filter) : undefined;
  for (const field of sources.keys()) {
    if (parts.has(field) || rows?.length === 0) continue;
    // Each column has the arena to itself, so they all use the same memory.
    kernel.call(() => {
      const list = rows ? { address: kernel.put(rows), count: rows.length } : allRows();
      keep(field, decode(field, list), list);
    });
  }
  return { endRow, rows, parts };
}
