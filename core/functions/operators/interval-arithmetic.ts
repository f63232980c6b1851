/** Intervals with each other, with numbers, and with dates and times. As in Flink, the time zone plays no part. */

import { UserError } from "../../errors.ts";
import { addMonths, addMonthsToMs, floorMod, msFromNanos, nanosFromMs } from "../../types/calendar.ts";
import type { Call } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  BIGINT,
  DOUBLE,
  isInteger,
  isInterval,
  isNumeric,
  isTimestamp,
  notNull,
  type SqlType,
} from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";
import type { RowFunction, Signature } from "../definition.ts";
import { refuseLoss } from "../overflow.ts";

function isMoment(type: SqlType): boolean {
  return type.kind === "DATE" || type.kind === "TIME" || isTimestamp(type);
}

export function intervalSignature(operator: string, a: SqlType, b: SqlType): Signature | undefined {
  const factor = (type: SqlType): SqlType => (isInteger(type) ? BIGINT : DOUBLE);
  if (operator === "+" || operator === "-") {
    if (isInterval(b) && (isMoment(a) || a.kind === b.kind)) return { returns: notNull(a) };
    if (operator === "+" && isInterval(a) && isMoment(b)) return { returns: notNull(b) };
    if (operator === "-" && isMoment(a) && isMoment(b)) {
      throw new UserError(
        "Cannot apply '-' to two dates or times without a unit. Write TIMESTAMPDIFF(unit, from, to) or (to - from) SECOND.",
      );
    }
  }
  if (operator === "*" && isNumeric(a) && isInterval(b)) return { returns: notNull(b), parameters: [factor(a), b] };
  if ((operator === "*" || operator === "/") && isInterval(a) && isNumeric(b)) {
    return { returns: notNull(a), parameters: [a, factor(b)] };
  }
  return undefined;
}

/** A time that moves no further than this is taken to stay in range, so that the planner may move its conditions. */
const SAFE_SHIFT_YEARS = 1000;
/** The calendar and the time zones reach this far from 1970, about 270,000 years. */
const MAX_MOMENT_MS = 1e8 * MS_PER_DAY;

/** The longest interval of the type that cannot take a time out of range. */
export function safeShiftOf({ kind }: SqlType): number {
  return SAFE_SHIFT_YEARS * (kind === "INTERVAL_YEAR_MONTH" ? 12 : 366 * MS_PER_DAY);
}

export function intervalCanOverflow({ args, type }: Call): boolean {
  if (isInterval(type)) return true;
  const interval = args[isInterval(args[0].type) ? 0 : 1];
  return (
    type.kind !== "TIME" &&
    (interval.kind !== "literal" || Math.abs(Number(interval.value)) > safeShiftOf(interval.type))
  );
}

export function compileIntervalArithmetic({ name, args, type }: Call, semantics: Semantics): RowFunction {
  const sign = name === "-" ? -1 : 1;
  if (isInterval(type)) {
    const fit = (exact: number): number => fitInterval(exact, type, semantics);
    if (name === "*") return (a, b) => fit(Math.round(Number(a) * Number(b)));
    if (name !== "/") return (a, b) => fit((a as number) + sign * (b as number));
    return (a, b) => {
      if (Number(b) === 0) throw new UserError("Division by zero.", undefined, { condition: "divisionByZero" });
      return fit((a as number) / Number(b));
    };
  }
  const intervalLeads = isInterval(args[0].type);
  const interval = args[intervalLeads ? 0 : 1].type;
  const move = mover(type, interval.kind === "INTERVAL_YEAR_MONTH");
  const safeShift = type.kind === "TIME" ? Infinity : safeShiftOf(interval);
  const moveWithinRange = (moment: Value, amount: number): Value => {
    const moved = move(moment, amount);
    if (Math.abs(amount) > safeShift) {
      const ms = type.kind === "DATE" ? (moved as number) * MS_PER_DAY : msFromNanos(moved as bigint);
      if (Math.abs(ms) > MAX_MOMENT_MS) refuseLoss(semantics, type);
    }
    return type.kind === "DATE" ? (moved as number) | 0 : moved;
  };
  return intervalLeads ? (a, b) => moveWithinRange(b, a as number) : (a, b) => moveWithinRange(a, sign * (b as number));
}

/** Flink's months wrap, and its milliseconds stop at a limit. */
function fitInterval(exact: number, type: SqlType, semantics: Semantics): number {
  const whole = Math.trunc(exact);
  const kept =
    type.kind === "INTERVAL_YEAR_MONTH"
      ? whole | 0
      : Math.max(-Number.MAX_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, whole || 0));
  if (kept !== whole) refuseLoss(semantics, type);
  return kept;
}

/** A DATE moves by whole days only, and a TIME goes round the clock. */
function mover(type: SqlType, byMonths: boolean): (moment: Value, amount: number) => Value {
  if (type.kind === "DATE") {
    if (byMonths) return (days, months) => addMonths(days as number, months);
    return (days, ms) => (days as number) + Math.trunc(ms / MS_PER_DAY);
  }
  if (type.kind === "TIME") {
    return byMonths ? (time) => time : (time, ms) => floorMod((time as number) + ms, MS_PER_DAY);
  }
  if (!byMonths) return (nanos, ms) => (nanos as bigint) + nanosFromMs(ms);
  return (nanos, months) => {
    const ms = msFromNanos(nanos as bigint);
    return (nanos as bigint) + nanosFromMs(addMonthsToMs(ms, months) - ms);
  };
}
