/** Times to text and back, by the usual patterns. Zones, and the reading of names, are left to the row functions. */

import { columnOf } from "../../batch/values.ts";
import type { FunctionContext } from "../../functions/definition.ts";
import { findLegacyZone, STANDARD_PATTERN } from "../../functions/library/time-conversion.ts";
import { type Dialect, MONTH_NAMES, splitPattern, WEEKDAY_NAMES } from "../../types/date-pattern.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { DATE, isString, isTimestamp, type SqlType, STRING } from "../../types/sql-type.ts";
import { findTimeZone, timeZoneOf } from "../../types/time-zone.ts";
import { byValue } from "./by-value.ts";
import { over, roundingDown } from "./longs.ts";
import { chain, literalText, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { listVector } from "./vector-type.ts";
import {
  fromWallClock,
  MICROS_PER_MS,
  MICROS_PER_SECOND,
  Part,
  toInstant,
  toLocal,
  toMicros,
  toWallClock,
} from "./wall-clock.ts";

type Parts = Readonly<Record<string, number | undefined>>;

/** The runs of pattern letters that are numbers with as many digits. */
const FIXED_PARTS: Parts = {
  yyyy: Part.Year,
  MM: Part.Month,
  dd: Part.Day,
  HH: Part.Hour,
  mm: Part.Minute,
  ss: Part.Second,
  SSS: Part.Millisecond,
};
const shortened = (names: readonly string[]): string[] => names.map((name) => name.slice(0, 3));
const NAMED_PARTS: readonly (readonly [letters: string, part: number, names: readonly string[]])[] = [
  ["MMMM", Part.Month, MONTH_NAMES],
  ["MMM", Part.Month, shortened(MONTH_NAMES)],
  ["EEEE", Part.Weekday, WEEKDAY_NAMES],
  ...["E", "EE", "EEE"].map((letters) => [letters, Part.Weekday, shortened(WEEKDAY_NAMES)] as const),
  ["a", Part.HalfDay, ["AM", "PM"]],
];
const NAMES = columnOf(
  STRING,
  NAMED_PARTS.flatMap(([, , names]) => names),
);
/** Those that are printed, as numbers with at least as many or as names. */
const PRINTED_PARTS: Parts = {
  ...FIXED_PARTS,
  yy: Part.YearOfCentury,
  M: Part.Month,
  d: Part.Day,
  H: Part.Hour,
  m: Part.Minute,
  s: Part.Second,
  hh: Part.HourOfHalfDay,
  h: Part.HourOfHalfDay,
  ...Object.fromEntries(NAMED_PARTS.map(([letters, part]) => [letters, part])),
};

/** The steps that `assembly/expression/calendar.ts` takes. Undefined if the pattern has other parts. */
function stepsOf(pattern: string | undefined, dialect: Dialect, known: Parts): Int32Array | undefined {
  if (pattern === undefined) return undefined;
  const steps: number[] = [];
  for (const piece of splitPattern(pattern, dialect)) {
    if (piece.kind === "optional") return undefined;
    if (piece.kind === "text") {
      if (!piece.text.isWellFormed()) return undefined;
      for (const byte of Buffer.from(piece.text)) steps.push(Part.Byte, byte);
      continue;
    }
    const letters = piece.letter.repeat(piece.count);
    const part = dialect === "modern" && letters === "SSSSSS" ? Part.Microsecond : known[letters];
    if (part === undefined) return undefined;
    const named = NAMED_PARTS.findIndex(([run]) => run === letters);
    steps.push(part, named < 0 ? piece.count : -NAMED_PARTS.slice(0, named).flatMap(([, , names]) => names).length);
  }
  return Int32Array.from(steps);
}

function formatter(pattern: string | undefined, dialect: Dialect): Primitive | undefined {
  const steps = stepsOf(pattern, dialect, PRINTED_PARTS);
  return (
    steps &&
    ((kernel, live, micros) =>
      kernel.wasm.timestampsToText(live, micros, kernel.put(steps), steps.length / 2, listVector(kernel, NAMES)))
  );
}

/** It gives wall-clock times. A digit in the pattern could be taken for part of a number. */
function parser(pattern: string | undefined, dialect: Dialect): Primitive | undefined {
  const steps = /\d|S[^S]+S/.test(pattern ?? "") ? undefined : stepsOf(pattern, dialect, FIXED_PARTS);
  return (
    steps &&
    ((kernel, live, text) =>
      kernel.wasm.timestampsOfText(live, text, kernel.put(steps), steps.length / 2, dialect === "legacy"))
  );
}

const patternOf = (arg: Expr | undefined): string | undefined => (arg ? literalText(arg) : STANDARD_PATTERN);
const toWholeMs = roundingDown(MICROS_PER_MS);

/** As CAST prints a date or a timestamp. */
export function temporalText(from: SqlType, timeZone: string): Primitive | undefined {
  if (from.kind === "TIME")
    return from.precision === 0 ? chain(toWallClock(from, timeZone), formatter("HH:mm:ss", "modern")) : undefined;
  if (from.kind === "DATE") return ({ wasm }, live, dates) => wasm.datesToText(live, dates);
  if (!isTimestamp(from)) return chain(toWallClock(from, timeZone), formatter("yyyy-MM-dd", "modern"));
  const { precision } = from;
  if (precision === 0) return chain(toWallClock(from, timeZone), formatter(STANDARD_PATTERN, "modern"));
  const length = BigInt(STANDARD_PATTERN.length + 1 + precision);
  const cut: Primitive = ({ wasm }, live, text) => wasm.endsOfTexts(live, text, wasm.vectorOfLong(length), true);
  const pattern = `${STANDARD_PATTERN}.${precision > 3 ? "SSSSSS" : "SSS"}`;
  return chain(toWallClock(from, timeZone), formatter(pattern, "modern"), precision % 3 === 0 ? chain() : cut);
}

function dateFormat({ args: [{ type }, pattern] }: Call, { timeZone }: FunctionContext): Primitive | undefined {
  if (isString(type)) return chain(parser(STANDARD_PATTERN, "legacy"), formatter(literalText(pattern), "legacy"));
  return chain(toWallClock(type, timeZone), formatter(literalText(pattern), "modern"));
}

function toInstantOfText({ args: [, pattern, zoneId] }: Call): Primitive | undefined {
  const id = zoneId ? literalText(zoneId) : "UTC";
  const zone = id === undefined ? undefined : findTimeZone(id);
  return zone ? chain(parser(patternOf(pattern), "modern"), toWholeMs, toInstant(zone)) : undefined;
}

function convertZone({ args: [, ...ids] }: Call): Primitive | undefined {
  const [from, to] = ids.map(literalText).map((id) => (id === undefined ? undefined : findLegacyZone(id)));
  if (!from || !to) return undefined;
  const inRange: Primitive = (kernel, live, micros) => toMicros(kernel, live, micros, 1n);
  return chain(
    parser(STANDARD_PATTERN, "legacy"),
    toInstant(from, "later"),
    inRange,
    toLocal(to),
    formatter(STANDARD_PATTERN, "legacy"),
  );
}

export const TIME_TEXT_RULES: PrimitiveRules = {
  DATE_FORMAT: byValue([1], dateFormat),
  TO_DATE: ({ args }) => chain(parser(literalText(args[1]), "legacy"), fromWallClock(DATE, "UTC")),
  TO_TIMESTAMP: ({ args }) => chain(parser(literalText(args[1]), "modern"), toWholeMs),
  TO_TIMESTAMP_LTZ: (call, context) =>
    isString(call.args[0].type) ? byValue([1, 2], toInstantOfText)(call, context) : undefined,
  FROM_UNIXTIME: ({ args }, { timeZone }) =>
    chain(
      (kernel, live, seconds) => toMicros(kernel, live, seconds, MICROS_PER_SECOND),
      toLocal(timeZoneOf(timeZone)),
      formatter(patternOf(args[1]), "legacy"),
    ),
  UNIX_TIMESTAMP: ({ args }, { timeZone }) =>
    chain(parser(patternOf(args[1]), "legacy"), toInstant(timeZoneOf(timeZone), "later"), over(MICROS_PER_SECOND)),
  CONVERT_TZ: byValue([1, 2], convertZone),
};
