/**
 * Consolidates changes that are kept in runs sorted by key. A merge holds one batch of each run at a time,
 * so its memory does not grow with the table.
 */
import { type Batch, type Column, pickColumns, weightAt } from "../batch/batch.ts";
import { concatBatches, sliceBatch } from "../batch/reshape.ts";
import { buildColumn, cellReader } from "../batch/values.ts";
import { gatherBatch } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { runStarts, sortRows } from "../kernel/sort.ts";
import { ascending } from "../types/sort-key.ts";
import { BOOLEAN, isFloating } from "../types/sql-type.ts";
import { compareValues, type Row } from "../types/value.ts";

export interface RunOrder {
  readonly key: readonly number[];
  /** The columns by which a delete finds its insert; null for upserts, where the last change to a key wins. */
  readonly identity: readonly number[] | null;
}

/** Rows with one key keep their order, so a run still serves as a changelog. */
export function sortRun(kernel: Kernel, batch: Batch, { key, identity }: RunOrder): Batch {
  const sorted = sortBy(kernel, batch, key);
  if (identity) return sorted;
  const latest = lastOfEachKey(kernel, sorted, key);
  return { ...latest, weights: latest.weights?.map(Math.sign) ?? null };
}

/** One run from several, which come oldest first. Deletes that meet no insert remain. */
export async function* mergeRuns(
  kernel: Kernel,
  runs: readonly AsyncIterable<Batch>[],
  order: RunOrder,
): AsyncGenerator<Batch> {
  const cursors = runs.map((run) => new Cursor(run[Symbol.asyncIterator](), order.key));
  try {
    for (const cursor of cursors) await cursor.extend();
    for (;;) {
      // Every run has all its rows below the least of the last keys in hand.
      let limiting: Cursor | undefined;
      for (const cursor of cursors) {
        if (cursor.lastKey && (!limiting || compareValues(cursor.lastKey, limiting.lastKey) < 0)) limiting = cursor;
      }
      const parts = cursors.flatMap((cursor) => cursor.takeBelow(limiting?.lastKey ?? null));
      const merged = parts.length > 0 && consolidateRun(kernel, concatBatches(parts), order);
      if (merged && merged.length > 0) yield merged;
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
    const next = await this.batches.next();
    this.lastKey = null;
    if (next.done) return;
    const rows = concatBatches([...this.takeBelow(null), next.value]);
    const readers = this.key.map((column) => cellReader(rows.columns[column]));
    this.#rows = rows;
    this.#taken = 0;
    this.#keyAt = (row) => readers.map((read) => read(row));
    this.lastKey = this.#keyAt(rows.length - 1);
  }

  /** The rows in hand whose keys are below `bound`, or with null all of them. */
  takeBelow(bound: Row | null): Batch[] {
    if (!this.#rows) return [];
    const start = this.#taken;
    let end = this.#rows.length;
    for (let low = start; bound && low < end; ) {
      const middle = (low + end) >>> 1;
      if (compareValues(this.#keyAt(middle), bound) < 0) low = middle + 1;
      else end = middle;
    }
    this.#taken = end;
    return end > start ? [sliceBatch(this.#rows, start, end)] : [];
  }
}

function consolidateRun(kernel: Kernel, batch: Batch, order: RunOrder): Batch {
  const { key, identity } = order;
  if (!identity || !batch.weights) return sortRun(kernel, batch, order);
  const signs = identity.flatMap((column) => zeroSigns(batch.columns[column]) ?? []);
  const columns = [...new Set([...key, ...identity]), ...signs.map((_, index) => batch.columns.length + index)];
  const sorted = sortBy(kernel, { ...batch, columns: [...batch.columns, ...signs] }, columns);
  const starts = runStarts(kernel, sorted, columns);
  const rows = new Int32Array(starts.length);
  const weights = new Int32Array(starts.length);
  let count = 0;
  for (let run = 0; run < starts.length; run++) {
    const end = run + 1 < starts.length ? starts[run + 1] : sorted.length;
    let weight = 0;
    for (let row = starts[run]; row < end; row++) weight += weightAt(sorted, row);
    if (weight === 0) continue;
    rows[count] = end - 1;
    weights[count++] = weight;
  }
  const kept = gatherBatch(kernel, pickColumns(sorted, [...batch.columns.keys()]), rows.subarray(0, count));
  return { ...kept, weights: weights.slice(0, count) };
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
  const rows = sortRows(kernel, batch, ascending(columns));
  return rows.every((row, place) => row === place) ? batch : gatherBatch(kernel, batch, rows);
}

function lastOfEachKey(kernel: Kernel, sorted: Batch, key: readonly number[]): Batch {
  const starts = runStarts(kernel, sorted, key);
  if (starts.length === sorted.length) return sorted;
  const lasts = starts.map((_, run) => (run + 1 < starts.length ? starts[run + 1] : sorted.length) - 1);
  return gatherBatch(kernel, sorted, lasts);
}
