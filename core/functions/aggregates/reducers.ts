import { arrayOf } from "../../types/sql-type.ts";
import { compareValues, identityOf, type Row, type Value } from "../../types/value.ts";
import type { AggregateCall } from "./call.ts";
import type {
  AggregatePrimitive,
  Extreme,
  ReducedPrimitive,
  Reducer,
  Resumable,
  ResumableReducer,
  Tally,
} from "./primitive.ts";
import { PRIMITIVES } from "./registry.ts";

export function primitiveOf({ name }: AggregateCall): AggregatePrimitive {
  return PRIMITIVES[name];
}

/** What a reducer takes of a row's arguments, or undefined if the row does not count. */
export function reducerInput(call: AggregateCall, args: Row): Value | undefined {
  const { input } = primitiveOf(call) as ReducedPrimitive;
  if (input) return input(args, call);
  return call.keepNulls ? args[0] : (args[0] ?? undefined);
}

export function createReducer(call: AggregateCall): Reducer {
  const primitive = primitiveOf(call) as ReducedPrimitive;
  switch (primitive.kind) {
    case "total": {
      const reducer = primitive.resumable(call).resume(null);
      return call.distinct ? onceEach(reducer) : reducer;
    }
    case "extreme":
      return extremeReducer(primitive, null);
    case "tally":
      return tallyReducer(primitive, call.distinct);
  }
}

/** Undefined if the call's past does not fit one small value. */
export function resumableOf(call: AggregateCall): Resumable | undefined {
  const primitive = primitiveOf(call);
  switch (primitive.kind) {
    case "total":
      return call.distinct ? undefined : primitive.resumable(call);
    case "extreme":
      return { savedType: arrayOf(call.type), resume: (saved) => extremeReducer(primitive, saved as Row | null) };
    case "list":
    case "tally":
      return undefined;
  }
}

/** Keeps the values that may yet be the result: those that outlast all that came after them. */
function extremeReducer({ end, by }: Extreme, saved: Row | null): ResumableReducer {
  const sign = end === "first" ? 1 : -1;
  const outlasts = (older: Value, newer: Value): boolean =>
    by === "row" ? end === "first" : sign * compareValues(older, newer) <= 0;
  const values = [...(saved ?? [])];
  const arrivals = values.map(() => -1);
  let [front, added, dropped] = [0, 0, 0];
  return {
    add(value) {
      while (values.length > front && !outlasts(values[values.length - 1], value)) {
        values.pop();
        arrivals.pop();
      }
      values.push(value);
      arrivals.push(added++);
    },
    drop() {
      if (arrivals[front] === dropped++) front++;
    },
    result: () => values[front] ?? null,
    save: () => values.slice(front, front + 1),
  };
}

/** DISTINCT, for a reducer that can drop any of its values. */
function onceEach(reducer: Reducer): Reducer {
  const counts = new Map<unknown, number>();
  return {
    add(value) {
      const key = identityOf(value);
      if (!counts.has(key)) reducer.add(value);
      counts.set(key, (counts.get(key) ?? 0) + 1);
    },
    drop(value) {
      const key = identityOf(value);
      const count = (counts.get(key) ?? 0) - 1;
      counts.set(key, count);
      if (count > 0) return;
      counts.delete(key);
      reducer.drop(value);
    },
    result: () => reducer.result(),
  };
}

function tallyReducer({ finish }: Tally, isDistinct: boolean): Reducer {
  const added: [Value, number][] = [];
  let front = 0;
  const tallyOf = (same: readonly [Value, number][]): [Value, number] => [
    same[0][0],
    isDistinct ? 1 : same.reduce((total, [, copies]) => total + copies, 0),
  ];
  return {
    add: (value) => added.push([value, 1]),
    addCopies: (value, copies) => added.push([value, copies]),
    drop: () => front++,
    result: () => finish([...Map.groupBy(added.slice(front), ([value]) => identityOf(value)).values()].map(tallyOf)),
  };
}
