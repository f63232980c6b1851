/**
 * Holds a row in the output while `from <= now < until`, so that rows come and go as the clock moves. One that `marks`
 * keeps every row there, and changes its mark at those times.
 *
 * State: the rows that wait for their `from`, the rows in the output that have an `until`, each with both bounds, and
 * the time at which rows last moved: a clock that is set back must not bring any of them back.
 */

import { type Batch, negate, pickColumns } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { constantColumn } from "../../batch/values.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { BOOLEAN } from "../../types/sql-type.ts";
import { byTime, oldestMs, rowsUpTo } from "../operator/expiry.ts";
import { GuardedEvaluator } from "../operator/guarded-evaluator.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Registers } from "../operator/registers.ts";
import { weighted } from "../operator/weights.ts";

export function createClockFilter(node: Lowered<"clockFilter">, context: OperatorContext): Operator {
  const { kernel } = context;
  const bounds = [node.from, node.until].filter((bound) => bound !== null);
  const evaluator = GuardedEvaluator.over(node.input, bounds, context);
  const outputColumns = [...node.input.fields.keys()];
  const [fromColumn, untilColumn] = [outputColumns.length, outputColumns.length + bounds.length - 1];
  const open = (schema: StateSchema | undefined, column: number): RowStore | undefined =>
    schema && new RowStore(kernel, { ...schema, indexes: [byTime(column)] });
  const waiting = open(node.state.waiting, fromColumn);
  const shown = open(node.state.shown, untilColumn);
  const registers = new Registers();

  /** The rows as they are in the output, given whether they are within their bounds. */
  function* shownAs(holds: boolean | null, rows: Batch): Iterable<Batch> {
    const { columns, length } = pickColumns(rows, outputColumns);
    if (node.marks) yield { ...rows, columns: [...columns, constantColumn(BOOLEAN, holds, length)] };
    else if (holds) yield { ...rows, columns };
  }

  /** Files changes, with their bounds, by where they stand now. */
  function* place(batch: Batch, nowMs: number): Iterable<Batch> {
    registers.raise("now", nowMs, -Infinity);
    const from = waiting ? millisecondsOf(batch.columns[fromColumn]) : new Float64Array(batch.length).fill(-Infinity);
    const until = shown ? millisecondsOf(batch.columns[untilColumn]) : new Float64Array(batch.length).fill(Infinity);
    const early = rowsWhere(batch.length, (row) => nowMs < from[row] && from[row] < until[row]);
    if (early.length > 0) waiting?.add(gatherBatch(kernel, batch, early));
    const standing = (row: number): boolean | null =>
      Number.isNaN(from[row]) || Number.isNaN(until[row]) ? null : from[row] <= nowMs && nowMs < until[row];
    for (const holds of node.marks ? [true, false, null] : [true]) {
      const rows = rowsWhere(batch.length, (row) => standing(row) === holds);
      if (rows.length === 0) continue;
      const alike = gatherBatch(kernel, batch, rows);
      if (holds) shown?.add(alike);
      yield* shownAs(holds, alike);
    }
  }

  /** Returns the time that it moved to. */
  function* moveTo(clockMs: number): Generator<Batch, number> {
    const nowMs = Math.max(Math.floor(clockMs), registers.get("now", -Infinity));
    for (const batch of passed(shown, untilColumn, nowMs)) {
      registers.raise("now", nowMs, -Infinity);
      yield* shownAs(true, negate(batch));
      yield* shownAs(false, batch);
    }
    for (const batch of passed(waiting, fromColumn, nowMs)) {
      yield* shownAs(false, negate(batch));
      shown?.cold?.trim();
      yield* place(batch, nowMs);
    }
    return nowMs;
  }

  /** Takes the rows whose bound has come out of their store. */
  function* passed(store: RowStore | undefined, column: number, nowMs: number): Iterable<Batch> {
    if (!store) return;
    for (const slots of rowsUpTo(store.indexes[0], store.types[column], nowMs)) {
      yield* weighted(kernel, store.read(slots), store.counts(slots));
      store.remove(slots);
    }
  }

  function soonestMs(store: RowStore | undefined, column: number): number {
    return store ? oldestMs(store, store.indexes[0], column) : Infinity;
  }

  return {
    state: { registers, ...(waiting && { waiting }), ...(shown && { shown }) },
    *push(_port, batch) {
      const nowMs = yield* moveTo(context.nowMs());
      const { input, columns } = evaluator.evaluate(batch);
      yield* place({ ...input, columns: [...input.columns, ...columns] }, nowMs);
    },
    advance: (_watermarkMs, nowMs) => moveTo(nowMs),
    releaseSlots: () => [],
    flush: () => evaluator.check(),
    nextTimerMs() {
      const timerMs = Math.min(soonestMs(waiting, fromColumn), soonestMs(shown, untilColumn));
      return timerMs === Infinity ? undefined : timerMs;
    },
  };
}
