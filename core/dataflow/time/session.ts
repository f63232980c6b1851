/**
 * SESSION. Rows of a partition that are at most the gap apart are one session, which ends a gap after its last row.
 * When the watermark reaches its last millisecond, its rows are emitted with its bounds and forgotten. A row is late
 * if a session of its own would have closed and it joins no open one. A row whose time is NULL is in no session.
 *
 * State: `rows`, a bag of the open sessions' rows, in order of time both within each partition and overall.
 * One that corrects for late rows also has its `closed` sessions, and opens again those that a change touches.
 * In processing time, the clock is the watermark.
 * Each row is looked at once, when the watermark is a gap past it, to see whether it is the last of its session.
 */

import { type Batch, negate, pickColumns, totalWeight, weightAt } from "../../batch/batch.ts";
import { numbersFor, pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, type Slots, splitSlots } from "../../kernel/slots.ts";
import { firstAfter } from "../../kernel/timeline.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { ascending } from "../../types/sort-key.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import { byTime } from "../operator/expiry.ts";
import { countLateRows } from "../operator/horizon.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";
import { ClosedSessions } from "./closed-sessions.ts";

export function createSession(node: Lowered<"session">, context: OperatorContext): Operator {
  const { kernel, counters } = context;
  const { time, partition, gapMs } = node;
  const types = typesOf(node.input);
  const [startType, endType, timeType] = typesOf(node).slice(-3);
  const zone = types[time].kind === "TIMESTAMP_LTZ" ? timeZoneOf(context.timeZone) : null;
  const indexes = [
    { group: partition, order: ascending([time]) },
    { ...byTime(time), passedMs: () => checkedMs },
  ];
  const store = new RowStore(kernel, { ...node.state.rows, indexes });
  const [inPartition, overall] = store.indexes;
  const closed = node.state.closed && new ClosedSessions(kernel, node, node.state.closed);
  /** A session whose last row is at or before this time is closed. */
  let closedMs = -Infinity;
  /** No row up to this time is the last of its session. */
  let checkedMs = -Infinity;

  const after = (timeMs: number): Slots => firstAfter(overall, types[time], timeMs);
  const timesOf = (slots: Slots): Float64Array => millisecondsOf(store.read(slots, [time])[0]);
  const some = (batch: Batch, keeps: (row: number) => boolean): Batch => {
    const rows = rowsWhere(batch.length, keeps);
    return rows.length === batch.length ? batch : gatherBatch(kernel, batch, rows);
  };

  function add(batch: Batch): void {
    // The rows before a delete must be looked at again, and if they were evicted they would not be found by their time.
    if (batch.weights) store.cold?.loadGroups(pickColumns(batch, partition));
    counters.skippedRows += totalWeight({ ...batch, weights: store.add(batch) }) - totalWeight(batch);
    // A delete can make the row before it the last of a session.
    const times = batch.weights ? millisecondsOf(batch.columns[time]) : [];
    for (let row = 0; row < times.length; row++) {
      if (weightAt(batch, row) < 0) checkedMs = Math.min(checkedMs, times[row] - gapMs - 1);
    }
  }

  function withoutLateRows(batch: Batch): Batch {
    const times = millisecondsOf(batch.columns[time]);
    const earliest = timestampColumn(
      types[time],
      times.map((timeMs) => timeMs - gapMs),
    );
    const nearest = timesOf(inPartition.seek(inPartition.findGroups(pickColumns(batch, partition)), ">=", [earliest]));
    const joins = (row: number): boolean => nearest[row] <= times[row] + gapMs;
    const late = rowsWhere(batch.length, (row) => !joins(row));
    countLateRows(
      batch,
      late,
      { fields: node.input.fields, onLate: node.onLate, behindMs: (row) => closedMs - times[row] },
      context,
    );
    return some(batch, joins);
  }

  /** The last row of each session that ends in a span of time, in order. */
  function* lastRows(afterMs: number, upToMs: number): Generator<Slots> {
    // The walk ends before any partition is loaded, as that could put later rows in its way.
    for (const { slots } of [...overall.walk(after(afterMs), { ends: after(upToMs) })]) {
      const [times, nextTimes] = [timesOf(slots), timesOf(inPartition.next(slots))];
      yield pick(
        slots,
        rowsWhere(slots.length, (row) => !(nextTimes[row] <= times[row] + gapMs)),
      );
    }
  }

  /** A session starts after the one before it in `lasts`, or at its partition's oldest row. */
  function* emit(lasts: Slots): Generator<Batch> {
    const [groups, ends] = [inPartition.groupsOf(lasts), inPartition.next(lasts)];
    const following = new Map<number, number>();
    const starts = inPartition.first(groups).map((oldest, session) => {
      const start = following.get(groups[session]) ?? oldest;
      following.set(groups[session], ends[session]);
      return start;
    });
    const [startTimes, lastTimes] = [timesOf(starts), timesOf(lasts)];
    const local = (timeMs: number): number => zone?.toLocalMs(timeMs) ?? timeMs;
    for (const { origins, slots } of inPartition.walk(starts, { ends })) {
      const each = (timeMs: (session: number) => number): Float64Array =>
        numbersFor(slots.length, (row) => timeMs(origins[row]));
      const bounds = [
        timestampColumn(
          startType,
          each((session) => local(startTimes[session])),
        ),
        timestampColumn(
          endType,
          each((session) => local(lastTimes[session] + gapMs)),
        ),
        timestampColumn(
          timeType,
          each((session) => lastTimes[session] + gapMs - 1),
        ),
      ];
      for (const batch of weighted(kernel, [...store.read(slots), ...bounds], store.counts(slots))) {
        closed?.store.cold?.trim();
        closed?.store.add(batch);
        yield batch;
      }
      store.remove(slots);
    }
  }

  /** Adds rows that may be behind the watermark. The next advance emits the sessions of those that are. */
  function addAnywhere(batch: Batch): void {
    add(batch);
    for (const timeMs of millisecondsOf(batch.columns[time])) if (timeMs <= checkedMs) checkedMs = timeMs - 1;
  }

  const operator = {
    state: { rows: store, ...(closed && { closed: closed.store }) },
    *push(_port, batch) {
      const times = millisecondsOf(batch.columns[time]);
      if (closed) {
        for (const rows of closed.takeNear(some(batch, (row) => times[row] - gapMs <= closedMs))) {
          yield negate(rows);
          addAnywhere(pickColumns(rows, [...types.keys()]));
        }
        return addAnywhere(some(batch, (row) => !Number.isNaN(times[row])));
      }
      add(some(batch, (row) => times[row] > closedMs));
      const behind = some(batch, (row) => times[row] <= closedMs);
      if (behind.length > 0) add(withoutLateRows(behind));
    },
    *advance(watermarkMs) {
      closedMs = watermarkMs + 1 - gapMs;
      if (closedMs <= checkedMs) return;
      let afterMs = checkedMs;
      for (const dueMs of overall.dueInRounds(closedMs)) {
        if (dueMs <= afterMs) continue;
        for (const lasts of splitSlots(concatSlots(lastRows(afterMs, dueMs)))) yield* emit(lasts);
        // The next round may bring more rows of the same time.
        [checkedMs, afterMs] = [dueMs, dueMs - 1];
      }
    },
    releaseSlots: () => [],
    forget: (_port, _column, timeMs) => closed?.forget(timeMs),
    awaitedMs() {
      const [timeMs] = timesOf(after(checkedMs));
      const coldMs = store.cold?.earliestMs(overall) ?? Infinity;
      return Math.min(Number.isNaN(timeMs) ? Infinity : timeMs, coldMs) + gapMs - 1;
    },
  } satisfies Operator;
  if (!node.byClock) return operator;
  // More rows may yet arrive in the present millisecond.
  const byClock = (watermarkMs: number): number => (watermarkMs === Infinity ? Infinity : context.nowMs() - 1);
  return {
    ...operator,
    advance: (watermarkMs) => operator.advance(byClock(watermarkMs)),
    outputWatermark: byClock,
    awaitedMs: undefined,
    nextTimerMs: () => (store.rowCount > 0 ? operator.awaitedMs() + 1 : undefined),
  };
}
