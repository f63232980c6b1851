/**
 * Turns a comparison with the clock, such as `ts > NOW() - INTERVAL '1' HOUR`, into the period for which a
 * row satisfies it. The side that reads the clock never falls, so each of its steps can be undone on the other side.
 */
import { call, castTo, isCallOf, nameOf, volatilityOf } from "../../functions/calls/call.ts";
import { MONTHS_IN } from "../../functions/library/time-units.ts";
import { MS_PER_UNIT } from "../../types/calendar.ts";
import { type Call, type Expr, literal } from "../../types/expression.ts";
import {
  BIGINT,
  DATE,
  INT,
  INTERVAL_DAY_TIME,
  INTERVAL_YEAR_MONTH,
  isInteger,
  isNumeric,
  isTimestamp,
  type SqlType,
  timestamp,
  timestampLtz,
} from "../../types/sql-type.ts";
import { MS_PER_DAY } from "../../units.ts";
import * as build from "../build.ts";
import type { ClockFilter, Plan } from "../nodes/plan.ts";
import { type Comparison, comparisonsOf, filtered, isMovable, MIRRORED, split, termsOf } from "./terms.ts";

const INSTANT = timestampLtz(3);
const LAST_SECOND = BigInt(Date.UTC(9999, 0) / 1000);

type Period = Pick<ClockFilter, "from" | "until">;

export function extractClockFilter(node: Plan): Plan {
  if (node.kind !== "filter") return node;
  const terms = termsOf(node.predicate);
  const periods = terms.map(periodOf);
  if (periods.every((period) => period === null)) return node;
  const [below, above] = split(
    terms.filter((_, index) => !periods[index]),
    isMovable,
  );
  const bound = (edge: keyof Period, tightest: "GREATEST" | "LEAST"): Expr | null => {
    const bounds = periods.flatMap((period) => period?.[edge] ?? []);
    return bounds.length > 1 ? call(tightest, bounds) : (bounds[0] ?? null);
  };
  return filtered(
    build.clockFilter(filtered(node.input, below), { from: bound("from", "GREATEST"), until: bound("until", "LEAST") }),
    above,
  );
}

/** Null unless the term is a comparison with the clock that holds for one period. */
export function periodOf(term: Expr): Period | null {
  const comparison = comparisonsOf(term)
    .map(withRisingLeft)
    .find(({ left, right }) => volatilityOf(left) === "clock" && !volatilityOf(right));
  if (!comparison) return null;
  const { left, operator, right } = comparison;
  const reaches = firstInstant(left, right, false);
  const passes = firstInstant(left, right, true);
  if (!reaches || !passes) return null;
  return {
    from: operator.startsWith("<") ? null : operator === ">" ? passes : reaches,
    until: operator.startsWith(">") ? null : operator === "<" ? reaches : passes,
  };
}

/** A time that is left until something falls as the clock rises, so both sides are negated. */
function withRisingLeft(comparison: Comparison): Comparison {
  const { left, operator, right } = comparison;
  if (left.kind !== "call" || !isInteger(right.type) || !isInteger(left.type)) return comparison;
  const [a, b, c] = left.args;
  const negated = (args: readonly Expr[]): Comparison => ({
    left: { ...left, args },
    operator: MIRRORED[operator],
    right: call("-", [literal(0n, BIGINT), right]),
  });
  if (left.name === "TIMESTAMPDIFF" && volatilityOf(b)) return negated([a, c, b]);
  return left.name === "-" && b && volatilityOf(b) ? negated([b, a]) : comparison;
}

/** The first instant at which `clock` is at least `target`, or above it if `strict`. Null if that cannot be worked out. */
function firstInstant(clock: Expr, target: Expr, strict: boolean): Expr | null {
  if (clock.kind !== "call") return null;
  switch (nameOf(clock)) {
    case "NOW":
    case "PROCTIME":
    case "CURRENT_TIMESTAMP":
    case "CURRENT_ROW_TIMESTAMP":
      return roundUp(target, INSTANT, strict);
    case "LOCALTIMESTAMP":
      return castTo(roundUp(target, timestamp(3), strict), INSTANT);
    case "CURRENT_DATE":
      return castTo(midnight(target, strict), INSTANT);
    case "UNIX_TIMESTAMP": {
      if (clock.args.length > 0) return null;
      // Beyond the years that a timestamp holds, the result would be NULL.
      const held = call("GREATEST", [call("LEAST", [target, literal(LAST_SECOND, BIGINT)]), literal(-1n, BIGINT)]);
      const second = strict ? call("+", [held, literal(1n, BIGINT)]) : held;
      return call("TO_TIMESTAMP_LTZ", [second, literal(0, INT)]);
    }
    case "FLOOR": {
      const [moment, unit] = clock.args;
      if (!unit || !isTimestamp(moment.type) || !isTimestamp(target.type)) return null;
      const least = roundUp(target, { ...target.type, precision: 3 }, strict);
      // CEIL to a week or more looks only at the date, as in Flink, so it can fall short on the first day.
      const ceiling = call("CEIL", [least, unit]);
      const fromNextDay = call("CEIL", [later(least, MS_PER_DAY), unit]);
      return firstInstant(moment, call("CASE", [call("<", [ceiling, least]), fromNextDay, ceiling]), false);
    }
    case "CAST":
      return undoCast(clock, target, strict);
    case "+":
    case "-": {
      const [moment, interval] = clock.name === "+" ? clockFirst(clock) : clock.args;
      return undoShift(clock, moment, interval, target, strict);
    }
    case "*":
      return undoScaling(clock, target, strict);
    case "TIMESTAMPADD": {
      const [unit, count, moment] = clock.args;
      const length = lengthOf(unit, count) ?? monthsOf(unit, count);
      return length && undoShift(clock, moment, length, target, strict);
    }
    case "TIMESTAMPDIFF":
      return undoDifference(clock, target, strict);
    default:
      return null;
  }
}

function clockFirst({ args }: Call): readonly Expr[] {
  return volatilityOf(args[0]) ? args : args.toReversed();
}

/** Undoes a product of whole numbers, as in `UNIX_TIMESTAMP() * 1000`. */
function undoScaling(product: Call, target: Expr, strict: boolean): Expr | null {
  const [moment, factor] = clockFirst(product);
  const isPositive = factor.kind === "literal" && Number(factor.value) > 0;
  if (!isPositive || ![moment, factor, target].every(({ type }) => isInteger(type))) return null;
  // The quotient is cut towards zero, so it is rounded up only where it falls short.
  const quotient = call("/", [target, factor]);
  const fallsShort = call(strict ? "<=" : "<", [call("*", [quotient, factor]), target]);
  return firstInstant(moment, call("CASE", [fallsShort, call("+", [quotient, literal(1, INT)]), quotient]), false);
}

/** The difference is cut towards zero, so one that is not positive is reached just after the whole unit before it. */
function undoDifference({ args: [unit, since, moment] }: Call, target: Expr, strict: boolean): Expr | null {
  if (volatilityOf(since) || !isInteger(target.type)) return null;
  const least = call("+", [castTo(target, BIGINT), literal(Number(strict), INT)]);
  const [whole, before] = [least, call("-", [least, literal(1, INT)])].map((count, isBefore) => {
    const length = lengthOf(unit, count);
    return length && firstInstant(moment, castTo(call("+", [since, length]), moment.type), isBefore === 1);
  });
  return whole && before && call("CASE", [call(">", [least, literal(0, INT)]), whole, before]);
}

function undoCast({ args: [operand], type }: Call, target: Expr, strict: boolean): Expr | null {
  const from = operand.type;
  if (isInteger(from) && isNumeric(type)) {
    const whole = isInteger(target.type) ? target : castTo(call(strict ? "FLOOR" : "CEIL", [target]), BIGINT);
    return firstInstant(operand, whole, strict);
  }
  if (type.kind === "DATE" && isTimestamp(from)) {
    return firstInstant(operand, castTo(midnight(target, strict), from), false);
  }
  if (!isTimestamp(type)) return null;
  if (type.precision < 3 && isTimestamp(from)) {
    return firstInstant(operand, castTo(roundUp(target, type, strict), { ...from, precision: 3 }), false);
  }
  if (from.kind === "DATE") return firstInstant(operand, roundUp(target, DATE, strict), false);
  return isTimestamp(from)
    ? firstInstant(operand, castTo(target, { ...from, precision: type.precision }), strict)
    : null;
}

function undoShift(shift: Call, moment: Expr, interval: Expr, target: Expr, strict: boolean): Expr | null {
  if (volatilityOf(interval) || moment.type.kind !== shift.type.kind) return null;
  const [forth, back] = shift.name === "-" ? (["-", "+"] as const) : (["+", "-"] as const);
  if (isInteger(interval.type)) return firstInstant(moment, call(back, [withRoom(target), interval]), strict);
  if (interval.type.kind === "INTERVAL_DAY_TIME") {
    const isWhole = moment.type.kind !== "DATE" || isWholeDays(interval);
    return isWhole ? firstInstant(moment, call(back, [target, interval]), strict) : null;
  }
  if (interval.type.kind !== "INTERVAL_YEAR_MONTH") return null;
  // A day that the other month lacks is reached when that month ends.
  const unshifted = call(back, [target, interval]);
  const isClamped = call("<", [call(forth, [unshifted, interval]), target]);
  const atMonthEnd = firstInstant(moment, castTo(midnight(castTo(unshifted, DATE), true), target.type), false);
  const otherwise = firstInstant(moment, unshifted, strict);
  return atMonthEnd && otherwise && call("CASE", [isClamped, atMonthEnd, otherwise]);
}

/** A BIGINT that stands for "never" or "always" must not overflow when a shift is undone. Half of it means the same. */
function withRoom(target: Expr): Expr {
  if (target.type.kind !== "BIGINT") return target;
  const [least, greatest] = [-(2n ** 62n), 2n ** 62n].map((limit) => literal(limit, BIGINT));
  return call("GREATEST", [call("LEAST", [target, greatest]), least]);
}

/** The least DATE, or timestamp of the type, that is at least the value, or above it if `strict`. */
function roundUp(value: Expr, type: SqlType, strict: boolean): Expr {
  const floor = castTo(value, type);
  const next = later(floor, isTimestamp(type) ? 10 ** Math.max(0, 3 - type.precision) : MS_PER_DAY);
  if (strict) return next;
  const isExact = isTimestamp(value.type) && isTimestamp(type) && value.type.precision <= type.precision;
  return isExact ? floor : call("CASE", [call("<", [floor, value]), next, floor]);
}

/** The start of the date, or its end. */
function midnight(date: Expr, atEnd: boolean): Expr {
  return castTo(atEnd ? later(date, MS_PER_DAY) : date, timestamp(3));
}

function later(moment: Expr, byMs: number): Expr {
  return call("+", [moment, literal(byMs, INTERVAL_DAY_TIME)]);
}

function isWholeDays(interval: Expr): boolean {
  if (interval.kind === "literal") return Number(interval.value) % MS_PER_DAY === 0;
  if (!isCallOf(interval, "*")) return false;
  return (
    interval.args.some((arg) => isInteger(arg.type)) &&
    interval.args.some((arg) => !isInteger(arg.type) && isWholeDays(arg))
  );
}

/** A count of units as an interval; null if they have no fixed length. */
function lengthOf(unit: Expr, count: Expr): Expr | null {
  if (unit.kind !== "literal" || !isInteger(count.type)) return null;
  const unitMs: number | undefined = MS_PER_UNIT[unit.value as keyof typeof MS_PER_UNIT];
  return unitMs ? call("*", [count, literal(unitMs, INTERVAL_DAY_TIME)]) : null;
}

function monthsOf(unit: Expr, count: Expr): Expr | null {
  if (unit.kind !== "literal" || count.kind !== "literal" || count.value === null) return null;
  const months = MONTHS_IN[String(unit.value)];
  return months ? literal(months * Number(count.value), INTERVAL_YEAR_MONTH) : null;
}
