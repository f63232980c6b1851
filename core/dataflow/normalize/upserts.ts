/**
 * Turns upserts and deletes by key into inserts and deletes of whole rows.
 *
 * State: `rows`, the row of each key.
 */

import { type Batch, negate, pickColumns } from "../../batch/batch.ts";
import { concatBatches, splitBatch } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { getList, inBatches, type Slots } from "../../kernel/slots.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { isFloating } from "../../types/sql-type.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Placeholders } from "./unavailable.ts";

/** See `planUpserts` in the kernel. */
interface UpsertPlan {
  readonly sources: Int32Array;
  readonly signs: Int32Array;
  readonly replaced: Slots;
  readonly kept: Slots;
  readonly skipped: number;
}

abstract class Upserts {
  readonly state: { readonly rows: RowStore };
  protected readonly store: RowStore;
  readonly #others: readonly number[];
  readonly #placeholders: Placeholders | undefined;

  constructor(
    protected readonly node: Lowered<"normalize">,
    protected readonly context: OperatorContext,
  ) {
    const { fields, key } = node;
    this.store = new RowStore(context.kernel, tableOf(node, "rows"));
    this.state = { rows: this.store };
    this.#others = [...fields.keys()].filter((column) => !key.includes(column));
    this.#placeholders = node.fillsUnavailable ? new Placeholders(fields, key, context) : undefined;
  }

  nextTimerMs(): number | undefined {
    return this.store.nextExpiryMs();
  }

  /** The slot of each change, and the changes with the values that their source left out. */
  protected locate(changes: Batch): { readonly slots: Slots; readonly batch: Batch } {
    const slots = this.store.findOrInsert(pickColumns(changes, this.node.key));
    return { slots, batch: this.#placeholders?.filledByKey(changes, this.store, slots) ?? changes };
  }

  protected plan(slots: Slots, weights: Int32Array | null): UpsertPlan {
    const { kernel } = this.context;
    const { length } = slots;
    return kernel.call(() => {
      const [sources, signs, replaced] = [2 * length, 2 * length, length + 1].map((ints) =>
        kernel.wasm.scratch(ints * 4),
      );
      const ids = kernel.put(slots);
      const matched = kernel.put(weights);
      const changes = kernel.wasm.planUpserts(ids, matched, length, sources, signs, replaced);
      return {
        sources: kernel.intsAt(sources, changes).slice(),
        signs: kernel.intsAt(signs, changes).slice(),
        replaced: getList(kernel, replaced),
        kept: kernel.intsAt(ids, length).slice(),
        skipped: weights ? kernel.intsAt(matched, length).filter((weight) => weight === 0).length : 0,
      };
    });
  }

  /** Writes the rows that the plan keeps. */
  protected apply(batch: Batch, slots: Slots, { kept, skipped }: UpsertPlan): void {
    const { store, context } = this;
    store.write(kept, this.#others, pickColumns(batch, this.#others).columns);
    store.touch(kept, context.nowMs());
    if (batch.weights) store.removeEmpty(slots);
    context.counters.skippedRows += skipped;
  }

  protected rowsIn(slots: Slots): Batch {
    return { length: slots.length, columns: this.store.read(slots), weights: null };
  }

  protected expire(nowMs: number): void {
    for (const slots of this.store.expired(nowMs)) this.store.remove(slots);
  }
}

/** It holds its inserts until the flush, so a row that is replaced before then costs the operators above it nothing. */
export class LatestRows extends Upserts implements Operator {
  /** The slots whose rows have yet to be emitted, which are marked. A row that is removed loses its mark. */
  readonly #entered: Slots[] = [];

  push(_port: number, changes: Batch): Iterable<Batch> {
    const { slots, batch } = this.locate(changes);
    const entered = this.store.mark(slots);
    const counts = this.store.counts(entered);
    const emitted = rowsWhere(entered.length, (row) => counts[row] > 0);
    const withdrawn = this.rowsIn(pick(entered, emitted));
    if (entered.length > 0) this.#entered.push(entered);
    this.apply(batch, slots, this.plan(slots, batch.weights));
    return splitBatch(negate(withdrawn));
  }

  *advance(_watermarkMs: number, nowMs: number): Iterable<Batch> {
    if ((this.nextTimerMs() ?? Infinity) > nowMs) return;
    yield* this.flush();
    this.expire(nowMs);
  }

  *flush(): Iterable<Batch> {
    for (const piece of inBatches(this.#entered.splice(0))) {
      const slots = this.store.unmark(piece);
      if (slots.length > 0) yield this.rowsIn(slots);
    }
  }

  releaseSlots(): Iterable<Batch> {
    return this.flush();
  }
}

/** Changes leave at once and in the order they came, as a temporal join reads them as a history. */
export class EachUpsert extends Upserts implements Operator {
  *push(_port: number, changes: Batch): Iterable<Batch> {
    const rowsBefore = this.store.rowCount;
    const { slots, batch } = this.locate(changes);
    const plan = this.plan(slots, batch.weights);
    const [incoming, outgoing] = [this.#asStored(batch, slots), this.rowsIn(plan.replaced)];
    this.apply(batch, slots, plan);
    if (this.node.variant === "history") return yield* splitBatch(batch);
    if (!batch.weights && this.store.rowCount - rowsBefore === batch.length) return yield* splitBatch(incoming);
    const rows = gatherBatch(this.context.kernel, concatBatches([incoming, outgoing]), plan.sources);
    yield* splitBatch({ ...rows, weights: plan.signs });
  }

  advance(_watermarkMs: number, nowMs: number): Iterable<Batch> {
    this.expire(nowMs);
    return [];
  }

  releaseSlots(): Iterable<Batch> {
    return [];
  }

  /** A key of -0.0 is kept as 0.0, so it must leave as that too. */
  #asStored(batch: Batch, slots: Slots): Batch {
    const columns = batch.columns.map((column, index) =>
      isFloating(column.type) && this.node.key.includes(index) ? this.store.read(slots, [index])[0] : column,
    );
    return { length: batch.length, columns, weights: null };
  }
}
