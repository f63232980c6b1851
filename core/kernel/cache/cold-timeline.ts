/**
 * Finds evicted rows by their time. Each eviction puts the keys aside in order of time, in pieces, and memory keeps only the
 * time at which each piece starts. A piece is never corrected: a key whose row has since gone or moved costs one needless load.
 */
import { BATCH_ROWS, type Column } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import { millisecondsOf } from "../../batch/times.ts";
import type { RowIndex } from "../row-index.ts";
import type { RowStore } from "../row-store.ts";
import type { Keys } from "../slots.ts";
import type { Stashed, StateStorage } from "../stored-state.ts";
import { firstAfter } from "../timeline.ts";

/** With more keys than this for each row, reading the table again is cheaper than keeping them. */
const MOST_KEYS_PER_ROW = 4;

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

  constructor(
    private readonly store: RowStore,
    private readonly index: RowIndex,
    private readonly storage: StateStorage,
  ) {}

  get earliestMs(): number {
    return this.#pieces.at(-1)?.fromMs ?? Infinity;
  }

  get isMostlyStale(): boolean {
    return this.#keyCount > MOST_KEYS_PER_ROW * this.store.rowCount + BATCH_ROWS;
  }

  hasRowsUpTo(timeMs: number): boolean {
    return this.#pieces.length > 0 && this.earliestMs <= timeMs;
  }

  addResidentRows(): void {
    const { store, index } = this;
    const [{ column }] = index.shape.order;
    const first = firstAfter(index, store.types[column], index.shape.passedMs?.() ?? -Infinity);
    for (const { slots } of index.walk(first)) {
      const { length } = slots;
      const [timeMs] = timesOf(store.read(slots.subarray(0, 1), [column])[0]);
      const keys = this.storage.stash({ length, columns: store.read(slots, store.key), weights: null });
      this.#pieces.push({ fromMs: Number.isNaN(timeMs) ? Infinity : timeMs, length, keys });
      this.#keyCount += length;
    }
    this.#pieces.sort((a, b) => Number(a.fromMs < b.fromMs) - Number(a.fromMs > b.fromMs));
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
  }
}

/** A TTL keeps its times as numbers. */
function timesOf(column: Column): Float64Array {
  return column.type.kind === "BIGINT" ? integersOf(column) : millisecondsOf(column);
}
