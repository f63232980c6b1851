/**
 * Keeps rows by key, so that every delete that leaves is exactly a row that left before. Changes leave at once
 * and in the order they came, as a temporal join reads them as a history. Only `latest` holds its inserts until the flush,
 * so that a row which is replaced before then costs the operators above it nothing.
 *
 * State: `latest`, `upsert` and `history` keep each key's row. `unique` keeps only how many rows each key has.
 * `bag` is in `bag-normalize.ts`.
 */

import { type Batch, negate, pickColumns, totalWeight } from "../../batch/batch.ts";
import { concatBatches, splitBatch } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { getList, inBatches, type Slots } from "../../kernel/slots.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { isFloating, isString, quoteName } from "../../types/sql-type.ts";
import { formatValue, quoteText } from "../../types/text.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { bagNormalize } from "./bag-normalize.ts";
import { Placeholders } from "./unavailable.ts";

export function createNormalize(node: Lowered<"normalize">, context: OperatorContext): Operator {
  switch (node.variant) {
    case "latest":
    case "upsert":
    case "history":
      return upsertNormalize(node, context);
    case "bag":
      return bagNormalize(node, context);
    case "unique":
      return uniqueNormalize(node, context);
  }
}

/** What the variants with one table have in common. */
function upkeep(store: RowStore): Partial<Operator> {
  return {
    releaseSlots: () => [],
    advance(_watermarkMs, nowMs) {
      for (const slots of store.expired(nowMs)) store.remove(slots);
      return [];
    },
    nextTimerMs: () => store.nextExpiryMs(),
  };
}

function withoutZeroWeights(kernel: Kernel, batch: Batch): Batch {
  const { weights, length } = batch;
  if (!weights?.includes(0)) return batch;
  return gatherBatch(
    kernel,
    batch,
    rowsWhere(length, (row) => weights[row] !== 0),
  );
}

/** See `planUpserts` in the kernel. */
interface UpsertPlan {
  readonly sources: Int32Array;
  readonly signs: Int32Array;
  readonly replaced: Slots;
  readonly kept: Slots;
  readonly skipped: number;
}

function upsertNormalize(node: Lowered<"normalize">, context: OperatorContext): Operator {
  const { kernel } = context;
  const { key } = node;
  const others = [...node.fields.keys()].filter((column) => !key.includes(column));
  const store = new RowStore(kernel, tableOf(node, "rows"));
  const placeholders = node.fillsUnavailable ? new Placeholders(node.fields, key, context) : undefined;

  function plan(slots: Slots, weights: Int32Array | null): UpsertPlan {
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

  /** A key of -0.0 is kept as 0.0, so it must leave as that too. */
  function asStored(batch: Batch, slots: Slots): Batch {
    const columns = batch.columns.map((column, index) =>
      isFloating(column.type) && key.includes(index) ? store.read(slots, [index])[0] : column,
    );
    return { length: batch.length, columns, weights: null };
  }

  /** Writes the rows that the plan keeps. */
  function apply(batch: Batch, slots: Slots, { kept, skipped }: UpsertPlan): void {
    store.write(kept, others, pickColumns(batch, others).columns);
    store.touch(kept, context.nowMs());
    if (batch.weights) store.removeEmpty(slots);
    context.counters.skippedRows += skipped;
  }

  const rowsIn = (slots: Slots): Batch => ({ length: slots.length, columns: store.read(slots), weights: null });

  /** The slots whose rows have yet to be emitted, which are marked. A row that is removed loses its mark. */
  const entered: Slots[] = [];

  function* emitEntered(): Generator<Batch> {
    for (const piece of inBatches(entered.splice(0))) {
      const slots = store.unmark(piece);
      if (slots.length > 0) yield rowsIn(slots);
    }
  }

  const holding: Operator = {
    state: { rows: store },
    push(_port, changes) {
      const slots = store.findOrInsert(pickColumns(changes, key));
      const batch = placeholders?.filledByKey(changes, store, slots) ?? changes;
      const marked = store.mark(slots);
      const counts = store.counts(marked);
      const withdrawn = rowsIn(
        pick(
          marked,
          rowsWhere(marked.length, (row) => counts[row] > 0),
        ),
      );
      if (marked.length > 0) entered.push(marked);
      apply(batch, slots, plan(slots, batch.weights));
      return splitBatch(negate(withdrawn));
    },
    *advance(_watermarkMs, nowMs) {
      if ((store.nextExpiryMs() ?? Infinity) > nowMs) return;
      yield* emitEntered();
      for (const slots of store.expired(nowMs)) store.remove(slots);
    },
    flush: emitEntered,
    releaseSlots: emitEntered,
    nextTimerMs: () => store.nextExpiryMs(),
  };
  if (node.variant === "latest") return holding;

  return {
    ...upkeep(store),
    state: { rows: store },
    *push(_port, changes) {
      const rowsBefore = store.rowCount;
      const slots = store.findOrInsert(pickColumns(changes, key));
      const batch = placeholders?.filledByKey(changes, store, slots) ?? changes;
      const planned = plan(slots, batch.weights);
      const { sources, signs, replaced } = planned;
      const [incoming, outgoing] = [asStored(batch, slots), rowsIn(replaced)];
      apply(batch, slots, planned);
      if (node.variant === "history") return yield* splitBatch(batch);
      if (!batch.weights && store.rowCount - rowsBefore === batch.length) return yield* splitBatch(incoming);
      yield* splitBatch({ ...gatherBatch(kernel, concatBatches([incoming, outgoing]), sources), weights: signs });
    },
  };
}

function uniqueNormalize(node: Lowered<"normalize">, context: OperatorContext): Operator {
  const { kernel } = context;
  const fields = node.key.map((column) => node.fields[column]);
  const store = new RowStore(kernel, tableOf(node, "keys"));
  /** Keys that have had two rows since the flush. A later delete may yet put that right. */
  let suspects: Batch[] = [];

  function duplicateKeyError(keys: Batch, row: number): UserError {
    const values = keys.columns.map((column) => {
      const value = cellReader(column)(row);
      const text = value === null ? "NULL" : formatValue(value, column.type, context.timeZone);
      return value !== null && isString(column.type) ? quoteText(text) : text;
    });
    const names = fields.map((field) => quoteName(field.name));
    return new UserError(
      `The query gives more than one row for the primary key (${names.join(", ")}) = (${values.join(", ")}).`,
    );
  }

  return {
    ...upkeep(store),
    state: { keys: store },
    push(_port, batch) {
      const keys = pickColumns(batch, node.key);
      const slots = store.findOrInsert(keys);
      const applied = { ...batch, weights: store.applyCounts(slots, batch.weights) };
      const counts = store.counts(slots);
      const repeated = rowsWhere(batch.length, (row) => counts[row] > 1);
      if (repeated.length > 0) suspects.push(gatherBatch(kernel, keys, repeated));
      store.touch(slots, context.nowMs());
      store.removeEmpty(slots);
      context.counters.skippedRows += totalWeight(applied) - totalWeight(batch);
      return splitBatch(batch.weights ? withoutZeroWeights(kernel, applied) : batch);
    },
    flush() {
      for (const keys of suspects) {
        store.cold?.trim();
        const row = store.counts(store.find(keys)).findIndex((count) => count > 1);
        if (row >= 0) throw duplicateKeyError(keys, row);
      }
      suspects = [];
      return [];
    },
  };
}
