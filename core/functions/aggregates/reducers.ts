/**
 * What each aggregate means, over values in order. A reducer is a queue: values join at the back and leave from
 * the front, so a frame that slides over a partition costs linear time. GROUP BY uses those that the kernel lacks.
 */
import { UserError } from "../../errors.ts";
import { powerOfTen } from "../../types/decimal.ts";
import {
  arrayOf,
  BIGINT,
  isFloating,
  isString,
  MAX_DECIMAL_PRECISION,
  type SqlType,
  STRING,
} from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { compareValues, identityOf, type Row, type Value } from "../../types/value.ts";
import type { AggregateCall } from "./call.ts";
import { ExactSum } from "./exact-sum.ts";
import { SPREAD_TERMS, spreadOf } from "./spread.ts";

export interface Reducer {
  add(value: Value): void;
  /** Takes out the oldest value, which is `value`. */
  drop(value: Value): void;
  result(): Value;
}

/** A reducer whose past fits one small value. One that is made from that value goes on, but cannot drop the past. */
export interface ResumableReducer extends Reducer {
  save(): Value;
}

export interface Resumable {
  readonly savedType: SqlType;
  resume(saved: Value): ResumableReducer;
}

/** What a reducer takes of a row's arguments, or undefined if the row does not count. */
export function reducerInput({ name, keepNulls }: AggregateCall, args: Row): Value | undefined {
  switch (name) {
    case "COUNT":
    case "PERCENTILE":
      return args.includes(null) ? undefined : args;
    case "SINGLE_VALUE":
      return args[0];
    case "JSON_OBJECTAGG":
      return args[1] === null && !keepNulls ? undefined : args;
    case "FIRST_VALUE":
    case "LAST_VALUE":
    case "ARRAY_AGG":
    case "JSON_ARRAYAGG":
      return keepNulls ? args[0] : (args[0] ?? undefined);
    default:
      return args[0] ?? undefined;
  }
}

export function createReducer(call: AggregateCall): Reducer {
  const resumable = resumableOf({ ...call, distinct: false });
  if (!resumable) return listReducer((values) => finishList(call, call.distinct ? distinctOf(values) : values));
  return ignoresRepeats(call) ? resumable.resume(null) : onceEach(call, resumable.resume(null));
}

export function resumableOf(call: AggregateCall): Resumable | undefined {
  if (!ignoresRepeats(call)) return undefined;
  const best = (outlasts: (older: Value, newer: Value) => boolean): Resumable => ({
    savedType: arrayOf(call.type),
    resume: (saved) => bestReducer(outlasts, saved as Row | null),
  });
  switch (call.name) {
    case "COUNT":
      return { savedType: BIGINT, resume: (saved) => countReducer(Number(saved)) };
    case "SUM": {
      const reducer = isFloating(call.type) ? floatSumReducer : wholeSumReducer;
      return { savedType: STRING, resume: (saved) => reducer(call.type, saved as string | null) };
    }
    case "SPREAD":
      return { savedType: arrayOf(STRING), resume: (saved) => spreadReducer(saved as (string | null)[] | null) };
    case "MIN":
      return best((older, newer) => compareValues(older, newer) <= 0);
    case "MAX":
      return best((older, newer) => compareValues(older, newer) >= 0);
    case "FIRST_VALUE":
      return best(() => true);
    case "LAST_VALUE":
      return best(() => false);
    default:
      return undefined;
  }
}

/** Whether DISTINCT is absent or makes no difference. */
function ignoresRepeats({ name, distinct }: AggregateCall): boolean {
  return !distinct || name === "MIN" || name === "MAX" || name === "FIRST_VALUE" || name === "LAST_VALUE";
}

function countReducer(saved: number): ResumableReducer {
  let count = saved;
  return { add: () => count++, drop: () => count--, result: () => BigInt(count), save: () => BigInt(count) };
}

function wholeSumReducer(type: SqlType, saved: string | null): ResumableReducer {
  let count = saved === null ? 0 : 1;
  let sum = BigInt(saved ?? 0);
  const change = (value: Value, sign: 1 | -1): void => {
    count += sign;
    sum += sign > 0 ? BigInt(value as bigint) : -BigInt(value as bigint);
  };
  return {
    add: (value) => change(value, 1),
    drop: (value) => change(value, -1),
    result: () => (count === 0 ? null : exactSum(sum, type)),
    save: () => (count === 0 ? null : String(sum)),
  };
}

/** The type is one that `withExactSums` gives, or text. */
function exactSum(sum: bigint, type: SqlType): Value {
  if (isString(type)) return String(sum);
  const limit = powerOfTen(MAX_DECIMAL_PRECISION);
  return sum < limit && sum > -limit ? sum : limit;
}

function floatSumReducer(type: SqlType, saved: string | null): ResumableReducer {
  let count = saved === null ? 0 : 1;
  const sum = new ExactSum(saved || null);
  const change = (value: Value, sign: 1 | -1): void => {
    count += sign;
    sum.add(value as number, sign);
  };
  return {
    add: (value) => change(value, 1),
    drop: (value) => change(value, -1),
    result: () => (count === 0 ? null : type.kind === "FLOAT" ? Math.fround(sum.value) : sum.value),
    save: () => (count === 0 ? null : (sum.save() ?? "")),
  };
}

/** It saves its sums, and then its count. */
function spreadReducer(saved: readonly (string | null)[] | null): ResumableReducer {
  let count = Number(saved?.at(-1) ?? 0);
  const sums = SPREAD_TERMS.map((_, term) => new ExactSum(saved?.[term]));
  const change = (value: Value, sign: 1 | -1): void => {
    count += sign;
    for (const [term, sum] of sums.entries()) sum.add(SPREAD_TERMS[term](value as number), sign);
  };
  const parts = (): number[][] => sums.map((sum) => sum.parts);
  return {
    add: (value) => change(value, 1),
    drop: (value) => change(value, -1),
    result: () => (count === 0 ? null : spreadOf(count, parts())),
    save: () => [...sums.map((sum) => sum.save()), String(count)],
  };
}

/** Keeps the values that may yet be the result: those that outlast all that came after them. */
function bestReducer(outlasts: (older: Value, newer: Value) => boolean, saved: Row | null): ResumableReducer {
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
function onceEach({ name }: AggregateCall, reducer: Reducer): Reducer {
  const counts = new Map<unknown, number>();
  const keyOf = (value: Value): unknown =>
    identityOf(name === "COUNT" && (value as Row).length === 1 ? (value as Row)[0] : value);
  return {
    add(value) {
      const key = keyOf(value);
      if (!counts.has(key)) reducer.add(value);
      counts.set(key, (counts.get(key) ?? 0) + 1);
    },
    drop(value) {
      const key = keyOf(value);
      const count = (counts.get(key) ?? 0) - 1;
      counts.set(key, count);
      if (count > 0) return;
      counts.delete(key);
      reducer.drop(value);
    },
    result: () => reducer.result(),
  };
}

function distinctOf(values: readonly Value[]): Value[] {
  return [...new Map(values.map((value) => [identityOf(value), value])).values()];
}

function listReducer(finish: (values: readonly Value[]) => Value): Reducer {
  const values: Value[] = [];
  let front = 0;
  return { add: (value) => values.push(value), drop: () => front++, result: () => finish(values.slice(front)) };
}

function finishList({ name, separator = ",", fractions = [] }: AggregateCall, values: readonly Value[]): Value {
  switch (name) {
    case "SINGLE_VALUE":
      if (values.length > 1) throw new UserError("A subquery that is used as a value returned more than one row.");
      return values[0] ?? null;
    case "LISTAGG":
      return values.length === 0 ? null : values.join(separator);
    case "ARRAY_AGG":
      return values.length === 0 ? null : values;
    case "COLLECT":
      return [...Map.groupBy(values, identityOf).values()].map((same) => [same[0], same.length]).sort(compareValues);
    case "PERCENTILE":
      return values.length === 0 ? null : percentiles(values as [number, number][], fractions);
    case "JSON_ARRAYAGG":
      return `[${values.map((json) => json ?? "null").join()}]`;
    case "JSON_OBJECTAGG":
      return jsonObject(values as [string | null, string | null][]);
    default:
      throw new Error(`${name} does not keep a list`);
  }
}

/** Each is interpolated between the two sorted values around its position, which counts from 1. */
function percentiles(entries: readonly [value: number, frequency: number][], fractions: readonly number[]): number[] {
  const sorted = entries.toSorted(compareValues);
  const lastPositions: number[] = [];
  for (const [, frequency] of sorted) lastPositions.push((lastPositions.at(-1) ?? 0) + frequency);
  const total = lastPositions[sorted.length - 1];
  const valueAt = (position: number): number => sorted[lastPositions.findIndex((last) => last >= position)][0];
  return fractions.map((fraction) => {
    const position = fraction * (total - 1) + 1;
    const [below, above] = [Math.floor(position), Math.ceil(position)];
    const [low, high] = [valueAt(below), valueAt(above)];
    return low === high ? low : (above - position) * low + (position - below) * high;
  });
}

/** Its members are in the order of their keys, as in JSON_OBJECT. */
function jsonObject(entries: readonly [string | null, string | null][]): string {
  const members = new Map<string, string>();
  for (const [key, json] of entries) {
    if (key === null) throw new UserError("A key of JSON_OBJECTAGG is NULL.");
    if (members.has(key)) throw new UserError(`JSON_OBJECTAGG was given the key ${quoteText(key)} twice in one group.`);
    members.set(key, `${JSON.stringify(key)}:${json ?? "null"}`);
  }
  const keys = [...members.keys()].sort();
  return `{${keys.map((key) => members.get(key)).join()}}`;
}
