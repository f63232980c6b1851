/**
 * Keeps rows by key, so that every delete that leaves is exactly a row that left before. Changes leave at once
 * and in the order they came, as a temporal join reads them as a history.
 *
 * State: `upsert` and `history` keep each key's row. `bag` keeps each key's rows as a queue: its ends in `queues`, and its
 * entries by position in `rows`. `unique` keeps only how many rows each key has.
 */
import { BATCH_ROWS, type Batch, type Column, pickColumns, totalWeight, weightAt } from "../batch/batch.ts";
import { concatBatches, splitBatch } from "../batch/reshape.ts";
import { rowsWhere } from "../batch/selection.ts";
import { cellReader } from "../batch/values.ts";
import { UserError } from "../errors.ts";
import { gatherBatch } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { RowStore } from "../kernel/row-store.ts";
import { getList, NO_SLOT, type Slots } from "../kernel/slots.ts";
import { type Normalize, typesOf } from "../plan/nodes.ts";
import { BIGINT, isFloating, isString, quoteName } from "../types/sql-type.ts";
import { formatValue, quoteText } from "../types/text.ts";
import type { Operator, OperatorContext } from "./operator.ts";
import { withOldValues } from "./unavailable.ts";

export function createNormalize(node: Normalize, context: OperatorContext): Operator {
  const distinct = { ...node, key: [...new Set(node.key)] };
  switch (node.mode) {
    case "upsert":
    case "history":
      return upsertNormalize(distinct, context);
    case "bag":
      return bagNormalize(distinct, context);
    case "unique":
      return uniqueNormalize(distinct, context);
  }
}

function expiry(store: RowStore, remove = (slots: Slots): void => store.remove(slots)): Partial<Operator> {
  return {
    advance(_watermarkMs, nowMs) {
      for (const slots of store.expired(nowMs)) remove(slots);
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

function upsertNormalize(node: Normalize, context: OperatorContext): Operator {
  const { kernel } = context;
  const { key, ttlMs } = node;
  const types = typesOf(node);
  const others = [...types.keys()].filter((column) => !key.includes(column));
  const store = new RowStore(kernel, { types, key, ttlMs });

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

  return {
    ...expiry(store),
    state: { rows: store },
    *push(_port, changes) {
      const rowsBefore = store.rowCount;
      const slots = store.findOrInsert(pickColumns(changes, key));
      const batch = node.fillsUnavailable ? withOldValues(kernel, store, slots, changes) : changes;
      const { sources, signs, replaced, kept, skipped } = plan(slots, batch.weights);
      const incoming = asStored(batch, slots);
      const outgoing = { length: replaced.length, columns: store.read(replaced), weights: null };
      store.write(kept, others, pickColumns(batch, others).columns);
      store.touch(kept, context.nowMs());
      if (batch.weights) {
        store.removeEmpty(slots);
        context.counters.skippedRows += skipped;
      }
      if (node.mode === "history") return yield* splitBatch(batch);
      if (!batch.weights && store.rowCount - rowsBefore === batch.length) return yield* splitBatch(incoming);
      yield* splitBatch({ ...gatherBatch(kernel, concatBatches([incoming, outgoing]), sources), weights: signs });
    },
  };
}

function bagNormalize(node: Normalize, context: OperatorContext): Operator {
  const { kernel } = context;
  const { key, ttlMs } = node;
  const types = typesOf(node);
  const others = [...types.keys()].filter((column) => !key.includes(column));
  const queues = new RowStore(kernel, {
    types: [...key.map((column) => types[column]), BIGINT],
    key: [...key.keys()],
    signedZeros: true,
    ttlMs,
  });
  const rows = new RowStore(kernel, {
    types: [...types, BIGINT],
    key: [...key, types.length],
    indexes: ttlMs === undefined ? [] : [{ group: key }],
    signedZeros: true,
  });

  /** The batch with each row's position in its queue as a last column, less the deletes that found none. */
  function positioned(batch: Batch): Batch {
    const { length } = batch;
    const slots = queues.findOrInsert(pickColumns(batch, key));
    const [values, weights] = kernel.call(() => {
      const signs = kernel.put(batch.weights);
      const head = queues.fieldOf(key.length);
      const positions = kernel.wasm.queuePositions(queues.address, head, kernel.put(slots), signs, length);
      return [kernel.bytesAt(positions, length * 8).slice(), kernel.intsAt(signs, length).slice()] as const;
    });
    queues.touch(slots, context.nowMs());
    queues.removeEmpty(slots);
    const positions: Column = { type: BIGINT, length, validity: null, values, offsets: null };
    const matched = withoutZeroWeights(kernel, { length, columns: [...batch.columns, positions], weights });
    context.counters.skippedRows += length - matched.length;
    return matched;
  }

  return {
    ...expiry(queues, (slots) => {
      rows.removeGroups({ length: slots.length, columns: queues.read(slots, queues.key) });
      queues.remove(slots);
    }),
    state: { queues, rows },
    *push(_port, all) {
      for (const units of unitChanges(kernel, all)) {
        const batch = positioned(units);
        const slots = rows.findOrInsert(pickColumns(batch, rows.key));
        const withWeight = (weight: number): Slots =>
          slots.map((slot, row) => (weightAt(batch, row) === weight ? slot : NO_SLOT));
        rows.write(withWeight(1), others, pickColumns(batch, others).columns);
        const columns = rows.read(slots, [...types.keys()]);
        rows.remove(withWeight(-1));
        if (batch.length > 0) yield { ...batch, columns };
      }
    },
  };
}

/** The batch with every weight made so many of 1 or -1, in bounded pieces. */
function* unitChanges(kernel: Kernel, batch: Batch): Generator<Batch> {
  const sources = new Int32Array(BATCH_ROWS);
  let count = 0;
  const piece = (): Batch => {
    const rows = sources.subarray(0, count);
    return { ...gatherBatch(kernel, batch, rows), weights: rows.map((row) => Math.sign(weightAt(batch, row))) };
  };
  for (let row = 0; row < batch.length; row++) {
    for (let copies = Math.abs(weightAt(batch, row)); copies > 0; copies--) {
      sources[count++] = row;
      if (count < BATCH_ROWS) continue;
      yield piece();
      count = 0;
    }
  }
  if (count > 0) yield piece();
}

function uniqueNormalize(node: Normalize, context: OperatorContext): Operator {
  const { kernel } = context;
  const fields = node.key.map((column) => node.fields[column]);
  const store = new RowStore(kernel, { types: fields.map((field) => field.type), ttlMs: node.ttlMs });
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
    ...expiry(store),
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
        const row = store.counts(store.find(keys)).findIndex((count) => count > 1);
        if (row >= 0) throw duplicateKeyError(keys, row);
      }
      suspects = [];
      return [];
    },
  };
}
