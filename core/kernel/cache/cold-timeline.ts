/**
 * Finds evicted rows by their time. Each eviction puts the keys aside in order of time, in pieces, and memory keeps only the
 * time at which each piece starts. A piece is never corrected: a key whose row has since gone or moved costs one needless load.
 * A restart knows only the earliest time, and reads the table to make the pieces when that time comes.
 */
import { BATCH_ROWS, type Batch, byteSize, type Column, pickColumns } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import { concatBatches, sliceBatch } from "../../batch/reshape.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { gatherBatch } from "../gather.ts";
import type { RowIndex } from "../row-index.ts";
import type { RowStore } from "../row-store.ts";
import { type Keys, NO_KEY, NO_SLOT } from "../slots.ts";
import { sortRows } from "../sort.ts";
import type { Stashed } from "../stored-state.ts";
import { firstAfter } from "../timeline.ts";
import type { Budget } from "./budget.ts";

/** With more keys than this for each row, reading the table again is cheaper than keeping them. */
const MOST_KEYS_PER_ROW = 4;
/** How many bytes of keys are sorted at once. Sorting takes several times as many. */
const MOST_SORTED_BYTES = 64 << 20;
const SORTED_SHARE = 1 / 16;

interface Piece {
  /** Infinity if its rows have no time. */
  readonly fromMs: number;
  readonly length: number;
  readonly keys: Stashed;
}

export class ColdTimeline {
  /** The earliest is last. */
  #pieces: Piece[] = [];
  #keyCount = 0;
  /** Rows that are in no piece may have this time or a later one. */
  unreadFromMs = Infinity;

  constructor(
    private readonly store: RowStore,
    private readonly index: RowIndex,
    private readonly budget: Budget,
  ) {}

  get earliestMs(): number {
    return Math.min(this.unreadFromMs, this.#pieces.at(-1)?.fromMs ?? Infinity);
  }

  /** Of all rows, those in memory too. The rows that an operator has passed are due again after a restart, and their times are lost. */
  get earliestOfAllMs(): number {
    const { store, index } = this;
    if (index.shape.passedMs) return -Infinity;
    const [first] = index.first(index.residentGroups(NO_KEY));
    const [residentMs] = first === NO_SLOT ? [Infinity] : timesOf(store.read(Int32Array.of(first), [this.#column])[0]);
    return Math.min(this.earliestMs, Number.isNaN(residentMs) ? Infinity : residentMs);
  }

  get isMostlyStale(): boolean {
    return this.#keyCount > MOST_KEYS_PER_ROW * this.store.rowCount + BATCH_ROWS;
  }

  hasRowsUpTo(timeMs: number): boolean {
    return this.#pieces.length > 0 && this.earliestMs <= timeMs;
  }

  addResidentRows(): void {
    const { store, index } = this;
    for (const { slots } of index.walk(firstAfter(index, store.types[this.#column], this.#passedMs))) {
      const [fromMs] = timesOf(store.read(slots.subarray(0, 1), [this.#column])[0]);
      this.#add({ length: slots.length, columns: store.read(slots, store.key), weights: null }, fromMs);
    }
    this.#sortPieces();
  }

  /** Starts again from all the cold rows, as a checkpoint has them. */
  rebuild(rows: Iterable<Batch>): void {
    this.clear();
    const mostBytes = Math.min(MOST_SORTED_BYTES, this.budget.storage.budgetBytes * SORTED_SHARE);
    let [waiting, bytes]: [Batch[], number] = [[], 0];
    for (const batch of rows) {
      waiting.push(pickColumns(batch, [...this.store.key, this.#column]));
      bytes += byteSize(waiting[waiting.length - 1]);
      if (bytes <= mostBytes) continue;
      this.#addInOrder(concatBatches(waiting));
      [waiting, bytes] = [[], 0];
    }
    if (waiting.length > 0) this.#addInOrder(concatBatches(waiting));
    this.#sortPieces();
  }

  takeEarliest(): Keys | undefined {
    const piece = this.#pieces.pop();
    if (!piece) return undefined;
    const keys = piece.keys.read();
    piece.keys.drop();
    this.#keyCount -= piece.length;
    return keys;
  }

  clear(): void {
    for (const { keys } of this.#pieces.splice(0)) keys.drop();
    this.#keyCount = 0;
    this.unreadFromMs = Infinity;
  }

  get #column(): number {
    return this.index.shape.order[0].column;
  }

  get #passedMs(): number {
    return this.index.shape.passedMs?.() ?? -Infinity;
  }

  /** Takes keys, with their time as a last column. */
  #addInOrder(timed: Batch): void {
    const { kernel } = this.budget;
    const column = this.store.key.length;
    const [timesMs, passedMs] = [timesOf(timed.columns[column]), this.#passedMs];
    const sorted = sortRows(kernel, timed, [{ ...this.index.shape.order[0], column }]);
    const rows = sorted.filter((row) => !(timesMs[row] <= passedMs));
    const keys = gatherBatch(kernel, { ...timed, columns: timed.columns.slice(0, column) }, rows);
    for (let start = 0; start < rows.length; start += BATCH_ROWS) {
      this.#add(sliceBatch(keys, start, Math.min(rows.length, start + BATCH_ROWS)), timesMs[rows[start]]);
    }
  }

  #add(keys: Batch, fromMs: number): void {
    const { length } = keys;
    this.#pieces.push({
      fromMs: Number.isNaN(fromMs) ? Infinity : fromMs,
      length,
      keys: this.budget.storage.stash(keys),
    });
    this.#keyCount += length;
  }

  #sortPieces(): void {
    this.#pieces.sort((a, b) => Number(a.fromMs < b.fromMs) - Number(a.fromMs > b.fromMs));
  }
}

/** A TTL keeps its times as numbers. */
function timesOf(column: Column): Float64Array {
  return column.type.kind === "BIGINT" ? integersOf(column) : millisecondsOf(column);
}
