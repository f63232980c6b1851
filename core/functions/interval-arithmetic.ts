/** Intervals with each other, with numbers, and with dates and times. As in Flink, the time zone plays no part. */
import { UserError } from "../errors.ts";
import type { Call } from "../plan/expression.ts";
import { addMonths, addMonthsToMs, floorMod, MS_PER_DAY, msFromNanos, nanosFromMs } from "../types/calendar.ts";
import {
  BIGINT,
  DOUBLE,
  isInteger,
  isInterval,
  isNumeric,
  isTimestamp,
  notNull,
  type SqlType,
} from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";
import type { RowFunction, Signature } from "./definition.ts";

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

export function compileIntervalArithmetic({ name, args, type }: Call): RowFunction {
  const sign = name === "-" ? -1 : 1;
  if (isInterval(type)) {
    const fit = type.kind === "INTERVAL_YEAR_MONTH" ? (size: number): number => size | 0 : wholeMilliseconds;
    if (name === "*") return (a, b) => fit(Math.round(Number(a) * Number(b)));
    if (name !== "/") return (a, b) => fit((a as number) + sign * (b as number));
    return (a, b) => {
      if (Number(b) === 0) throw new UserError("Division by zero.");
      return fit((a as number) / Number(b));
    };
  }
  const intervalLeads = isInterval(args[0].type);
  const move = mover(type, args[intervalLeads ? 0 : 1].type.kind === "INTERVAL_YEAR_MONTH");
  return intervalLeads ? (a, b) => move(b, a as number) : (a, b) => move(a, sign * (b as number));
}

function wholeMilliseconds(ms: number): number {
  return Math.max(-Number.MAX_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, Math.trunc(ms) || 0));
}

/** A DATE moves by whole days only, and a TIME goes round the clock. */
function mover(type: SqlType, byMonths: boolean): (moment: Value, amount: number) => Value {
  if (type.kind === "DATE") {
    if (byMonths) return (days, months) => addMonths(days as number, months) | 0;
    return (days, ms) => ((days as number) + Math.trunc(ms / MS_PER_DAY)) | 0;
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
