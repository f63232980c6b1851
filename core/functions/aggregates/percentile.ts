import type { Column } from "../../batch/batch.ts";
import { splitNested } from "../../batch/nested.ts";
import { buildColumn } from "../../batch/values.ts";
import { doublesOf } from "../../batch/views.ts";
import { UserError } from "../../errors.ts";
import { type Expr, literal, UNTYPED_NULL } from "../../types/expression.ts";
import { arrayOf, DOUBLE, INT, isInteger, isNumeric } from "../../types/sql-type.ts";
import { compareValues } from "../../types/value.ts";
import { call, castTo } from "../calls/call.ts";
import type { AggregateFunction, AggregateUse } from "./definition.ts";
import type { ListPrimitive } from "./primitive.ts";

export const PERCENTILE: AggregateFunction = {
  kind: "aggregate",
  name: "PERCENTILE",
  usage: "PERCENTILE(number, fraction or ARRAY[fraction, …][, frequency])",
  summary: "The exact percentile, interpolated between the two nearest values. A value counts `frequency` times.",
  lower,
};

export const PERCENTILE_PRIMITIVE: ListPrimitive = {
  kind: "list",
  finish: (lists, { fractions = [] }) => percentilesOfLists(lists, fractions),
};

function lower([value, written, frequency, ...extra]: readonly Expr[], use: AggregateUse): Expr | undefined {
  if (!written || !isNumeric(value.type) || (frequency && !isInteger(frequency.type)) || extra.length > 0)
    return undefined;
  const isList = written.kind === "call" && written.name === "ARRAY";
  const fractions = (isList ? written.args : [written]).map(fractionOf);
  const args = [castTo(value, DOUBLE), ...(frequency ? [ifPositive(frequency)] : [])];
  const results = use.primitive("PERCENTILE", args, arrayOf(DOUBLE), { fractions });
  return isList ? results : call("ITEM", [results, literal(1, INT)]);
}

function ifPositive(frequency: Expr): Expr {
  return call("CASE", [call(">", [frequency, literal(0, INT)]), castTo(frequency, DOUBLE), UNTYPED_NULL]);
}

function fractionOf(written: Expr): number {
  const fraction = castTo(written, DOUBLE);
  const value = fraction.kind === "literal" ? fraction.value : null;
  if (typeof value === "number" && value >= 0 && value <= 1) return value;
  throw new UserError("The percentage of PERCENTILE must be a literal from 0 to 1.");
}

/** Sorted values, in which a position counts from 1. */
interface Ranked {
  readonly total: number;
  valueAt(position: number): number;
}

function percentilesOfLists(lists: Column, fractions: readonly number[]): Column {
  const { entries, parts } = splitNested(lists);
  const [starts, [values, frequencies]] = [entries as Int32Array, parts.map(doublesOf)];
  return buildColumn(arrayOf(DOUBLE), lists.length, (row) => {
    const [start, end] = [starts[row], starts[row + 1]];
    if (start === end) return null;
    const own = values.subarray(start, end);
    const ranked = frequencies ? rankedWith(own, frequencies.subarray(start, end)) : rankedInPlace(own);
    return fractions.map((fraction) => percentile(ranked, fraction));
  });
}

function rankedInPlace(values: Float64Array): Ranked {
  values.sort();
  return { total: values.length, valueAt: (position) => values[position - 1] };
}

function rankedWith(values: Float64Array, frequencies: Float64Array): Ranked {
  const sorted = Array.from(values, (value, at) => [value, frequencies[at]]).sort(compareValues);
  const lastPositions: number[] = [];
  for (const [, frequency] of sorted) lastPositions.push((lastPositions.at(-1) ?? 0) + frequency);
  return {
    total: lastPositions[sorted.length - 1],
    valueAt: (position) => sorted[lastPositions.findIndex((last) => last >= position)][0],
  };
}

/** It is interpolated between the two values around its position. */
function percentile({ total, valueAt }: Ranked, fraction: number): number {
  const position = fraction * (total - 1) + 1;
  const [below, above] = [Math.floor(position), Math.ceil(position)];
  const [low, high] = [valueAt(below), valueAt(above)];
  return low === high ? low : (above - position) * low + (position - below) * high;
}
