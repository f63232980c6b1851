/** The results of OVER calls for a stretch of one partition, each call in one pass. */

import { charge, sizeOf } from "../../allowance.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { Resumable } from "../../functions/aggregates/primitive.ts";
import { createReducer, reducerInput, resumableOf } from "../../functions/aggregates/reducers.ts";
import { rowsAhead } from "../../physical/operators/over.ts";
import type { Frame, FrameBound, OverCall } from "../../plan/nodes/plan.ts";
import { NANOS_PER_MS } from "../../types/calendar.ts";
import type { SortKey } from "../../types/sort-key.ts";
import { isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { compareValues, type Row, type Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";

/** Rows in order, each copy of a row apart, that run to the end of their partition. */
export interface Stretch {
  readonly length: number;
  /** Where each set of rows that tie on the order starts, and then `length`. */
  readonly peerStarts: readonly number[];
  column(index: number): readonly Value[];
}

/** The first key of the order, which is the only one if a RANGE frame has an offset. */
export interface RangeKey extends SortKey {
  readonly type: SqlType;
}

/**
 * A carry is what a call that goes back to its partition's start must know of the rows before a stretch. This gives it
 * after each of the stretch's first `ends[i]` rows. They ascend, and part no peers.
 */
export function carriesAfter(call: OverCall, stretch: Stretch, before: Value, ends: readonly number[]): Value[] {
  if (call.kind !== "aggregate") return ranksAfter(stretch, before, ends);
  const reducer = (resumableOf(call.call) as Resumable).resume(before);
  const inputs = inputsOf(call.call, stretch);
  let next = 0;
  return ends.map((end) => {
    for (; next < end; next++) ifCounted(inputs[next], reducer.add);
    return reducer.save();
  });
}

function ranksAfter({ peerStarts }: Stretch, before: Value, ends: readonly number[]): Value[] {
  const [rows, peerSets] = rankCarry(before);
  let passed = 0;
  return ends.map((end) => {
    while (peerStarts[passed] < end) passed++;
    return [BigInt(rows + end), BigInt(peerSets + passed)];
  });
}

function rankCarry(carry: Value): number[] {
  return ((carry ?? [0, 0]) as Row).map(Number);
}

/** `carry` is null at the start of a partition, and for a call that has none. */
export function evaluateOver(call: OverCall, stretch: Stretch, carry: Value, key: RangeKey | undefined): Value[] {
  const { length } = stretch;
  switch (call.kind) {
    case "aggregate":
      return frameResults(call.call, call.frame, stretch, carry, key);
    case "rank":
      return rankResults(call.name, stretch, carry);
    case "ntile":
      return Array.from({ length }, (_, row) => BigInt(bucketOf(row, length, call.buckets)));
    case "shift": {
      const values = stretch.column(call.column);
      const fallbacks = call.fallback === null ? [] : stretch.column(call.fallback);
      const factors = call.factor === null ? null : stretch.column(call.factor);
      return values.map((_, row) => {
        const other = row + call.distance * (factors ? Number(factors[row]) : 1);
        return other >= 0 && other < length ? values[other] : (fallbacks[row] ?? null);
      });
    }
  }
}

/** The first buckets are one row larger than the rest. */
function bucketOf(row: number, rows: number, buckets: number): number {
  const [size, larger] = [Math.floor(rows / buckets), rows % buckets];
  return 1 + Math.floor(row < larger * (size + 1) ? row / (size + 1) : (row - larger) / size);
}

/** Calls `result` for each row, with the bounds and the number of its set of peers. */
function mapRows(
  { peerStarts }: Stretch,
  result: (row: number, start: number, end: number, peerSet: number) => Value,
): Value[] {
  const results: Value[] = [];
  for (let peerSet = 0; peerSet + 1 < peerStarts.length; peerSet++) {
    const [start, end] = [peerStarts[peerSet], peerStarts[peerSet + 1]];
    for (let row = start; row < end; row++) results.push(result(row, start, end, peerSet));
  }
  return results;
}

function rankResults(name: (OverCall & { kind: "rank" })["name"], stretch: Stretch, carry: Value): Value[] {
  const [rows, peerSets] = rankCarry(carry);
  const { length } = stretch;
  switch (name) {
    case "ROW_NUMBER":
      return mapRows(stretch, (row) => BigInt(rows + row + 1));
    case "RANK":
      return mapRows(stretch, (_row, start) => BigInt(rows + start + 1));
    case "DENSE_RANK":
      return mapRows(stretch, (_row, _start, _end, peerSet) => BigInt(peerSets + peerSet + 1));
    case "PERCENT_RANK":
      return mapRows(stretch, (_row, start) => start / Math.max(1, length - 1));
    case "CUME_DIST":
      return mapRows(stretch, (_row, _start, end) => end / length);
  }
}

function inputsOf(call: AggregateCall, stretch: Stretch): (Value | undefined)[] {
  const args = call.args.map((arg) => stretch.column(arg));
  const passes = call.filter === null ? null : stretch.column(call.filter);
  const argsAt = (row: number): Row => args.map((values) => values[row]);
  const inputs: (Value | undefined)[] = [];
  for (let row = 0; row < stretch.length; row++) {
    inputs.push(passes && !passes[row] ? undefined : reducerInput(call, argsAt(row)));
  }
  return inputs;
}

function ifCounted(input: Value | undefined, use: (value: Value) => void): void {
  if (input !== undefined) use(input);
}

/** Both ends of a frame only move forwards, so each row joins the reducer once and leaves it once. */
function frameResults(
  call: AggregateCall,
  frame: Frame,
  stretch: Stretch,
  carry: Value,
  key: RangeKey | undefined,
): Value[] {
  const inputs = inputsOf(call, stretch);
  const resumable = resumableOf(call);
  const reducer = resumable?.resume(carry) ?? createReducer(call);
  const resultOf = call.order.length > 0 ? sortingResult(call, stretch, inputs) : reducer.result;
  const startOf = edgeOf(frame.unit, frame.start, "start", stretch, key);
  const endOf = edgeOf(frame.unit, frame.end, "end", stretch, key);
  let [from, to] = [0, 0];
  let result: Value | undefined;
  return mapRows(stretch, (row, peerStart, peerEnd) => {
    const end = Math.min(endOf(row, peerStart, peerEnd), stretch.length);
    const start = Math.min(startOf(row, peerStart, peerEnd), end);
    if (to < end || from < start) result = undefined;
    for (; to < end; to++) ifCounted(inputs[to], reducer.add);
    for (; from < start; from++) ifCounted(inputs[from], reducer.drop);
    if (result !== undefined) return result;
    result = resultOf(from, to);
    if (!resumable) charge(sizeOf(result));
    return result;
  });
}

/** A call with an order of its own, such as that of a percentile, sorts each frame and reduces it afresh. */
function sortingResult(
  call: AggregateCall,
  stretch: Stretch,
  inputs: readonly (Value | undefined)[],
): (from: number, to: number) => Value {
  const keys = call.order.map((key) => ({ key, values: stretch.column(key.column) }));
  const compare = (a: number, b: number): number =>
    keys.reduce((sign, { key, values }) => sign || compareUnder(key, values[a], values[b]), 0);
  return (from, to) => {
    const reducer = createReducer(call);
    const rows = Array.from({ length: to - from }, (_, offset) => from + offset).sort(compare);
    for (const row of rows) ifCounted(inputs[row], reducer.add);
    return reducer.result();
  };
}

function compareUnder({ descending, nullsFirst }: SortKey, a: Value, b: Value): number {
  const reverses = a === null || b === null ? !nullsFirst : descending;
  return reverses ? compareValues(b, a) : compareValues(a, b);
}

/** For rows in order, the first row of the frame, or the first after it. It may lie outside the stretch. */
function edgeOf(
  unit: Frame["unit"],
  bound: FrameBound,
  side: "start" | "end",
  stretch: Stretch,
  key: RangeKey | undefined,
): (row: number, peerStart: number, peerEnd: number) => number {
  const isEnd = side === "end";
  if (bound.kind === "unbounded") return () => (isEnd ? stretch.length : 0);
  if (unit === "rows") return (row) => row + rowsAhead(bound) + Number(isEnd);
  if (!("offset" in bound) || !key) return (_row, peerStart, peerEnd) => (isEnd ? peerEnd : peerStart);

  const values = stretch.column(key.column);
  let edge = 0;
  return (row, peerStart, peerEnd) => {
    if (values[row] === null) return isEnd ? peerEnd : peerStart;
    const limit = rangeLimit(values[row], bound, key);
    while (edge < stretch.length && compareUnder(key, values[edge], limit) < Number(isEnd)) edge++;
    return edge;
  };
}

/** The value at which a bound of a RANGE frame lies. It may be a fraction of a day, or outside the type's range. */
export function rangeLimit(value: Value, bound: FrameBound & { offset: Value }, key: RangeKey): number | bigint {
  const subtracts = (bound.kind === "preceding") !== key.descending;
  if (typeof value === "bigint") {
    const offset = BigInt(bound.offset as bigint) * (isTimestamp(key.type) ? NANOS_PER_MS : 1n);
    return subtracts ? value - offset : value + offset;
  }
  const offset = Number(bound.offset) / (key.type.kind === "DATE" ? MS_PER_DAY : 1);
  return (value as number) + (subtracts ? -offset : offset);
}
