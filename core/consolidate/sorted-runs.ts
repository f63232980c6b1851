/**
 * Consolidates changes that are kept in runs sorted by key. A merge holds a few thousand rows of each run at a time,
 * so its memory does not grow with the table.
 */
import { type Batch, byteSize, type Column, weightAt } from "../batch/batch.ts";
import { concatBatches, sliceBatch } from "../batch/reshape.ts";
import { buildColumn, cellReader } from "../batch/values.ts";
import { gatherBatch } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { sortIntoRuns, sortRows } from "../kernel/sort.ts";
import { ascending } from "../types/sort-key.ts";
import { BOOLEAN, isFloating } from "../types/sql-type.ts";
import { compareValues, type Row } from "../types/value.ts";

/** A round of a merge has a cost for each run and column, so a run is read on by so many rows, or bytes, at a time. */
const STRIDE_ROWS = 4096;
export const STRIDE_BYTES = 256 << 10;

export interface RunOrder {
  readonly key: readonly number[];
  /** The columns by which a delete finds its insert; null for upserts, where the last change to a key wins. */
  readonly identity: readonly number[] | null;
}

/** Rows with one key keep their order, so a run still serves as a changelog. */
export function sortRun(kernel: Kernel, batch: Batch, { key, identity }: RunOrder): Batch {
  if (identity) return sortBy(kernel, batch, key);
  const { rows, starts } = sortIntoRuns(kernel, batch, ascending(key));
  for (let run = 0; run < starts.length; run++) rows[run] = rows[endOf(starts, run, batch.length) - 1];
  const latest = inOrder(kernel, batch, rows.subarray(0, starts.length));
  return { ...latest, weights: latest.weights?.map(Math.sign) ?? null };
}

/** One run from several, which come oldest first. Deletes that meet no insert remain. */
export async function* mergeRuns(
  kernel: Kernel,
  runs: readonly AsyncIterable<Batch>[],
  order: RunOrder,
): AsyncGenerator<Batch> {
  for await (const window of keyWindows(runs, order.key)) {
    const merged = consolidateRun(kernel, window, order);
    if (merged.length > 0) yield merged;
  }
}

/** The runs' rows, for one range of keys after another. Each batch has all the rows of its keys, run by run. */
export async function* keyWindows(
  runs: readonly AsyncIterable<Batch>[],
  key: readonly number[],
): AsyncGenerator<Batch> {
  const cursors = runs.map((run) => new Cursor(run[Symbol.asyncIterator](), key));
  try {
    for (const cursor of cursors) await cursor.extend();
    for (;;) {
      // Every run has all its rows below the least of the last keys in hand.
      let limiting: Cursor | undefined;
      for (const cursor of cursors) {
        if (cursor.lastKey && (!limiting || compareValues(cursor.lastKey, limiting.lastKey) < 0)) limiting = cursor;
      }
      const parts = cursors.flatMap((cursor) => cursor.takeBelow(limiting?.lastKey ?? null));
      if (parts.length > 0) yield concatBatches(parts);
      if (!limiting) return;
      await limiting.extend();
    }
  } finally {
    for (const cursor of cursors) await cursor.batches.return?.();
  }
}

class Cursor {
  /** The greatest key of the rows in hand, or null once the run has no more to give. */
  lastKey: Row | null = null;
  #rows: Batch | undefined;
  #taken = 0;
  #keyAt: (row: number) => Row = () => [];

  constructor(
    readonly batches: AsyncIterator<Batch>,
    private readonly key: readonly number[],
  ) {}

  async extend(): Promise<void> {
    const parts = this.takeBelow(null);
    let isDone = false;
    for (let rows = 0, bytes = 0; rows < STRIDE_ROWS && bytes < STRIDE_BYTES; ) {
      const { done, value } = await this.batches.next();
      isDone = done === true;
      if (done) break;
      parts.push(value);
      rows += value.length;
      bytes += byteSize(value);
    }
    this.lastKey = null;
    if (parts.length === 0) return;
    const rows = concatBatches(parts);
    this.#rows = rows;
    this.#taken = 0;
    this.#keyAt = keyReader(rows, this.key);
    if (!isDone) this.lastKey = this.#keyAt(rows.length - 1);
  }

  /** The rows in hand whose keys are below `bound`, or with null all of them. */
  takeBelow(bound: Row | null): Batch[] {
    if (!this.#rows) return [];
    const start = this.#taken;
    const { length } = this.#rows;
    const end = bound ? firstRowPast(start, length, (row) => compareValues(this.#keyAt(row), bound) < 0) : length;
    this.#taken = end;
    return end > start ? [sliceBatch(this.#rows, start, end)] : [];
  }
}

export function keyReader(batch: Batch, key: readonly number[]): (row: number) => Row {
  const readers = key.map((column) => cellReader(batch.columns[column]));
  return (row) => readers.map((read) => read(row));
}

/** A binary search for the end of the rows that pass a test, which all come first. */
export function firstRowPast(start: number, end: number, passes: (row: number) => boolean): number {
  while (start < end) {
    const middle = (start + end) >>> 1;
    if (passes(middle)) start = middle + 1;
    else end = middle;
  }
  return end;
}

function consolidateRun(kernel: Kernel, batch: Batch, order: RunOrder): Batch {
  const { key, identity } = order;
  if (!identity || !batch.weights) return sortRun(kernel, batch, order);
  const signs = identity.flatMap((column) => zeroSigns(batch.columns[column]) ?? []);
  const columns = [...new Set([...key, ...identity]), ...signs.map((_, index) => batch.columns.length + index)];
  const { rows, starts } = sortIntoRuns(
    kernel,
    { ...batch, columns: [...batch.columns, ...signs] },
    ascending(columns),
  );
  const weights = new Int32Array(starts.length);
  let count = 0;
  for (let run = 0; run < starts.length; run++) {
    const end = endOf(starts, run, batch.length);
    let weight = 0;
    for (let place = starts[run]; place < end; place++) weight += weightAt(batch, rows[place]);
    if (weight === 0) continue;
    rows[count] = rows[end - 1];
    weights[count++] = weight;
  }
  return { ...inOrder(kernel, { ...batch, weights: null }, rows.subarray(0, count)), weights: weights.slice(0, count) };
}

/** Sorting takes -0.0 for 0.0, but a delete of one must leave the other. Undefined if the column has no -0.0. */
function zeroSigns(column: Column): Column | undefined {
  if (!isFloating(column.type)) return undefined;
  const read = cellReader(column);
  const isNegativeZero = (row: number): boolean => Object.is(read(row), -0);
  for (let row = 0; row < column.length; row++) {
    if (isNegativeZero(row)) return buildColumn(BOOLEAN, column.length, isNegativeZero);
  }
  return undefined;
}

/** Rows that tie keep their order. */
export function sortBy(kernel: Kernel, batch: Batch, columns: readonly number[]): Batch {
  return inOrder(kernel, batch, sortRows(kernel, batch, ascending(columns)));
}

/** It copies nothing if the rows are all those of the batch, as they lie. */
function inOrder(kernel: Kernel, batch: Batch, rows: Int32Array): Batch {
  const isSame = rows.length === batch.length && rows.every((row, place) => row === place);
  return isSame ? batch : gatherBatch(kernel, batch, rows);
}

function endOf(starts: Int32Array, run: number, rows: number): number {
  return run + 1 < starts.length ? starts[run + 1] : rows;
}
