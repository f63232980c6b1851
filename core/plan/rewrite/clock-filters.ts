/**
 * Turns a comparison with the clock, such as `ts > NOW() - INTERVAL '1' HOUR`, into the stretch of time for which a
 * row satisfies it. The side that reads the clock never falls, so each of its steps can be undone on the other side.
 */
import { call, castTo, volatilityOf } from "../../functions/call.ts";
import { MS_PER_DAY, MS_PER_UNIT } from "../../types/calendar.ts";
import {
  BIGINT,
  DATE,
  INT,
  INTERVAL_DAY_TIME,
  isInteger,
  isTimestamp,
  type SqlType,
  timestamp,
  timestampLtz,
} from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { type Call, type Expr, literal } from "../expression.ts";
import type { Plan } from "../nodes.ts";
import { comparisonsOf, filtered, isMovable, split, termsOf } from "./terms.ts";

const INSTANT = timestampLtz(3);
const LAST_SECOND = BigInt(Date.UTC(9999, 0) / 1000);

interface Stretch {
  readonly from: Expr[];
  readonly until: Expr[];
}

export function extractClockFilter(node: Plan): Plan {
  if (node.kind !== "filter") return node;
  const terms = termsOf(node.predicate);
  const stretches = terms.map(stretchOf);
  if (stretches.every((stretch) => stretch === null)) return node;
  const [below, above] = split(
    terms.filter((_, index) => !stretches[index]),
    isMovable,
  );
  const bound = (edge: keyof Stretch, tightest: string): Expr | null => {
    const bounds = stretches.flatMap((stretch) => stretch?.[edge] ?? []);
    return bounds.length > 1 ? call(tightest, bounds) : (bounds[0] ?? null);
  };
  return filtered(
    build.clockFilter(filtered(node.input, below), { from: bound("from", "GREATEST"), until: bound("until", "LEAST") }),
    above,
  );
}

function stretchOf(term: Expr): Stretch | null {
  const comparison = comparisonsOf(term).find(
    ({ left, right }) => volatilityOf(left) === "clock" && !volatilityOf(right),
  );
  if (!comparison) return null;
  const { left, operator, right } = comparison;
  const reaches = firstInstant(left, right, false);
  const passes = firstInstant(left, right, true);
  if (!reaches || !passes) return null;
  return {
    from: operator.startsWith("<") ? [] : [operator === ">" ? passes : reaches],
    until: operator.startsWith(">") ? [] : [operator === "<" ? reaches : passes],
  };
}

/** The first instant at which `clock` is at least `target`, or above it if `strict`. Null if that cannot be worked out. */
function firstInstant(clock: Expr, target: Expr, strict: boolean): Expr | null {
  if (clock.kind !== "call") return null;
  switch (clock.name) {
    case "NOW":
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
      return firstInstant(
        moment,
        call("CEIL", [roundUp(target, { ...target.type, precision: 3 }, strict), unit]),
        false,
      );
    }
    case "CAST":
      return undoCast(clock, target, strict);
    case "+":
    case "-": {
      const [moment, interval] =
        clock.name === "+" && clock.args[0].kind === "literal" ? clock.args.toReversed() : clock.args;
      return undoShift(clock, moment, interval, target, strict);
    }
    case "TIMESTAMPADD": {
      const lengthMs = lengthOf(clock.args[0], clock.args[1], 0);
      return lengthMs === null
        ? null
        : undoShift(clock, clock.args[2], literal(lengthMs, INTERVAL_DAY_TIME), target, strict);
    }
    case "TIMESTAMPDIFF": {
      // The difference is cut towards zero, so only a positive one is reached at a whole number of units.
      const [unit, since, moment] = clock.args;
      const lengthMs = lengthOf(unit, target, Number(strict));
      if (lengthMs === null || lengthMs <= 0 || volatilityOf(since)) return null;
      return firstInstant(moment, castTo(later(since, lengthMs), moment.type), false);
    }
    default:
      return null;
  }
}

function undoCast({ args: [operand], type }: Call, target: Expr, strict: boolean): Expr | null {
  const from = operand.type;
  if (type.kind === "DATE" && isTimestamp(from)) {
    return firstInstant(operand, castTo(midnight(target, strict), from), false);
  }
  if (!isTimestamp(type) || (type.precision < 3 && from.kind !== "DATE")) return null;
  if (from.kind === "DATE") return firstInstant(operand, roundUp(target, DATE, strict), false);
  return isTimestamp(from)
    ? firstInstant(operand, castTo(target, { ...from, precision: type.precision }), strict)
    : null;
}

function undoShift(shift: Call, moment: Expr, interval: Expr, target: Expr, strict: boolean): Expr | null {
  if (interval.kind !== "literal" || interval.value === null || moment.type.kind !== shift.type.kind) return null;
  const [forth, back] = shift.name === "-" ? ["-", "+"] : ["+", "-"];
  if (isInteger(interval.type)) return firstInstant(moment, call(back, [target, interval]), strict);
  if (interval.type.kind === "INTERVAL_DAY_TIME") {
    const isWhole = moment.type.kind !== "DATE" || Number(interval.value) % MS_PER_DAY === 0;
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

/** The least DATE, or timestamp in milliseconds, that is at least the value, or above it if `strict`. */
function roundUp(value: Expr, type: SqlType, strict: boolean): Expr {
  const floor = castTo(value, type);
  const next = later(floor, type.kind === "DATE" ? MS_PER_DAY : 1);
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

/** The milliseconds in a constant count of units, plus `extra` units; null if they have no fixed length. */
function lengthOf(unit: Expr, count: Expr, extra: number): number | null {
  if (unit.kind !== "literal" || count.kind !== "literal" || count.value === null || !isInteger(count.type)) {
    return null;
  }
  const unitMs: number | undefined = MS_PER_UNIT[unit.value as keyof typeof MS_PER_UNIT];
  return unitMs ? (Number(count.value) + extra) * unitMs : null;
}
