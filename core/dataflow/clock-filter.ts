/**
 * Holds a row in the output while `from <= now < until`, so that rows come and go as the clock moves.
 *
 * State: the rows that wait for their `from`, the rows in the output that have an `until`, each with both bounds, and
 * the time at which rows last moved: a clock that is set back must not bring any of them back.
 */
import { type Batch, pickColumns } from "../batch/batch.ts";
import { rowsWhere } from "../batch/selection.ts";
import { millisecondsOf } from "../batch/times.ts";
import { gatherBatch } from "../kernel/gather.ts";
import { RowStore } from "../kernel/row-store.ts";
import { type ClockFilter, typesOf } from "../plan/nodes.ts";
import { isAppendOnly } from "../plan/properties.ts";
import { byTime, oldestRow, rowsUpTo } from "./expiry.ts";
import { GuardedEvaluator } from "./guarded-evaluator.ts";
import type { Operator, OperatorContext } from "./operator.ts";
import { Registers } from "./registers.ts";
import { weighted } from "./weights.ts";

export function createClockFilter(node: ClockFilter, context: OperatorContext): Operator {
  const { kernel } = context;
  const bounds = [node.from, node.until].filter((bound) => bound !== null);
  const evaluator = new GuardedEvaluator(bounds, isAppendOnly(node.input), context, node.input.fields);
  const types = [...typesOf(node), ...bounds.map((bound) => bound.type)];
  const outputColumns = [...node.fields.keys()];
  const [fromColumn, untilColumn] = [node.fields.length, types.length - 1];
  const storeBy = (column: number): RowStore =>
    new RowStore(kernel, { types, indexes: [byTime(column)], signedZeros: true });
  const waiting = node.from && storeBy(fromColumn);
  const shown = node.until && storeBy(untilColumn);
  const registers = new Registers();

  /** Files changes, with their bounds, by where they stand now. */
  function* place(batch: Batch, nowMs: number): Iterable<Batch> {
    registers.raise("now", nowMs, -Infinity);
    const from = waiting ? millisecondsOf(batch.columns[fromColumn]) : new Float64Array(batch.length).fill(-Infinity);
    const until = shown ? millisecondsOf(batch.columns[untilColumn]) : new Float64Array(batch.length).fill(Infinity);
    const early = rowsWhere(batch.length, (row) => nowMs < from[row] && from[row] < until[row]);
    if (early.length > 0) waiting?.add(gatherBatch(kernel, batch, early));
    const due = rowsWhere(batch.length, (row) => from[row] <= nowMs && nowMs < until[row]);
    if (due.length === 0) return;
    const showing = gatherBatch(kernel, batch, due);
    shown?.add(showing);
    yield pickColumns(showing, outputColumns);
  }

  /** Returns the time that it moved to. */
  function* moveTo(clockMs: number): Generator<Batch, number> {
    const nowMs = Math.max(Math.floor(clockMs), registers.get("now", -Infinity));
    if (shown) {
      for (const slots of rowsUpTo(shown.indexes[0], types[untilColumn], nowMs)) {
        registers.raise("now", nowMs, -Infinity);
        const weights = shown.counts(slots).map((count) => -count);
        yield* weighted(kernel, shown.read(slots, outputColumns), weights);
        shown.remove(slots);
      }
    }
    if (waiting) {
      for (const slots of rowsUpTo(waiting.indexes[0], types[fromColumn], nowMs)) {
        for (const batch of weighted(kernel, waiting.read(slots), waiting.counts(slots))) yield* place(batch, nowMs);
        waiting.remove(slots);
      }
    }
    return nowMs;
  }

  function soonestMs(store: RowStore | null, column: number): number[] {
    return store?.rowCount ? [...millisecondsOf(store.read(oldestRow(store.indexes[0]), [column])[0])] : [];
  }

  return {
    state: { registers, ...(waiting && { waiting }), ...(shown && { shown }) },
    *push(_port, batch) {
      const nowMs = yield* moveTo(context.nowMs());
      const { input, columns } = evaluator.evaluate(batch);
      yield* place({ ...input, columns: [...input.columns, ...columns] }, nowMs);
    },
    advance: (_watermarkMs, nowMs) => moveTo(nowMs),
    flush: () => evaluator.check(),
    nextTimerMs() {
      const timers = [...soonestMs(waiting, fromColumn), ...soonestMs(shown, untilColumn)];
      return timers.length > 0 ? Math.min(...timers) : undefined;
    },
  };
}
