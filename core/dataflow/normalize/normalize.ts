/**
 * Keeps rows by key, so that every delete that leaves is exactly a row that left before.
 *
 * State: `unique` keeps only how many rows each key has. The other variants are in `upserts.ts` and `bag-normalize.ts`.
 */

import { type Batch, pickColumns, totalWeight } from "../../batch/batch.ts";
import { splitBatch } from "../../batch/reshape.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { isString, quoteName } from "../../types/sql-type.ts";
import { formatValue, quoteText } from "../../types/text.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { bagNormalize } from "./bag-normalize.ts";
import { EachUpsert, LatestRows } from "./upserts.ts";

export function createNormalize(node: Lowered<"normalize">, context: OperatorContext): Operator {
  switch (node.variant) {
    case "latest":
      return new LatestRows(node, context);
    case "upsert":
    case "history":
      return new EachUpsert(node, context);
    case "bag":
      return bagNormalize(node, context);
    case "unique":
      return uniqueNormalize(node, context);
  }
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
    state: { keys: store },
    releaseSlots: () => [],
    advance(_watermarkMs, nowMs) {
      for (const slots of store.expired(nowMs)) store.remove(slots);
      return [];
    },
    nextTimerMs: () => store.nextExpiryMs(),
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
