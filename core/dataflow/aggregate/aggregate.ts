/**
 * GROUP BY. A push only updates accumulators. A flush retracts the old row of each group whose results have
 * changed, and inserts the new one. A group that `closes` is instead emitted once, when the watermark passes it.
 *
 * State: `groups`, a slot per group with its key, its number of rows and its accumulators; the side stores of the
 * calls that need rows; and `times`, the distinct closing times of the open groups.
 * What was emitted is not kept: a group's old row is worked out just before its first change since the flush.
 */

import { BATCH_ROWS, type Batch, type Column } from "../../batch/batch.ts";
import { concatColumns } from "../../batch/reshape.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { flagDifferences } from "../../kernel/differences.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, inBatches, NO_KEY, type Slots, splitSlots } from "../../kernel/slots.ts";
import type { Input, StateSchema } from "../../physical/operators/definition.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import type { Horizon } from "../../plan/nodes/plan.ts";
import { byTime, oldestMs, rowsUpTo, scanUpTo } from "../operator/expiry.ts";
import { closedUpToMs, closingWatermarkMs, dropLateRows } from "../operator/horizon.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { withCorrecting } from "../time/correcting.ts";
import { withFittedSums } from "./fitted-sums.ts";
import { Groups } from "./groups.ts";

export function createAggregate(node: Lowered<"aggregate">, context: OperatorContext): Operator {
  const groups = new Groups(node, context);
  const { closes, state } = node;
  const exact =
    closes && state.times
      ? closingAggregate(closes, node.input, state.times, groups, context)
      : updatingAggregate(node, groups, context);
  return withCorrecting(node, withFittedSums(node.fitting, exact, context), context);
}

/** Groups that have a row in the output, and the results in that row. */
interface Emitted {
  readonly slots: Slots;
  readonly results: readonly Column[];
}

function updatingAggregate(node: Lowered<"aggregate">, groups: Groups, context: OperatorContext): Operator {
  const { kernel } = context;
  const { store } = groups;
  const isGlobal = node.keys.length === 0;
  /** The groups that have changed since the flush, which are marked. */
  let fresh: Slots[] = [];
  let emitted: Emitted[] = [];
  /** Set if groups had to be evicted while the output was empty. The flush then emits them all, and none is marked. */
  let isAllFresh = false;

  function ensureGlobalGroup(): void {
    if (isGlobal && store.rowCount === 0) fresh.push(store.mark(store.findOrInsert(NO_KEY)));
  }

  function partition(slots: Slots): [Slots, Slots] {
    return isGlobal ? [slots, new Int32Array(0)] : groups.partition(slots);
  }

  function* inserts(slots: Slots): Generator<Batch> {
    store.unmark(slots);
    const [alive, empty] = partition(slots);
    if (alive.length > 0) yield groups.rows(alive);
    groups.remove(empty);
  }

  function* updates({ slots, results: before }: Emitted): Generator<Batch> {
    store.unmark(slots);
    const { length } = slots;
    const counts = isGlobal ? [1] : store.counts(slots);
    const after = groups.results(slots);
    const differs = flagDifferences(kernel, before, after, length);
    const keys = groups.keysOf(slots).columns;
    const halves = [
      { results: before, weight: -1, rows: rowsWhere(length, (row) => differs[row] === 1 || counts[row] === 0) },
      { results: after, weight: 1, rows: rowsWhere(length, (row) => differs[row] === 1 && counts[row] > 0) },
    ];
    for (const { results, weight, rows } of halves) {
      const weights = weight === 1 ? null : new Int32Array(length).fill(weight);
      const all = { length, columns: [...keys, ...results], weights };
      if (rows.length > 0) yield rows.length === length ? all : gatherBatch(kernel, all, rows);
    }
    groups.remove(partition(slots)[1]);
  }

  function* changes(): Generator<Batch> {
    for (const piece of joinSmall(emitted)) yield* updates(piece);
    for (const slots of isAllFresh ? groups.scan() : inBatches(fresh)) yield* inserts(slots);
    [fresh, emitted, isAllFresh] = [[], [], false];
  }

  function expire(nowMs: number): void {
    for (const slots of store.expired(nowMs)) groups.remove(slots);
  }

  return {
    state: groups.state,
    push(_port, batch) {
      ensureGlobalGroup();
      const slots = groups.slotsFor(batch);
      for (const marked of isAllFresh ? [] : splitSlots(store.mark(slots))) {
        const [known, added] = partition(marked);
        if (known.length > 0) emitted.push({ slots: known, results: groups.results(known) });
        if (added.length > 0) fresh.push(added);
      }
      groups.add(batch, slots);
      store.touch(slots, context.nowMs());
      return [];
    },
    advance(_watermarkMs, nowMs) {
      if (fresh.length === 0 && emitted.length === 0 && !isAllFresh) expire(nowMs);
      return [];
    },
    *flush() {
      ensureGlobalGroup();
      yield* changes();
      expire(context.nowMs());
    },
    *releaseSlots() {
      const freshCount = fresh.reduce((count, slots) => count + slots.length, 0);
      isAllFresh ||= freshCount > 0 && freshCount === store.rowCount;
      if (!isAllFresh) return yield* changes();
      for (const slots of fresh.splice(0)) store.unmark(slots);
    },
    *contents() {
      for (const slots of groups.scan()) yield groups.rows(slots);
    },
    forget(_port, column, timeMs) {
      for (const slots of scanUpTo(store, node.keys.indexOf(column), timeMs)) groups.remove(slots);
    },
    nextTimerMs: () => store.nextExpiryMs(),
  };
}

/** Joins neighbours for as long as they fit one batch. */
function* joinSmall(pieces: readonly Emitted[]): Generator<Emitted> {
  for (let start = 0, end = 0; start < pieces.length; start = end) {
    for (let rows = 0; end < pieces.length && rows + pieces[end].slots.length <= BATCH_ROWS; end++) {
      rows += pieces[end].slots.length;
    }
    const run = pieces.slice(start, end);
    yield {
      slots: concatSlots(run.map((piece) => piece.slots)),
      results: run[0].results.map((_, call) => concatColumns(run.map((piece) => piece.results[call]))),
    };
  }
}

function closingAggregate(
  closes: Horizon,
  { fields }: Input,
  schema: StateSchema,
  groups: Groups,
  context: OperatorContext,
): Operator {
  const { store } = groups;
  const [byClosingTime] = store.indexes;
  const [type] = schema.types;
  const times = new RowStore(context.kernel, { ...schema, indexes: [byTime(0)] });
  let watermarkMs = -Infinity;

  return {
    state: { ...groups.state, times },
    push(_port, all) {
      const batch = dropLateRows(all, fields, closes, watermarkMs, context);
      const timesBefore = byClosingTime.groupCount;
      const slots = groups.slotsFor(batch);
      if (byClosingTime.groupCount > timesBefore)
        times.findOrInsert({ ...batch, columns: [batch.columns[closes.column]] });
      groups.add(batch, slots);
      return [];
    },
    *advance(toMs) {
      watermarkMs = toMs;
      const closedMs = closedUpToMs(closes, watermarkMs, context.timeZone);
      for (const closed of rowsUpTo(times.indexes[0], type, closedMs)) {
        for (const { slots } of byClosingTime.streamRowsOf(times.rows(closed))) {
          groups.trimSides();
          const [alive] = groups.partition(slots);
          if (alive.length > 0) yield groups.rows(alive);
          groups.remove(slots);
        }
        times.remove(closed);
      }
    },
    releaseSlots: () => [],
    awaitedMs: () => closingWatermarkMs(closes, oldestMs(times, times.indexes[0], 0), context.timeZone),
  };
}
