/** An aggregate over frames. Both ends of a frame only move forwards, so each row joins it once and leaves it once. */

import { charge, sizeOf } from "../../allowance.ts";
import { isValid } from "../../batch/batch.ts";
import { valuesOf } from "../../batch/values.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { Reducer, Resumable } from "../../functions/aggregates/primitive.ts";
import {
  createReducer,
  finished,
  primitiveOf,
  reducerInputOf,
  resumableOf,
} from "../../functions/aggregates/reducers.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { compareUnder, type Frames } from "./frames.ts";
import { type Results, valueResults } from "./results.ts";
import type { RowsInStore, StoredRows, Tails } from "./tails.ts";

const LOT_VALUES = 4096;

export interface Setting {
  readonly kernel: Kernel;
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

/** Any aggregate, by its reducer. */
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

  function reducedOf(reducer: Reducer, from: number, to: number): Value {
    return call.order.length > 0 ? sortedResult(call, stored, inputs, tails.rows.subarray(from, to)) : reducer.result();
  }

  function results(): Value[] {
    const open = resumable?.resume ?? (() => createReducer(call));
    if (primitiveOf(call).kind !== "list") {
      return slide(open, (...frame) => (resumable ? reducedOf(...frame) : charged(reducedOf(...frame))));
    }
    const lists = listFinisher(call, setting);
    const numbers = slide(open, (...frame) => lists.add(reducedOf(...frame) as Row));
    const values = lists.results();
    return numbers.map((number) => values[number as number]);
  }

  return {
    results: () => valueResults(type, results()),
    carries: () => slide((resumable as Resumable).resume, (reducer) => reducer.save()),
  };
}

function charged(result: Value): Value {
  charge(sizeOf(result));
  return result;
}

/** Finishes the lists of frames a lot at a time. `add` returns the number of the list's result. */
function listFinisher(
  call: AggregateCall,
  { kernel, stored }: Setting,
): { add(list: Row): number; results(): Value[] } {
  const types = call.args.map((arg) => stored.store.types[arg]);
  const [values, lot]: [Value[], Row[]] = [[], []];
  let lotSize = 0;
  function results(): Value[] {
    for (const value of valuesOf(finished(kernel, call, types, lot.splice(0)))) values.push(charged(value));
    lotSize = 0;
    return values;
  }
  return {
    add(list) {
      if (lotSize > LOT_VALUES) results();
      lotSize += 1 + list.length;
      return values.length + lot.push(list) - 1;
    },
    results,
  };
}

function inputsOf(call: AggregateCall, stored: StoredRows): (Value | undefined)[] {
  const args = call.args.map((arg) => stored.values(arg));
  const passes = call.filter === null ? null : stored.values(call.filter);
  const argsAt = (row: number): Value[] => args.map((values) => values[row]);
  const inputOf = reducerInputOf(call);
  return Array.from(stored.slots, (_, row) => (passes && !passes[row] ? undefined : inputOf(argsAt(row))));
}

function ifCounted(input: Value | undefined, use: (value: Value) => void): void {
  if (input !== undefined) use(input);
}

/** A call with an order of its own, such as that of a percentile, sorts each frame and reduces it afresh. */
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
