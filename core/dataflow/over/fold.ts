/** An aggregate over frames. Both ends of a frame only move forwards, so each row joins it once and leaves it once. */

import { charge, sizeOf } from "../../allowance.ts";
import { isValid } from "../../batch/batch.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { Reducer, Resumable } from "../../functions/aggregates/primitive.ts";
import { createReducer, reducerInput, resumableOf } from "../../functions/aggregates/reducers.ts";
import type { UserContext } from "../../functions/calls/user.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { compareUnder, type Frames } from "./frames.ts";
import { type Results, valueResults } from "./results.ts";
import type { RowsInStore, StoredRows, Tails } from "./tails.ts";

export interface Setting {
  readonly kernel: Kernel;
  readonly context: UserContext;
  readonly stored: StoredRows;
  /** Of the call's results. */
  readonly type: SqlType;
  /**
   * What a call that goes back to its partition's start must know of the rows before the tail of this stored row. It is null
   * at the start of a partition, and for a call that has no carry.
   */
  carryAt(row: number): Value;
}

/** Each gives one for every frame. */
export interface Fold {
  results(): Results;
  carries(): Value[];
}

/** For each stored row, 1 if it passes the call's filter and the call takes its values. */
export function countedRows({ args, filter, keepNulls }: AggregateCall, stored: RowsInStore): Uint8Array {
  const counted = filter === null ? new Uint8Array(stored.slots.length).fill(1) : stored.column(filter).values.slice();
  for (const column of keepNulls ? [] : args.map((arg) => stored.column(arg))) {
    if (column.validity) for (let row = 0; row < counted.length; row++) counted[row] &= Number(isValid(column, row));
  }
  return counted;
}

/** Any aggregate that has a reducer. */
export function foldValues(call: AggregateCall, tails: Tails, frames: Frames, setting: Setting): Fold {
  const { stored, type, carryAt } = setting;
  const inputs = inputsOf(call, stored);
  const resumable = resumableOf(call);

  function slide<Kind extends Reducer>(
    open: (carry: Value) => Kind,
    read: (reducer: Kind, from: number, to: number) => Value,
  ): Value[] {
    const { froms, tos, starts } = frames;
    const values: Value[] = [];
    while (values.length < starts.length) {
      const start = starts[values.length];
      const reducer = open(carryAt(tails.rows[start]));
      let value: Value | undefined;
      for (let frame = values.length, from = start, to = start; starts[frame] === start; frame++) {
        if (to < tos[frame] || from < froms[frame]) value = undefined;
        for (; to < tos[frame]; to++) ifCounted(inputs[tails.rows[to]], reducer.add);
        for (; from < froms[frame]; from++) ifCounted(inputs[tails.rows[from]], reducer.drop);
        if (value === undefined) value = read(reducer, from, to);
        values.push(value);
      }
    }
    return values;
  }

  function resultOf(reducer: Reducer, from: number, to: number): Value {
    const result =
      call.order.length > 0 ? sortedResult(call, stored, inputs, tails.rows.subarray(from, to)) : reducer.result();
    if (!resumable) charge(sizeOf(result));
    return result;
  }

  return {
    results: () => valueResults(type, slide(resumable?.resume ?? (() => createReducer(call)), resultOf)),
    carries: () => slide((resumable as Resumable).resume, (reducer) => reducer.save()),
  };
}

function inputsOf(call: AggregateCall, stored: StoredRows): (Value | undefined)[] {
  const args = call.args.map((arg) => stored.values(arg));
  const passes = call.filter === null ? null : stored.values(call.filter);
  const argsAt = (row: number): Value[] => args.map((values) => values[row]);
  return Array.from(stored.slots, (_, row) => (passes && !passes[row] ? undefined : reducerInput(call, argsAt(row))));
}

function ifCounted(input: Value | undefined, use: (value: Value) => void): void {
  if (input !== undefined) use(input);
}

/** A call with an order of its own sorts each frame and reduces it afresh. */
function sortedResult(
  call: AggregateCall,
  stored: StoredRows,
  inputs: readonly (Value | undefined)[],
  rows: Int32Array,
): Value {
  const keys = call.order.map((key) => ({ key, values: stored.values(key.column) }));
  const compare = (a: number, b: number): number =>
    keys.reduce((sign, { key, values }) => sign || compareUnder(key, values[a], values[b]), 0);
  const reducer = createReducer(call);
  for (const row of [...rows].sort(compare)) ifCounted(inputs[row], reducer.add);
  return reducer.result();
}
