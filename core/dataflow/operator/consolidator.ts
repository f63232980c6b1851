import type { Batch } from "../../batch/batch.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { SqlType } from "../../types/sql-type.ts";
import { weighted } from "./weights.ts";

/** Sums changes in any order, so that a row which comes and goes is never seen. It is emptied by every flush. */
export class Consolidator {
  #store: RowStore | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly types: readonly SqlType[],
  ) {}

  get isEmpty(): boolean {
    return this.#store === undefined;
  }

  add(batch: Batch): void {
    this.#store ??= new RowStore(this.kernel, { types: this.types, signedZeros: true });
    this.#store.addCounts(this.#store.findOrInsert(batch), batch.weights);
  }

  /** The deletes, then the inserts. */
  *take(): Generator<Batch> {
    const store = this.#store;
    if (!store) return;
    this.#store = undefined;
    for (const sign of [-1, 1]) {
      for (const page of store.scan()) {
        const counts = store.counts(page);
        const slots = pick(
          page,
          rowsWhere(page.length, (row) => counts[row] * sign > 0),
        );
        if (slots.length > 0) yield* weighted(this.kernel, store.read(slots), store.counts(slots));
      }
    }
    store.release();
  }
}
