/** Functions that count, cut or add time by a unit: EXTRACT, FLOOR, CEIL, TIMESTAMPADD and TIMESTAMPDIFF. */

import { UserError } from "../../errors.ts";
import {
  addMonthsToMs,
  civilFromDays,
  dayOfYear,
  daysFromCivil,
  floorMod,
  isoWeekday,
  MS_PER_UNIT,
  msFromNanos,
  nanoOfSecond,
  nanosFromMs,
} from "../../types/calendar.ts";
import type { Expr } from "../../types/expression.ts";
import {
  INTERVAL_DAY_TIME,
  INTERVAL_YEAR_MONTH,
  type IntegerKind,
  isInterval,
  isTimestamp,
  notNull,
  type SqlType,
  type TypeOf,
  timestamp,
} from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../../units.ts";
import type { ScalarFunction } from "../definition.ts";
import { fitInteger } from "../overflow.ts";
import {
  accepting,
  define,
  either,
  keyword,
  LONG,
  literalValue,
  SOME_BIGINT,
  SOME_BOOLEAN,
  SOME_INT,
} from "./define.ts";

/** A DATE or a TIME is a number, and a timestamp a bigint. */
type Point = number | bigint;

export const POINT = accepting<Point>(
  (type) => isTimestamp(type) || type.kind === "DATE" || type.kind === "TIME",
  timestamp(3),
);
const INTERVAL = accepting<number>(isInterval);

export const MONTHS_IN: Record<string, number | undefined> = {
  MILLENNIUM: 12_000,
  CENTURY: 1200,
  DECADE: 120,
  YEAR: 12,
  QUARTER: 3,
  MONTH: 1,
};
const MS_IN: Record<string, number> = { ...MS_PER_UNIT, MILLISECOND: 1 };
const FINE_NANOS_IN: Record<string, bigint | undefined> = { MICROSECOND: 1000n, NANOSECOND: 1n };

export const ROUNDING_UNITS = [...Object.keys(MONTHS_IN), ...Object.keys(MS_IN)];
const UNIT = keyword([...ROUNDING_UNITS, ...Object.keys(FINE_NANOS_IN)]);

const unitOf = (arg: Expr): string => String(literalValue(arg));
const nanosIn = (unit: string): bigint => FINE_NANOS_IN[unit] ?? nanosFromMs(MS_IN[unit]);

function toMs(point: Point, type: SqlType): number {
  if (typeof point === "bigint") return msFromNanos(point);
  return type.kind === "DATE" ? point * MS_PER_DAY : point;
}

function fromMs(ms: number, type: SqlType): Point {
  if (type.kind === "DATE") return Math.floor(ms / MS_PER_DAY);
  return type.kind === "TIME" ? floorMod(ms, MS_PER_DAY) : nanosFromMs(ms);
}

function toNanos(point: Point, type: SqlType): bigint {
  return typeof point === "bigint" ? point : nanosFromMs(toMs(point, type));
}

/** The start of the unit that holds a wall-clock time, or of the one `ahead` after it. */
function startOfUnit(localMs: number, unit: string, ahead: number): number {
  const months = MONTHS_IN[unit];
  if (months === undefined) {
    const aSundayMs = 3 * MS_PER_DAY;
    return localMs - floorMod(localMs - aSundayMs, MS_IN[unit]) + ahead * MS_IN[unit];
  }
  const { year, month } = civilFromDays(Math.floor(localMs / MS_PER_DAY));
  // Centuries and millennia are counted from the year 1.
  const monthsIntoUnit = floorMod((months >= 1200 ? year - 1 : year) * 12 + month - 1, months);
  return daysFromCivil(year, month - monthsIntoUnit + ahead * months, 1) * MS_PER_DAY;
}

export function timeRounder(type: SqlType, unitArg: Expr, up: boolean, timeZone: string): (point: Point) => Point {
  const unit = unitOf(unitArg);
  const zone = timeZoneOf(type.kind === "TIMESTAMP_LTZ" ? timeZone : "UTC");
  const withinDay = MS_IN[unit] < MS_PER_DAY;
  if (type.kind === "TIME" && !withinDay) return (point) => point;
  if (unit === "MILLISECOND" && up && isTimestamp(type)) return (point) => -nanosFromMs(msFromNanos(-BigInt(point)));
  return (point) => {
    const ms = toMs(point, type);
    const localMs = zone.toLocalMs(ms);
    const floorMs = startOfUnit(localMs, unit, 0);
    // As in Flink, a unit longer than a day looks only at the date, so all of its first day counts as its start.
    const atStart = localMs - floorMs < (withinDay || unit === "DAY" ? 1 : MS_PER_DAY);
    const roundedMs = up && !atStart ? startOfUnit(localMs, unit, 1) : floorMs;
    // Keeping the offset keeps apart the two hours that share a name when the clocks go back.
    return fromMs(withinDay ? ms + roundedMs - localMs : zone.toInstantMs(roundedMs), type);
  };
}

const yearOf = (days: number): number => civilFromDays(days).year;
/** An ISO week belongs to the year of its Thursday. */
const thursdayOf = (days: number): number => days - isoWeekday(days) + 4;

const DATE_FIELDS: Record<string, ((days: number) => number) | undefined> = {
  MILLENNIUM: (days) => Math.ceil(yearOf(days) / 1000),
  CENTURY: (days) => Math.ceil(yearOf(days) / 100),
  DECADE: (days) => Math.trunc(yearOf(days) / 10),
  YEAR: yearOf,
  ISOYEAR: (days) => yearOf(thursdayOf(days)),
  QUARTER: (days) => Math.ceil(civilFromDays(days).month / 3),
  MONTH: (days) => civilFromDays(days).month,
  WEEK: (days) => Math.ceil(dayOfYear(thursdayOf(days)) / 7),
  DAY: (days) => civilFromDays(days).day,
  DOY: dayOfYear,
  DOW: (days) => (isoWeekday(days) % 7) + 1,
  ISODOW: isoWeekday,
};

/** These keep the sign of a negative interval. */
const CLOCK_FIELDS: Record<string, ((ms: number) => number) | undefined> = {
  HOUR: (ms) => Math.trunc(ms / MS_PER_HOUR) % 24,
  MINUTE: (ms) => Math.trunc(ms / MS_PER_MINUTE) % 60,
  SECOND: (ms) => Math.trunc(ms / MS_PER_SECOND) % 60,
  MILLISECOND: (ms) => ms % 1000,
  MICROSECOND: (ms) => (ms % 1000) * 1e3,
  NANOSECOND: (ms) => (ms % 1000) * 1e6,
};

function intervalField(field: string, type: SqlType): ((length: number) => number) | undefined {
  if (type.kind === "INTERVAL_DAY_TIME") {
    return field === "DAY" ? (ms) => Math.trunc(ms / MS_PER_DAY) : CLOCK_FIELDS[field];
  }
  if (field === "MONTH") return (months) => months % 12;
  if (field === "QUARTER") return (months) => Math.trunc(((months % 12) - 1) / 3) + 1;
  const size = MONTHS_IN[field];
  return size === undefined ? undefined : (months) => Math.trunc(months / size);
}

function localField(field: string, type: SqlType): ((localMs: number) => number) | undefined {
  const [ofClock, ofDate] = [CLOCK_FIELDS[field], DATE_FIELDS[field]];
  if (ofClock) return (ms) => ofClock(floorMod(ms, MS_PER_DAY));
  if (type.kind === "TIME") return undefined;
  return ofDate ? (ms) => ofDate(Math.floor(ms / MS_PER_DAY)) : (ms) => Math.trunc(ms / MS_PER_SECOND);
}

function extractor(field: string, type: SqlType, timeZone: string): (value: Point) => bigint {
  const fine = FINE_NANOS_IN[field];
  if (fine && isTimestamp(type)) return (value) => BigInt(nanoOfSecond(BigInt(value))) / fine;
  const read = (isInterval(type) ? intervalField : localField)(field, type);
  if (!read) throw new UserError(`${type.kind === "TIME" ? "A TIME" : "This kind of interval"} has no ${field}.`);
  const zone = timeZoneOf(type.kind === "TIMESTAMP_LTZ" ? timeZone : "UTC");
  return (value) => BigInt(read(zone.toLocalMs(toMs(value, type))));
}

function extractedType(field: string, { type }: Expr): SqlType {
  extractor(field, type, "UTC");
  return SOME_BIGINT;
}

function shorthand<Name extends string>(name: Name, field: string, summary: string): ScalarFunction<Name> {
  return define({
    name,
    usage: `${name}(time)`,
    summary,
    takes: [either(POINT, INTERVAL)],
    returns: (value) => extractedType(field, value),
    compile: ({ args }, { timeZone }) => extractor(field, args[0].type, timeZone),
  });
}

function addedType(unitArg: Expr, _count: Expr, { type }: Expr): SqlType {
  const unit = unitOf(unitArg);
  if (type.kind === "DATE") return MONTHS_IN[unit] || MS_IN[unit] >= MS_PER_DAY ? type : notNull(timestamp(6));
  if (!isTimestamp(type)) return type;
  return { ...type, precision: Math.max(type.precision, unit === "MILLISECOND" ? 3 : unit === "MICROSECOND" ? 6 : 0) };
}

/** Far beyond the year 9999, and still exact in milliseconds. */
const MAX_SHIFT_MONTHS = 1_200_000;

function adder(unit: string, from: SqlType, to: SqlType): (count: bigint, point: Point) => Point {
  const months = MONTHS_IN[unit];
  const stepNanos = months ? nanosFromMs(months * 31 * MS_PER_DAY) : nanosIn(unit);
  const limit = nanosFromMs(MAX_SHIFT_MONTHS * 31 * MS_PER_DAY) / stepNanos;
  return (count, point) => {
    if (count > limit || count < -limit) throw new UserError(`TIMESTAMPADD cannot move a time by ${count} × ${unit}.`);
    const ms = toMs(point, from);
    const shift = months ? nanosFromMs(addMonthsToMs(ms, Number(count) * months) - ms) : count * stepNanos;
    const nanos = toNanos(point, from) + shift;
    return isTimestamp(to) ? nanos : fromMs(msFromNanos(nanos), to);
  };
}

function wholeMonthsBetween(startMs: number, endMs: number): number {
  if (endMs < startMs) return 0 - wholeMonthsBetween(endMs, startMs);
  const [from, to] = [startMs, endMs].map((ms) => civilFromDays(Math.floor(ms / MS_PER_DAY)));
  const months = (to.year - from.year) * 12 + to.month - from.month;
  return addMonthsToMs(startMs, months) > endMs ? months - 1 : months;
}

function differ(unit: string, fromType: SqlType, toType: SqlType): (from: Point, to: Point) => bigint {
  const months = MONTHS_IN[unit];
  if (months) return (from, to) => BigInt(wholeMonthsBetween(toMs(from, fromType), toMs(to, toType))) / BigInt(months);
  // Flink counts whole seconds even for the units below a second.
  const stepMs = Math.max(MS_IN[unit] ?? 0, MS_PER_SECOND);
  const perStep = nanosFromMs(stepMs) / nanosIn(unit);
  return (from, to) => {
    const steps = Math.trunc((toMs(to, toType) - toMs(from, fromType)) / stepMs);
    return BigInt(steps) * perStep;
  };
}

/** A TIME goes only with a TIME, and an instant only with an instant. */
function areComparable(points: readonly Expr[]): boolean {
  return new Set(points.map(({ type }) => (type.kind === "DATE" ? "TIMESTAMP" : type.kind))).size === 1;
}

function periodOf(start: Point, end: Point, startType: SqlType, endType: SqlType): [number, number] {
  const startMs = toMs(start, startType);
  let endMs = toMs(end, endType);
  if (endType.kind === "INTERVAL_DAY_TIME") endMs += startMs;
  if (endType.kind === "INTERVAL_YEAR_MONTH") endMs = addMonthsToMs(startMs, endMs);
  return [Math.min(startMs, endMs), Math.max(startMs, endMs)];
}

const FIELDS = [...Object.keys(DATE_FIELDS), ...Object.keys(CLOCK_FIELDS), "EPOCH"];

export const TIME_UNITS = [
  define({
    name: "EXTRACT",
    usage: "EXTRACT(field FROM time)",
    summary: `A field of a date, time, timestamp or interval: ${FIELDS.join(", ")}.`,
    takes: [keyword(FIELDS), either(POINT, INTERVAL)],
    returns: (field, value) => extractedType(unitOf(field), value),
    compile({ args }, { timeZone }) {
      const extract = extractor(unitOf(args[0]), args[1].type, timeZone);
      return (_, value) => extract(value);
    },
  }),
  shorthand("YEAR", "YEAR", "The year."),
  shorthand("QUARTER", "QUARTER", "The quarter, from 1 to 4."),
  shorthand("MONTH", "MONTH", "The month, from 1 to 12."),
  shorthand("WEEK", "WEEK", "The ISO week, from 1 to 53."),
  shorthand("DAYOFYEAR", "DOY", "The day of the year, from 1 to 366."),
  shorthand("DAYOFMONTH", "DAY", "The day of the month, from 1 to 31."),
  shorthand("DAYOFWEEK", "DOW", "The day of the week, from 1 for Sunday to 7."),
  shorthand("HOUR", "HOUR", "The hour, from 0 to 23."),
  shorthand("MINUTE", "MINUTE", "The minute, from 0 to 59."),
  shorthand("SECOND", "SECOND", "The second, from 0 to 59."),
  define({
    name: "TIMESTAMPADD",
    usage: "TIMESTAMPADD(unit, count, time)",
    summary: "Moves a time by a number of units. A DATE moved by less than days becomes a TIMESTAMP.",
    takes: [UNIT, LONG, POINT],
    returns: addedType,
    canFail: ({ args }) => args[1].kind !== "literal",
    compile({ args, type }) {
      const add = adder(unitOf(args[0]), args[2].type, type);
      return (_, count, point) => add(count, point);
    },
  }),
  define({
    name: "TIMESTAMPDIFF",
    usage: "TIMESTAMPDIFF(unit, from, to)",
    summary: "The signed number of whole units between two times, counted to the second.",
    takes: [UNIT, POINT, POINT],
    returns(unit, from, to) {
      if (!areComparable([from, to])) return undefined;
      return unitOf(unit) === "NANOSECOND" ? SOME_BIGINT : SOME_INT;
    },
    // Ten thousand years have fewer hours than an INT holds.
    canOverflow: ({ args }) => !MONTHS_IN[unitOf(args[0])] && nanosIn(unitOf(args[0])) < nanosFromMs(MS_PER_HOUR),
    compile({ args, type }, context) {
      const difference = differ(unitOf(args[0]), args[1].type, args[2].type);
      return (_, from, to) => fitInteger(difference(from, to), type as TypeOf<IntegerKind>, context);
    },
  }),
  define({
    name: "TIME DIFFERENCE",
    usage: "(to - from) unit [TO unit]",
    summary: "The interval between two times: in whole months for YEAR and MONTH, and otherwise in milliseconds.",
    takes: [POINT, POINT, keyword(["MONTH", "SECOND"])],
    returns(to, from, unit) {
      if (!areComparable([from, to])) return undefined;
      return notNull(unitOf(unit) === "MONTH" ? INTERVAL_YEAR_MONTH : INTERVAL_DAY_TIME);
    },
    compile:
      ({ args, type }) =>
      (to, from) => {
        const [startMs, endMs] = [toMs(from, args[1].type), toMs(to, args[0].type)];
        return type.kind === "INTERVAL_YEAR_MONTH" ? wholeMonthsBetween(startMs, endMs) : endMs - startMs;
      },
  }),
  define({
    name: "OVERLAPS",
    usage: "(start, end) OVERLAPS (start, end)",
    summary: "Whether two periods share a moment, their ends included. An end may be an interval.",
    takes: [POINT, either(POINT, INTERVAL), POINT, either(POINT, INTERVAL)],
    returns: (...args) => (areComparable(args.filter(({ type }) => !isInterval(type))) ? SOME_BOOLEAN : undefined),
    compile:
      ({ args }) =>
      (a, b, c, d) => {
        const [firstStart, firstEnd] = periodOf(a, b, args[0].type, args[1].type);
        const [secondStart, secondEnd] = periodOf(c, d, args[2].type, args[3].type);
        return firstStart <= secondEnd && secondStart <= firstEnd;
      },
  }),
];
