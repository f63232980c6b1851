/**
 * MATCH_RECOGNIZE. A row is `waiting` until the watermark passes it, and then open in its partition until a search has decided it.
 * Until time next moves, it is only among the [arrivals](./arrivals.ts).
 * Where no watermark is followed, rows are open at once and each flush searches them.
 *
 * State: `waiting`, a bag in order of time; that of `Partitions`; and if matches can be taken back, that of `History`.
 */
import { BATCH_ROWS, type Batch, byteCountOf, rowCountOf, totalWeight } from "../../batch/batch.ts";
import { concatBatches, sliceBatch, splitBatch } from "../../batch/reshape.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { byTime, oldestMs, rowsUpTo } from "../operator/expiry.ts";
import { dropLateRows } from "../operator/horizon.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { weighted } from "../operator/weights.ts";
import { Arrivals } from "./arrivals.ts";
import { ALWAYS_MS, Partitions } from "./partitions.ts";

/** A backlog that the watermark passes is searched in parts of about this size. */
const PASSED_ROWS = 32 * BATCH_ROWS;
const PASSED_BYTES = 16 << 20;

export function createMatch(node: Lowered<"match">, context: OperatorContext): Operator {
  const partitions = new Partitions(node, context);
  const { open, heads, history } = partitions;
  const { waiting } = node.state;
  const operator = waiting ? followingWatermark(node, waiting, partitions, context) : atEachFlush(node, partitions);
  return {
    ...operator,
    state: {
      ...operator.state,
      open,
      partitions: heads,
      ...(history && { decided: history.decided, matches: history.matches }),
    },
    releaseSlots: () => [],
  };
}

function followingWatermark(
  node: Lowered<"match">,
  schema: StateSchema,
  partitions: Partitions,
  context: OperatorContext,
): Operator {
  const { kernel, counters } = context;
  const { time, closes } = node;
  const waiting = new RowStore(kernel, { ...schema, indexes: [{ ...byTime(time), leavesTies: true }] });
  const [timeline] = waiting.indexes;
  const timesOf = (batch: Batch): Float64Array => millisecondsOf(batch.columns[time]);
  const arrivals = new Arrivals(kernel, node.partition);
  let passedMs = -Infinity;

  /** Arrivals are searched together with the waiting rows that are due, so those must be few. */
  const holdsArrivals = (): boolean =>
    node.input.appendOnly && !arrivals.isFull && !waiting.cold?.count && waiting.bytes <= PASSED_BYTES;

  /** The rows up to the watermark, and the others. */
  function divided(batch: Batch): [Batch, Batch] {
    const timesMs = passedMs < Infinity ? timesOf(batch) : new Float64Array(0);
    const others = rowsWhere(timesMs.length, (row) => timesMs[row] > passedMs);
    if (others.length === 0) return [batch, sliceBatch(batch, 0, 0)];
    if (others.length === batch.length) return [sliceBatch(batch, 0, 0), batch];
    const passed = rowsWhere(batch.length, (row) => timesMs[row] <= passedMs);
    return [gatherBatch(kernel, batch, passed), gatherBatch(kernel, batch, others)];
  }

  function store(rows: Batch): void {
    for (const batch of splitBatch(rows)) {
      waiting.cold?.trim();
      if (node.takesNewRows) waiting.index(waiting.append(batch));
      else counters.skippedRows += totalWeight({ ...batch, weights: waiting.add(batch) }) - totalWeight(batch);
    }
  }

  function* storeArrivals(): Generator<Batch> {
    for (const rows of arrivals.take()) {
      store(rows);
      if (context.pause) yield context.pause;
    }
  }

  function withoutLateRows(batch: Batch): Batch {
    if (!closes || passedMs === -Infinity) return batch;
    if (!partitions.history) return dropLateRows(batch, node.input.fields, closes, passedMs, context);
    const [late, onTime] = divided(batch);
    if (late.length > 0) partitions.change(late, timesOf(late));
    return onTime;
  }

  /** For rows in order of time. More rows of their last millisecond may follow, so those are not read yet. */
  function* searchAmid(batch: Batch): Generator<Batch> {
    const timesMs = timesOf(batch);
    const lastMs = timesMs[batch.length - 1];
    const [end, clock] = [timesMs.indexOf(lastMs), { readsToMs: lastMs - 1, nowMs: lastMs - 1 }];
    if (end > 0) yield* partitions.searchWith(sliceBatch(batch, 0, end), clock);
    partitions.add(sliceBatch(batch, end, batch.length), timesMs.subarray(end));
    yield* partitions.search(clock);
  }

  return {
    state: { waiting },
    heldBytes: () => arrivals.bytes,
    push(_port, all) {
      const batch = withoutLateRows(all);
      if (batch.length > 0) arrivals.add(batch);
      return holdsArrivals() ? [] : storeArrivals();
    },
    *advance(watermarkMs) {
      passedMs = watermarkMs;
      if (watermarkMs === -Infinity) return yield* storeArrivals();
      const passed: Batch[] = [];
      for (const slots of rowsUpTo(timeline, waiting.types[time], watermarkMs)) {
        passed.push(...weighted(kernel, waiting.read(slots), waiting.counts(slots)));
        waiting.remove(slots);
        const isPart = rowCountOf(passed) >= PASSED_ROWS || byteCountOf(passed) >= PASSED_BYTES;
        if (isPart && arrivals.bytes === 0) yield* searchAmid(concatBatches(passed.splice(0)));
      }
      const clock = { readsToMs: watermarkMs, nowMs: watermarkMs };
      for (const rows of arrivals.take(passed)) {
        const [due, early] = divided(rows);
        store(early);
        if (due.length > 0) yield* partitions.searchWith(due, clock);
      }
      yield* partitions.search(clock);
    },
    forget: (_port, _column, timeMs) => partitions.history?.forget(timeMs),
    awaitedMs: () => Math.min(oldestMs(waiting, timeline, time), partitions.nextDueMs),
  };
}

/** In processing time, WITHIN runs out by the clock. Otherwise the result is that of a snapshot, as if no more rows could come. */
function atEachFlush({ time, isByArrival }: Lowered<"match">, partitions: Partitions): Operator {
  let nowMs = Infinity;
  return {
    push(_port, batch) {
      // A row's processing time does not tell its place for sure, so a change then undoes all of its partition.
      const timesMs = isByArrival
        ? new Float64Array(batch.length).fill(ALWAYS_MS)
        : millisecondsOf(batch.columns[time]);
      partitions.change(batch, timesMs);
      return [];
    },
    advance(watermarkMs, clockMs) {
      nowMs = isByArrival && watermarkMs < Infinity ? clockMs : Infinity;
      return [];
    },
    flush: () => partitions.search({ readsToMs: Infinity, nowMs }),
    nextTimerMs: () => (partitions.nextDueMs < Infinity ? partitions.nextDueMs : undefined),
  };
}
