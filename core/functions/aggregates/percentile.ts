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
  input: (args) => (args.includes(null) ? undefined : args),
  finish: (values, { fractions = [] }) =>
    values.length === 0 ? null : percentiles(values as [number, number][], fractions),
};

function lower(
  [value, written, frequency = literal(1, INT), ...extra]: readonly Expr[],
  use: AggregateUse,
): Expr | undefined {
  if (!written || !isNumeric(value.type) || !isInteger(frequency.type) || extra.length > 0) return undefined;
  const isList = written.kind === "call" && written.name === "ARRAY";
  const fractions = (isList ? written.args : [written]).map(fractionOf);
  const counted = call("CASE", [call(">", [frequency, literal(0, INT)]), castTo(frequency, DOUBLE), UNTYPED_NULL]);
  const results = use.primitive("PERCENTILE", [castTo(value, DOUBLE), counted], arrayOf(DOUBLE), { fractions });
  return isList ? results : call("ITEM", [results, literal(1, INT)]);
}

function fractionOf(written: Expr): number {
  const fraction = castTo(written, DOUBLE);
  const value = fraction.kind === "literal" ? fraction.value : null;
  if (typeof value === "number" && value >= 0 && value <= 1) return value;
  throw new UserError("The percentage of PERCENTILE must be a literal from 0 to 1.");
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
