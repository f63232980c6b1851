/** The rows that a running OVER has listed since its flush, which it then takes in their partitions' order. */
import { BATCH_ROWS } from "../../batch/batch.ts";
import { pick, rowsByBucket } from "../../batch/selection.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, inBatches, NO_SLOT, putOrder, type Slots } from "../../kernel/slots.ts";
import { sortRows } from "../../kernel/sort.ts";
import type { SortKey } from "../../types/sort-key.ts";

/** Partitions are sorted in lots of about so many rows, which bounds the memory for it. */
const LOT_ROWS = 32 * BATCH_ROWS;
/** A larger lot, as of one hot partition, is left as it came. */
const MOST_SORTED_ROWS = 32 * LOT_ROWS;
const GOLDEN_RATIO = 0x9e3779b1;

/** Entries, and the head of each. */
export interface Listed {
  readonly entries: Slots;
  readonly heads: Slots;
}

export class Arrivals {
  readonly #entries: Slots[] = [];
  readonly #heads: Slots[] = [];
  #areInOrder = true;

  constructor(
    private readonly kernel: Kernel,
    private readonly store: RowStore,
    private readonly order: readonly SortKey[],
  ) {}

  add({ entries, heads }: Listed): void {
    const previous = this.#entries.at(-1)?.at(-1) ?? NO_SLOT;
    this.#areInOrder &&= this.#ascend(previous === NO_SLOT ? entries : concatSlots([Int32Array.of(previous), entries]));
    this.#entries.push(entries);
    this.#heads.push(heads);
  }

  /** In bounded pieces. The caller may remove the entries of each. */
  *take(): Generator<Listed> {
    const [entries, heads, areInOrder] = [this.#entries.splice(0), this.#heads.splice(0), this.#areInOrder];
    this.#areInOrder = true;
    if (areInOrder) return yield* inPieces(entries, heads);
    const all = { entries: concatSlots(entries), heads: concatSlots(heads) };
    const lots = Math.ceil(all.heads.length / LOT_ROWS);
    const lotOf = (row: number): number => (((Math.imul(all.heads[row], GOLDEN_RATIO) >>> 8) * lots) / 2 ** 24) | 0;
    for (const lot of rowsByBucket(all.heads.length, lots, lotOf)) {
      const rows = lot.length > MOST_SORTED_ROWS ? lot : pick(lot, this.#sorted(pick(all.entries, lot)));
      yield* inPieces([pick(all.entries, rows)], [pick(all.heads, rows)]);
    }
  }

  #ascend(entries: Slots): boolean {
    const { kernel, store } = this;
    const byField = this.order.map((key) => ({ ...key, column: store.fieldOf(key.column) }));
    return kernel.call(() =>
      Boolean(kernel.wasm.areInOrder(store.address, putOrder(kernel, byField), kernel.put(entries), entries.length)),
    );
  }

  #sorted(entries: Slots): Int32Array {
    const columns = this.store.read(
      entries,
      this.order.map((key) => key.column),
    );
    const order = this.order.map((key, column) => ({ ...key, column }));
    return sortRows(this.kernel, { length: entries.length, columns, weights: null }, order);
  }
}

function* inPieces(entries: readonly Slots[], heads: readonly Slots[]): Generator<Listed> {
  const ofHeads = inBatches(heads);
  for (const piece of inBatches(entries)) yield { entries: piece, heads: ofHeads.next().value };
}
