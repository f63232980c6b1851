/** COUNT, SUM, AVG and the variances, which are all computed from running totals. */

import { digitsOf } from "../../types/coercion.ts";
import { type Expr, literal, UNTYPED_NULL } from "../../types/expression.ts";
import {
  BIGINT,
  DOUBLE,
  decimal,
  INT,
  isFloating,
  isInteger,
  isNumeric,
  MAX_DECIMAL_PRECISION,
  type SqlType,
  STRING,
  withNullable,
} from "../../types/sql-type.ts";
import { call, castTo, fitTo, internalCall } from "../calls/call.ts";
import { VARIANCES, type VarianceName } from "../operators/exact-moments.ts";
import { type AggregateFunction, type AggregateUse, isTyped, unary } from "./definition.ts";

/** No table has rows enough for a sum of integers to pass it. */
export const INTEGER_TOTAL = decimal(MAX_DECIMAL_PRECISION, 0);

/** A sum of up to 10^10 rows has at most this many digits more than its terms. */
export const SUM_GROWTH_DIGITS = 10;

/** Whether a sum of such terms could need more digits than a DECIMAL has. */
export function canPassDecimal({ precision }: { readonly precision: number }): boolean {
  return precision + SUM_GROWTH_DIGITS > MAX_DECIMAL_PRECISION;
}

const MIN_AVERAGE_SCALE = 6;
const integer = (value: number): Expr => literal(value, INT);

export const SUMS: readonly AggregateFunction[] = [
  {
    kind: "aggregate",
    name: "COUNT",
    usage: "COUNT(*) or COUNT([DISTINCT] value, …)",
    summary: "The number of rows, or of those in which no value is NULL.",
    lower: (args, use) => count(args, use),
  },
  unary("APPROX_COUNT_DISTINCT", "The number of distinct values, which is exact here.", isTyped, (value, use) =>
    count([value], use, true),
  ),
  unary("SUM", "The sum. That of integers has their type, and that of a DECIMAL has 38 digits.", isNumeric, sum),
  {
    ...unary("SUM0", "As SUM, but 0 when there are no values.", isNumeric, (value, use) => orZero(sum(value, use))),
    aliases: ["$SUM0"],
  },
  unary("AVG", "The mean. That of integers is truncated to an integer.", isNumeric, average),
  spread("VAR_POP", "The variance of a population."),
  { ...spread("VAR_SAMP", "The variance of a sample."), aliases: ["VARIANCE"] },
  spread("STDDEV_POP", "The standard deviation of a population."),
  { ...spread("STDDEV_SAMP", "The standard deviation of a sample."), aliases: ["STDDEV"] },
];

function spread(name: VarianceName, summary: string): AggregateFunction {
  return unary(name, summary, isNumeric, (value, use) => variance(name, value, use));
}

function count(args: readonly Expr[], use: AggregateUse, distinct = use.distinct): Expr {
  const counted = distinct ? args : args.filter((arg) => arg.type.nullable);
  return use.primitive("COUNT", counted, BIGINT, { empty: 0n, distinct });
}

function sum(value: Expr, use: AggregateUse): Expr {
  const { type } = value;
  // Such a subquery sums groups that no outer row asks for, so only a sum that is used must fit.
  if (use.isCorrelated && isInteger(type)) return fitTo(total(value, use), type, "the subquery's SUM");
  return use.primitive("SUM", [value], type.kind === "DECIMAL" ? decimal(MAX_DECIMAL_PRECISION, type.scale) : type);
}

/** The type in which a mean is worked out, so that its sums do not overflow where the result would not. */
function widened(value: Expr): Expr {
  if (isInteger(value.type)) return castTo(value, BIGINT);
  return isFloating(value.type) ? castTo(value, DOUBLE) : value;
}

function meanType(type: SqlType): SqlType {
  return type.kind === "DECIMAL" ? decimal(MAX_DECIMAL_PRECISION, Math.max(type.scale, MIN_AVERAGE_SCALE)) : type;
}

/** A sum that cannot overflow: a DECIMAL for integers, and the unscaled digits as text for DECIMALs. */
function total(value: Expr, use: AggregateUse): Expr {
  return use.primitive("SUM", [value], isInteger(value.type) ? INTEGER_TOTAL : STRING);
}

/** The sum is NULL whenever the count is zero, so nothing is divided by zero. */
function average(value: Expr, use: AggregateUse): Expr {
  const [{ type }, mean] = [value, meanType(value.type)];
  const isLarge = type.kind === "BIGINT" || (type.kind === "DECIMAL" && canPassDecimal(type));
  if (isLarge && use.lossyValues !== "flink") {
    const args = [total(value, use), count([value], use), integer(digitsOf(type).scale)];
    return internalCall("$AVG", args, withNullable(mean, args[0].type.nullable || type.kind === "DECIMAL"));
  }
  return castTo(call("/", [sum(widened(value), use), count([value], use)]), mean);
}

/** The terms whose sums add up to the sum of the squares. */
function squares(value: Expr, use: AggregateUse): Expr[] {
  const square = call("*", [value, value]);
  // A value and its negation are distinct, though their squares are not.
  return use.distinct
    ? ([">=", "<"] as const).map((sign) => call("CASE", [call(sign, [value, integer(0)]), square, UNTYPED_NULL]))
    : [square];
}

function sumOfSquares(value: Expr, use: AggregateUse): Expr {
  const sums = squares(value, use).map((square) => sum(square, use));
  return use.distinct ? call("+", sums.map(orZero)) : sums[0];
}

/** No step is rounded, and no sum can overflow. Undefined if the squares have more of a fraction than a DECIMAL keeps. */
function exactVariance(name: VarianceName, value: Expr, use: AggregateUse): Expr | undefined {
  const { precision, scale } = digitsOf(value.type);
  const isShort = isInteger(value.type) && value.type.kind !== "BIGINT";
  const wide = castTo(value, isShort ? BIGINT : decimal(precision, scale));
  if (digitsOf(call("*", [wide, wide]).type).scale < 2 * scale) return undefined;
  const sums = squares(wide, use).map((square) => total(square, use));
  const args = [total(value, use), count([value], use), integer(scale), ...sums];
  const isNullable = args[0].type.nullable || VARIANCES[name].isSample || !isInteger(value.type);
  return internalCall(`$${name}`, args, withNullable(meanType(value.type), isNullable));
}

function orZero(value: Expr): Expr {
  return call("COALESCE", [value, castTo(integer(0), value.type)]);
}

/** Flink's formula, Σx² − (Σx)² / n, with its roundings and overflows. */
function stepwiseSpread(value: Expr, size: Expr, use: AggregateUse): Expr {
  const all = sum(value, use);
  const spread = call("-", [sumOfSquares(value, use), call("/", [call("*", [all, all]), size])]);
  // Rounding can leave equal values a spread just below zero, whose root would be NaN.
  return call("CASE", [call("<", [spread, integer(0)]), castTo(integer(0), spread.type), spread]);
}

/** It has the type of the mean: that of integers is an integer. */
function variance(name: VarianceName, argument: Expr, use: AggregateUse): Expr {
  const { isSample, isRoot } = VARIANCES[name];
  const [isFloat, isAsFlink] = [isFloating(argument.type), use.lossyValues === "flink"];
  const exact = !isFloat && !isAsFlink && exactVariance(name, argument, use);
  if (exact) return exact;
  const [type, size] = [meanType(argument.type), count([argument], use)];
  const spread =
    isAsFlink && !isFloat
      ? stepwiseSpread(widened(castTo(argument, type)), size, use)
      : use.primitive("SPREAD", [castTo(argument, DOUBLE)], DOUBLE);
  const divisor = isSample ? call("NULLIF", [call("-", [size, integer(1)]), integer(0)]) : size;
  const result = call("/", [spread, divisor]);
  return castTo(isRoot ? call("SQRT", [castTo(result, DOUBLE)]) : result, type);
}
