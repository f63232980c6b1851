/** Functions between times, their text and their Unix numbers. */
import { UserError } from "../../errors.ts";
import { msFromNanos, nanoOfSecond, nanosFromMs, truncateNanos } from "../../types/calendar.ts";
import { compileLegacyParser, compileParser } from "../../types/date-parser.ts";
import { compileFormatter, compileLegacyFormatter } from "../../types/date-pattern.ts";
import { powerOfTen } from "../../types/decimal.ts";
import type { Call, Expr } from "../../types/expression.ts";
import {
  BIGINT,
  DATE,
  isString,
  isTimestamp,
  type SqlType,
  STRING,
  timestamp,
  timestampLtz,
} from "../../types/sql-type.ts";
import { parseDate, parseTimestamp } from "../../types/temporal-text.ts";
import { findTimeZone, type TimeZone, timeZoneOf } from "../../types/time-zone.ts";
import { MS_PER_DAY, MS_PER_SECOND } from "../../units.ts";
import type { FunctionContext } from "../definition.ts";
import {
  accepting,
  compiledText,
  define,
  either,
  INTEGER,
  LONG,
  literalValue,
  optional,
  remembered,
  SOME_BIGINT,
  TEXT,
} from "./define.ts";
import { NUMBER, type Numeric } from "./math.ts";

export const STANDARD_PATTERN = "yyyy-MM-dd HH:mm:ss";
/** The years 0000 to 9999. */
const FIRST_MS = -62_167_219_200_000;
const LAST_MS = 253_402_300_799_999;
const FLINK_UNPARSABLE_SECONDS = -(2n ** 63n);

/** The three-letter ids that `java.util.TimeZone` has beyond the IANA names. */
const LEGACY_ZONE_IDS = new Map(
  `ACT=Australia/Darwin AET=Australia/Sydney AGT=America/Argentina/Buenos_Aires ART=Africa/Cairo AST=America/Anchorage
  BET=America/Sao_Paulo BST=Asia/Dhaka CAT=Africa/Harare CNT=America/St_Johns CST=America/Chicago CTT=Asia/Shanghai
  EAT=Africa/Addis_Ababa ECT=Europe/Paris IET=America/Indiana/Indianapolis IST=Asia/Kolkata JST=Asia/Tokyo
  MIT=Pacific/Apia NET=Asia/Yerevan NST=Pacific/Auckland PLT=Asia/Karachi PNT=America/Phoenix PRT=America/Puerto_Rico
  PST=America/Los_Angeles SST=Pacific/Guadalcanal VST=Asia/Ho_Chi_Minh`
    .split(/\s+/)
    .map((pair) => [pair.slice(0, 3), pair.slice(4)]),
);

const TIMESTAMP = accepting<bigint>(isTimestamp);
const LEGACY_PARSER = compiledText(compileLegacyParser);
const LEGACY_ZONE = compiledText(findLegacyZone);

export function findLegacyZone(id: string): TimeZone | undefined {
  return findTimeZone(LEGACY_ZONE_IDS.get(id) ?? id);
}

const inRange = (ms: number | undefined): ms is number => ms !== undefined && ms >= FIRST_MS && ms <= LAST_MS;

/** Text that does not fit the pattern gets a second chance as `yyyy-M-d[ H:m:s[.f]]`, as in Flink. */
function timestampParser(pattern: string): (text: string) => bigint | null {
  const parse = compileParser(pattern);
  return (text) => {
    const nanos = parse(text) ?? parseTimestamp(text.trim(), 3);
    return nanos === undefined ? null : truncateNanos(nanos, 3);
  };
}

type TimeFormatter = (time: bigint | string) => string | null;

function timeFormatter(pattern: string, type: SqlType, timeZone: string): TimeFormatter {
  const zone = timeZoneOf(type.kind === "TIMESTAMP_LTZ" ? timeZone : "UTC");
  if (isString(type)) {
    const [parse, format] = [compileLegacyParser(STANDARD_PATTERN), compileLegacyFormatter(pattern)];
    return (text) => {
      const ms = parse(text as string, zone);
      return inRange(ms) ? format(ms, zone) : null;
    };
  }
  const format = compileFormatter(pattern);
  const needsNanos = /SSSS|[nN]/.test(pattern);
  return (time) =>
    format(zone.toLocalMs(msFromNanos(time as bigint)), needsNanos ? nanoOfSecond(time as bigint) : undefined);
}

function dateFormatType(time: Expr, pattern: Expr): SqlType {
  const text = literalValue(pattern);
  if (typeof text === "string") timeFormatter(text, time.type, "UTC");
  return STRING;
}

function checkedPrecision(precision: number): number {
  if (precision === 0 || precision === 3) return precision;
  throw new UserError(`The precision of TO_TIMESTAMP_LTZ is 0 for seconds or 3 for milliseconds, not ${precision}.`);
}

function instantOfEpoch(epoch: Numeric, precision: number, type: SqlType): bigint | null {
  const whole = type.kind === "DECIMAL" ? BigInt(epoch) / powerOfTen(type.scale) : epoch;
  const ms = Math.trunc(Number(whole) * (checkedPrecision(precision) === 0 ? MS_PER_SECOND : 1));
  return inRange(ms) ? nanosFromMs(ms) : null;
}

function instantType(value: Expr, second?: Expr, zone?: Expr): SqlType | undefined {
  const fits = isString(value.type) ? !second || isString(second.type) : !zone && !(second && isString(second.type));
  if (!fits) return undefined;
  const fixed = literalValue(second) ?? undefined;
  if (typeof fixed === "string") compileParser(fixed);
  else if (fixed !== undefined) checkedPrecision(Number(fixed));
  return timestampLtz(3);
}

function instantMaker({
  args,
}: Call): (value: Numeric | string, second?: number | string, zone?: string) => bigint | null {
  const [parserOf, zoneOf] = [remembered(timestampParser), remembered(findTimeZone)];
  return (value, second, zoneId = "UTC") => {
    if (typeof value !== "string") return instantOfEpoch(value, Number(second ?? 3), args[0].type);
    const local = parserOf(String(second ?? STANDARD_PATTERN))(value);
    return local === null ? null : (zoneOf(zoneId)?.toInstantNanos(local) ?? null);
  };
}

type LegacyParser = (text: string, zone: TimeZone) => number | undefined;

function unixSeconds(_: Call, context: FunctionContext): (text?: string, parse?: LegacyParser) => bigint | null {
  const [zone, standard] = [timeZoneOf(context.timeZone), compileLegacyParser(STANDARD_PATTERN)];
  const unparsable = context.lossyValues === "flink" ? FLINK_UNPARSABLE_SECONDS : null;
  return (text, parse = standard) => {
    const ms = text === undefined ? context.nowMs() : parse(text, zone);
    return ms === undefined ? unparsable : BigInt(Math.trunc(ms / MS_PER_SECOND));
  };
}

export const TIME_CONVERSION = [
  define({
    name: "DATE_FORMAT",
    usage: "DATE_FORMAT(timestamp, pattern)",
    summary: "Prints a timestamp, or a `yyyy-MM-dd HH:mm:ss` string, by a Java date pattern.",
    takes: [either(TIMESTAMP, TEXT), TEXT],
    returns: dateFormatType,
    canFail: ({ args }) => args[1].kind !== "literal",
    compile({ args }, { timeZone }) {
      const formatterOf = remembered((pattern: string) => timeFormatter(pattern, args[0].type, timeZone));
      return (time, pattern) => formatterOf(pattern)(time);
    },
  }),
  define({
    name: "TO_DATE",
    usage: "TO_DATE(s[, pattern])",
    summary: "Reads a DATE, by default as `yyyy-MM-dd`; NULL if it cannot.",
    takes: [TEXT, optional(LEGACY_PARSER)],
    returns: DATE,
    run(text, parse) {
      if (!parse) return parseDate(text) ?? null;
      const ms = parse(text, timeZoneOf("UTC"));
      return inRange(ms) ? Math.floor(ms / MS_PER_DAY) : null;
    },
  }),
  define({
    name: "TO_TIMESTAMP",
    usage: "TO_TIMESTAMP(s[, pattern])",
    summary: "Reads a TIMESTAMP(3), by default as `yyyy-MM-dd HH:mm:ss`; NULL if it cannot.",
    takes: [TEXT, optional(compiledText(timestampParser))],
    returns: timestamp(3),
    run: (text, parse) => (parse ? parse(text) : (parseTimestamp(text, 3) ?? null)),
  }),
  define({
    name: "TO_TIMESTAMP_LTZ",
    usage: "TO_TIMESTAMP_LTZ(epoch[, precision]) or TO_TIMESTAMP_LTZ(s[, pattern[, zone]])",
    summary:
      "An instant from Unix seconds (precision 0) or milliseconds (3, the default), or from text in a zone, by default UTC; NULL outside the years 0000 to 9999.",
    takes: [either(NUMBER, TEXT), optional(either(INTEGER, TEXT)), optional(TEXT)],
    returns: instantType,
    canFail: ({ args }) => args.length > 1 && args[1].kind !== "literal",
    compile: instantMaker,
  }),
  define({
    name: "FROM_UNIXTIME",
    usage: "FROM_UNIXTIME(seconds[, pattern])",
    summary: "Prints Unix seconds in the session's zone, by default as `yyyy-MM-dd HH:mm:ss`.",
    takes: [LONG, optional(compiledText(compileLegacyFormatter))],
    returns: STRING,
    compile(_, { timeZone }) {
      const [zone, standard] = [timeZoneOf(timeZone), compileLegacyFormatter(STANDARD_PATTERN)];
      return (seconds, format = standard) => {
        const ms = Number(seconds) * MS_PER_SECOND;
        return Number.isSafeInteger(ms) ? format(ms, zone) : null;
      };
    },
  }),
  define({
    name: "UNIX_TIMESTAMP",
    usage: "UNIX_TIMESTAMP([s[, pattern]])",
    summary: "Unix seconds of the present, or of text in the session's zone; NULL if it cannot read that.",
    takes: [optional(TEXT), optional(LEGACY_PARSER)],
    returns: (text?: Expr) => (text ? BIGINT : SOME_BIGINT),
    volatility: "clock",
    compile: unixSeconds,
  }),
  define({
    name: "TIMEZONE",
    usage: "timestamp AT TIME ZONE zone, or TIMEZONE(zone, timestamp)",
    summary: "What the zone's clocks show at a TIMESTAMP_LTZ, or the instant at which they show a TIMESTAMP.",
    takes: [compiledText(timeZoneOf), TIMESTAMP],
    returns: (_, { type }) =>
      isTimestamp(type) ? { ...type, kind: type.kind === "TIMESTAMP" ? "TIMESTAMP_LTZ" : "TIMESTAMP" } : undefined,
    compile:
      ({ type }) =>
      (zone, time) =>
        type.kind === "TIMESTAMP" ? zone.toLocalNanos(time) : zone.toInstantNanos(time),
  }),
  define({
    name: "CONVERT_TZ",
    usage: "CONVERT_TZ(s, from_zone, to_zone)",
    summary: "Moves a `yyyy-MM-dd HH:mm:ss` string from one zone to another; NULL if a zone is unknown.",
    takes: [TEXT, LEGACY_ZONE, LEGACY_ZONE],
    returns: STRING,
    compile(_, { lossyValues }) {
      const [parse, format] = [compileLegacyParser(STANDARD_PATTERN), compileLegacyFormatter(STANDARD_PATTERN)];
      const unknown = lossyValues === "flink" ? timeZoneOf("UTC") : undefined;
      return (text, from = unknown, to = unknown) => {
        if (!from || !to) return null;
        const ms = parse(text, from);
        return inRange(ms) ? format(ms, to) : null;
      };
    },
  }),
];
