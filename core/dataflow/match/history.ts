/**
 * What a search has decided, kept so that a change can undo it: the rows, and the matches. The last column of both is the time at
 * which they were decided. A change leaves all alone that was decided before its own time.
 */
import { type Batch, negate, pickColumns } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { timestampColumn } from "../../batch/times.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { type Keys, NO_SLOT } from "../../kernel/slots.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import { MATCH_TIME } from "../../physical/operators/match.ts";
import { ascending } from "../../types/sort-key.ts";
import { scanUpTo } from "../operator/expiry.ts";
import { weighted } from "../operator/weights.ts";

export class History {
  readonly decided: RowStore;
  readonly matches: RowStore;

  constructor(
    private readonly kernel: Kernel,
    decided: StateSchema,
    matches: StateSchema,
  ) {
    [this.decided, this.matches] = [decided, matches].map((schema) => {
      const order = ascending([schema.types.length - 1]);
      return new RowStore(kernel, { ...schema, indexes: [{ group: schema.shardKey ?? [], order, isHeadLast: true }] });
    });
  }

  /** Adds those whose time is not NaN. */
  addRows(rows: Batch, decidedMs: Float64Array): void {
    const decided = rowsWhere(rows.length, (row) => !Number.isNaN(decidedMs[row]));
    const columns = [
      ...gatherColumns(this.kernel, rows.columns, decided),
      timestampColumn(MATCH_TIME, decidedMs.filter(Number.isFinite)),
    ];
    this.decided.cold?.trim();
    this.decided.add({ length: decided.length, columns, weights: null });
  }

  addMatches(matches: Batch): void {
    this.matches.cold?.trim();
    this.matches.add(matches);
  }

  /** Removes and returns the rows of each partition that were decided at or after its time. No partition comes twice. */
  *takeRows(keys: Keys, fromMs: Float64Array): Generator<Batch> {
    for (const rows of this.#take(this.decided, keys, fromMs))
      yield pickColumns(rows, [...rows.columns.keys()].slice(0, -1));
  }

  /** The same for the matches, which come as deletes. */
  takeMatches(keys: Keys, fromMs: Float64Array): Batch[] {
    return [...this.#take(this.matches, keys, fromMs)].map(negate);
  }

  forget(timeMs: number): void {
    for (const store of [this.decided, this.matches]) {
      for (const slots of scanUpTo(store, timeColumnOf(store), timeMs)) store.remove(slots);
    }
  }

  *#take(store: RowStore, keys: Keys, fromMs: Float64Array): Generator<Batch> {
    const [index] = store.indexes;
    const bounds = [timestampColumn(store.types[timeColumnOf(store)], fromMs)];
    store.cold?.trim();
    const groups = index.findHeads(keys, index.headTo("<", bounds));
    const starts = index.seek(groups, ">=", bounds).filter((slot) => slot !== NO_SLOT);
    for (const { slots } of index.walk(starts)) {
      yield* weighted(this.kernel, store.read(slots), store.counts(slots));
      store.remove(slots);
    }
  }
}

function timeColumnOf(store: RowStore): number {
  return store.countColumn - 1;
}
