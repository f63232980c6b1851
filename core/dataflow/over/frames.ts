/** The results of OVER calls for a tail of one partition, each call in one pass. */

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
export interface Tail {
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
 * A carry is what a call that goes back to its partition's start must know of the rows before a tail. This gives it
 * after each of the tail's first `ends[i]` rows. They ascend, and part no peers.
 */
export function carriesAfter(call: OverCall, tail: Tail, before: Value, ends: readonly number[]): Value[] {
  if (call.kind !== "aggregate") return ranksAfter(tail, before, ends);
  const reducer = (resumableOf(call.call) as Resumable).resume(before);
  const inputs = inputsOf(call.call, tail);
  let next = 0;
  return ends.map((end) => {
    for (; next < end; next++) ifCounted(inputs[next], reducer.add);
    return reducer.save();
  });
}

function ranksAfter({ peerStarts }: Tail, before: Value, ends: readonly number[]): Value[] {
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
export function evaluateOver(call: OverCall, tail: Tail, carry: Value, key: RangeKey | undefined): Value[] {
  const { length } = tail;
  switch (call.kind) {
    case "aggregate":
      return frameResults(call.call, call.frame, tail, carry, key);
    case "rank":
      return rankResults(call.name, tail, carry);
    case "ntile":
      return Array.from({ length }, (_, row) => BigInt(bucketOf(row, length, call.buckets)));
    case "shift": {
      const values = tail.column(call.column);
      const fallbacks = call.fallback === null ? [] : tail.column(call.fallback);
      const factors = call.factor === null ? null : tail.column(call.factor);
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
  { peerStarts }: Tail,
  result: (row: number, start: number, end: number, peerSet: number) => Value,
): Value[] {
  const results: Value[] = [];
  for (let peerSet = 0; peerSet + 1 < peerStarts.length; peerSet++) {
    const [start, end] = [peerStarts[peerSet], peerStarts[peerSet + 1]];
    for (let row = start; row < end; row++) results.push(result(row, start, end, peerSet));
  }
  return results;
}

function rankResults(name: (OverCall & { kind: "rank" })["name"], tail: Tail, carry: Value): Value[] {
  const [rows, peerSets] = rankCarry(carry);
  const { length } = tail;
  switch (name) {
    case "ROW_NUMBER":
      return mapRows(tail, (row) => BigInt(rows + row + 1));
    case "RANK":
      return mapRows(tail, (_row, start) => BigInt(rows + start + 1));
    case "DENSE_RANK":
      return mapRows(tail, (_row, _start, _end, peerSet) => BigInt(peerSets + peerSet + 1));
    case "PERCENT_RANK":
      return mapRows(tail, (_row, start) => start / Math.max(1, length - 1));
    case "CUME_DIST":
      return mapRows(tail, (_row, _start, end) => end / length);
  }
}

function inputsOf(call: AggregateCall, tail: Tail): (Value | undefined)[] {
  const args = call.args.map((arg) => tail.column(arg));
  const passes = call.filter === null ? null : tail.column(call.filter);
  const argsAt = (row: number): Row => args.map((values) => values[row]);
  const inputs: (Value | undefined)[] = [];
  for (let row = 0; row < tail.length; row++) {
    inputs.push(passes && !passes[row] ? undefined : reducerInput(call, argsAt(row)));
  }
  return inputs;
}

function ifCounted(input: Value | undefined, use: (value: Value) => void): void {
  if (input !== undefined) use(input);
}

/** Both ends of a frame only move forwards, so each row joins the reducer once and leaves it once. */
function frameResults(call: AggregateCall, frame: Frame, tail: Tail, carry: Value, key: RangeKey | undefined): Value[] {
  const inputs = inputsOf(call, tail);
  const resumable = resumableOf(call);
  const reducer = resumable?.resume(carry) ?? createReducer(call);
  const resultOf = call.order.length > 0 ? sortingResult(call, tail, inputs) : reducer.result;
  const startOf = edgeOf(frame.unit, frame.start, "start", tail, key);
  const endOf = edgeOf(frame.unit, frame.end, "end", tail, key);
  let [from, to] = [0, 0];
  let result: Value | undefined;
  return mapRows(tail, (row, peerStart, peerEnd) => {
    const end = Math.min(endOf(row, peerStart, peerEnd), tail.length);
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
  tail: Tail,
  inputs: readonly (Value | undefined)[],
): (from: number, to: number) => Value {
  const keys = call.order.map((key) => ({ key, values: tail.column(key.column) }));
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

/** For rows in order, the first row of the frame, or the first after it. It may lie outside the tail. */
function edgeOf(
  unit: Frame["unit"],
  bound: FrameBound,
  side: "start" | "end",
  tail: Tail,
  key: RangeKey | undefined,
): (row: number, peerStart: number, peerEnd: number) => number {
  const isEnd = side === "end";
  if (bound.kind === "unbounded") return () => (isEnd ? tail.length : 0);
  if (unit === "rows") return (row) => row + rowsAhead(bound) + Number(isEnd);
  if (!("offset" in bound) || !key) return (_row, peerStart, peerEnd) => (isEnd ? peerEnd : peerStart);

  const values = tail.column(key.column);
  let edge = 0;
  return (row, peerStart, peerEnd) => {
    if (values[row] === null) return isEnd ? peerEnd : peerStart;
    const limit = rangeLimit(values[row], bound, key);
    while (edge < tail.length && compareUnder(key, values[edge], limit) < Number(isEnd)) edge++;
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
