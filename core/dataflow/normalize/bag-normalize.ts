/**
 * The `bag` mode of Normalize. A key has any number of rows, and a delete takes the oldest.
 *
 * State: each key's rows are a queue, with its ends in `queues` and its entries by position in `rows`.
 */

import { BATCH_ROWS, type Batch, type Column, pickColumns, weightAt } from "../../batch/batch.ts";
import { concatBatches, sliceBatch } from "../../batch/reshape.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { rowsOf } from "../../batch/values.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { NO_SLOT, type Slots } from "../../kernel/slots.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { ascending } from "../../types/sort-key.ts";
import { BIGINT, isString } from "../../types/sql-type.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { PartialDeletes } from "./partial-deletes.ts";
import { Placeholders } from "./unavailable.ts";

export function bagNormalize(node: Lowered<"normalize">, context: OperatorContext): Operator {
  const { kernel } = context;
  const { key, ttlMs, fields, uncheckedData: data } = node;
  const types = typesOf(node);
  const others = [...types.keys()].filter((column) => !key.includes(column));
  // Names and numbers, such as a file's or a partition's, may say where a row belongs. Times and offsets do not.
  const names = others.filter((column) => isString(types[column]) || types[column].kind === "INT");
  // A map, such as the headers, may too. It may also differ in every record, so it counts only where nothing else does.
  const maps = others.filter((column) => types[column].kind === "MAP");
  const places = !data ? [] : names.length > 0 ? names : maps;
  const queues = new RowStore(kernel, tableOf(node, "queues"));
  const byKey = { group: key, order: places.length > 0 ? ascending([...places, types.length]) : [] };
  const indexes = ttlMs !== undefined || places.length > 0 ? [byKey] : [];
  const rows = new RowStore(kernel, { ...tableOf(node, "rows"), indexes });
  const placeholders = data && new Placeholders(fields, others, context);
  const partialDeletes =
    data && context.lossyValues !== "flink" && new PartialDeletes(kernel, rows, fields, { matched: key, data });

  /** The batch with each row's position in its queue as a last column. A delete that found none has the weight 0. */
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
    return { length, columns: [...batch.columns, positions], weights };
  }

  /** A row from a delete's own place changes entries with the oldest of its queue. Returns whether any row did. */
  function preferOwnRows(batch: Batch, slots: Slots): boolean {
    const [index] = rows.indexes;
    const groups = index.groupsOf(slots);
    const sizes = index.sizes(groups);
    const arrivals = arrivalsOf(batch, slots);
    let hasMoved = false;
    for (const row of rowsWhere(batch.length, (at) => weightAt(batch, at) < 0 && sizes[at] > 1)) {
      const bounds = sliceBatch(pickColumns(batch, [...places, types.length]), row, row + 1).columns;
      const [own] = index.seek(groups.subarray(row, row + 1), ">=", bounds);
      if (own === NO_SLOT || own === slots[row] || (arrivals.get(own) ?? -1) > row) continue;
      const [wanted, found] = [bounds.slice(0, -1), rows.read(Int32Array.of(own), places)].map((columns) =>
        rowsOf({ length: 1, columns, weights: null }),
      );
      if (!Bun.deepEquals(wanted, found)) continue;
      rows.write(Int32Array.of(slots[row], own), others, rows.read(Int32Array.of(own, slots[row]), others));
      hasMoved = true;
    }
    return hasMoved;
  }

  return {
    state: { queues, rows },
    *push(_port, changes) {
      for (const units of unitChanges(kernel, placeholders?.filledFromOldRows(changes) ?? changes)) {
        const all = positioned(units);
        if (ttlMs === undefined && !units.weights?.includes(-1)) {
          // Each position is new, so a load of inserts looks nothing up.
          const appended = rows.append({ ...all, weights: new Int32Array(all.length) });
          if (indexes.length > 0) rows.index(appended);
          yield units;
          continue;
        }
        const matched = rowsWhere(all.length, (row) => weightAt(all, row) !== 0);
        const batch = matched.length < all.length ? gatherBatch(kernel, all, matched) : all;
        const slots = rows.findOrInsert(pickColumns(batch, rows.key));
        const withWeight = (weight: number): Slots =>
          slots.map((slot, row) => (weightAt(batch, row) === weight ? slot : NO_SLOT));
        rows.write(withWeight(1), others, pickColumns(batch, others).columns);
        const hasMoved = places.length > 0 && preferOwnRows(batch, slots);
        const kept = { ...batch, columns: rows.read(slots, [...types.keys()]) };
        const output = hasMoved ? withInsertsOf(kernel, pickColumns(batch, [...types.keys()]), kept) : kept;
        rows.remove(withWeight(-1));
        context.counters.skippedRows += all.length - batch.length;
        if (partialDeletes && batch.length < all.length) {
          const unmatched = rowsWhere(all.length, (row) => weightAt(all, row) === 0);
          partialDeletes.check(all, unmatched, arrivalsOf(batch, slots, matched));
        }
        if (batch.length > 0) yield output;
      }
    },
    advance(_watermarkMs, nowMs) {
      for (const slots of queues.expired(nowMs)) {
        rows.removeGroups({ length: slots.length, columns: queues.read(slots, queues.key) });
        queues.remove(slots);
      }
      return [];
    },
    releaseSlots: () => [],
    nextTimerMs: () => queues.nextExpiryMs(),
  };
}

/** The inserts of one batch and the deletes of another, which has the same weights. */
function withInsertsOf(kernel: Kernel, inserts: Batch, deletes: Batch): Batch {
  const { length } = inserts;
  const rows = Int32Array.from({ length }, (_, row) => (weightAt(inserts, row) > 0 ? row : length + row));
  return gatherBatch(kernel, concatBatches([inserts, deletes]), rows);
}

/** By slot, the row that inserts it. With `numbers`, that is the number which the row had before some were left out. */
function arrivalsOf(batch: Batch, slots: Slots, numbers?: Int32Array): Map<number, number> {
  const inserts = rowsWhere(batch.length, (row) => weightAt(batch, row) > 0);
  return new Map(Array.from(inserts, (row) => [slots[row], numbers?.[row] ?? row]));
}

/** The batch with every weight made so many of 1 or -1, in bounded pieces. */
function* unitChanges(kernel: Kernel, batch: Batch): Generator<Batch> {
  const isUnit = (weight: number): boolean => weight === 1 || weight === -1;
  if (batch.length > 0 && batch.length <= BATCH_ROWS && (batch.weights?.every(isUnit) ?? true)) {
    return yield { ...batch, weights: batch.weights ?? new Int32Array(batch.length).fill(1) };
  }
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
