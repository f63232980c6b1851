/** Functions that Postgres's clients write, each as calls of the others. A user's function of the same name hides one. */
import { UserError } from "../../errors.ts";
import { type Expr, literal } from "../../types/expression.ts";
import {
  DATE,
  DOUBLE,
  decimal,
  INT,
  INTERVAL_DAY_TIME,
  isInteger,
  isNumeric,
  isString,
  isTimestamp,
  MAX_DECIMAL_PRECISION,
  STRING,
  timestamp,
} from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import { MS_PER_DAY, MS_PER_SECOND } from "../../units.ts";
import { call, castTo } from "../calls/call.ts";
import type { PublicName } from "../calls/registry.ts";
import type { Documented } from "../definition.ts";
import { ROUNDING_UNITS } from "../library/time-units.ts";

export interface Synonym extends Documented {
  readonly arity: number;
  /** The argument that must be a constant string, and a value that it can have. */
  readonly constant?: readonly [index: number, example: string];
  /** Undefined if the arguments are not for it. A built-in function of the same name may then take them. */
  expand(args: readonly Expr[], constant: string): Expr | undefined;
}

const text = (value: string): Expr => literal(value, STRING);
const integer = (value: number): Expr => literal(value, INT);
const ONE_DAY = literal(MS_PER_DAY, INTERVAL_DAY_TIME);
const NANOS_PER_SECOND = 1e9;
/** Each of these fields is the seconds with their fraction, in its own unit. */
const NANOS_IN: Readonly<Record<string, number | undefined>> = {
  SECOND: NANOS_PER_SECOND,
  MILLISECOND: 1e6,
  MICROSECOND: 1e3,
};
const BIGINT_DIGITS = 19;
/** As many as a DOUBLE is sure of. */
const FRACTION_DIGITS = 15;

/** The fields of Postgres's templates, longest first, and Java's for them. */
const TEMPLATE_FIELDS: Readonly<Record<string, string>> = {
  ...{ FMMonth: "MMMM", FMDay: "EEEE", FMHH24: "H", FMHH12: "h", FMMM: "M", FMDD: "d" },
  ...{ YYYY: "yyyy", yyyy: "yyyy", YY: "yy", HH24: "HH", hh24: "HH", HH12: "hh", HH: "hh", Month: "MMMM", Mon: "MMM" },
  ...{
    MM: "MM",
    mm: "MM",
    MI: "mm",
    mi: "mm",
    MS: "SSS",
    US: "SSSSSS",
    SS: "ss",
    ss: "ss",
    DDD: "DDD",
    DD: "dd",
    dd: "dd",
  },
  ...{ Day: "EEEE", Dy: "EEE", AM: "a", PM: "a", Q: "Q" },
};
const TEMPLATE_PART = new RegExp(`${Object.keys(TEMPLATE_FIELDS).join("|")}|"([^"]*)"|([^A-Za-z])`, "gy");

/** Undefined if the template has a field that Java's patterns lack. */
function patternOf(template: string): string | undefined {
  let [pattern, written, length] = ["", "", 0];
  const quoted = (): string => (/[^ :/.,-]/.test(written) ? `'${written.replaceAll("'", "''")}'` : written);
  for (const [part, inQuotes, mark] of template.matchAll(TEMPLATE_PART)) {
    if (part in TEMPLATE_FIELDS) [pattern, written] = [pattern + quoted() + TEMPLATE_FIELDS[part], ""];
    else written += inQuotes ?? mark;
    length += part.length;
  }
  return length === template.length ? pattern + quoted() : undefined;
}

function renamed(name: string, usage: string, target: PublicName, arity: number): Synonym {
  return { name, usage, summary: `The same as ${target}.`, arity, expand: (args) => call(target, args) };
}

/** No pattern of Java's can read `YYYY`, so that marks a template. */
function templateReader(name: "TO_DATE" | "TO_TIMESTAMP"): Synonym {
  return {
    name,
    usage: `${name}(s, template)`,
    summary: "Reads by a template that has `YYYY`, as TO_CHAR takes it.",
    arity: 2,
    expand([value, template]) {
      const written = template.kind === "literal" ? String(template.value) : "";
      const pattern = written.includes("YYYY") && !written.includes("dd") ? patternOf(written) : undefined;
      return pattern === undefined ? undefined : call(name, [value, text(pattern)]);
    },
  };
}

function unitOf(written: string): string {
  return written.toUpperCase().replace(/S$/, "");
}

function asTimestamp(time: Expr): Expr {
  return time.type.kind === "DATE" || time.type.kind === "NULL" ? castTo(time, timestamp(6)) : time;
}

function truncated([, value]: readonly Expr[], written: string): Expr {
  const [unit, time] = [unitOf(written), asTimestamp(value)];
  if (!ROUNDING_UNITS.includes(unit)) {
    throw new UserError(
      `DATE_TRUNC takes one of ${ROUNDING_UNITS.join(", ").toLowerCase()}, and not ${quoteText(written)}.`,
    );
  }
  if (unit !== "WEEK") return call("FLOOR", [time, text(unit)]);
  // FLOOR's weeks start on a Sunday.
  const sunday = call("FLOOR", [call("-", [castTo(time, timestamp(3)), ONE_DAY]), text(unit)]);
  return castTo(call("+", [sunday, ONE_DAY]), time.type);
}

function datePart([, time]: readonly Expr[], written: string): Expr {
  const field = unitOf(written);
  if (field === "EPOCH") return epochOf(time);
  const nanosEach = NANOS_IN[field];
  if (nanosEach) {
    const nanos = call("+", [
      call("*", [extracted("SECOND", time), integer(NANOS_PER_SECOND)]),
      extracted("NANOSECOND", time),
    ]);
    return call("/", [nanos, integer(nanosEach)]);
  }
  return field === "DOW" ? call("-", [extracted(field, time), integer(1)]) : extracted(field, time);
}

function extracted(field: string, time: Expr): Expr {
  return castTo(call("EXTRACT", [text(field), time]), DOUBLE);
}

/** EXTRACT drops the fraction, and counts an instant on the clocks of the session's zone. */
function epochOf(time: Expr): Expr {
  if (time.type.kind === "INTERVAL_DAY_TIME") return epochOf(call("+", [literal(0n, timestamp(3)), time]));
  if (!isTimestamp(time.type)) return extracted("EPOCH", time);
  const utc = time.type.kind === "TIMESTAMP_LTZ" ? call("TIMEZONE", [text("UTC"), time]) : time;
  const fraction = call("/", [extracted("NANOSECOND", utc), integer(NANOS_PER_SECOND)]);
  return call("+", [extracted("EPOCH", call("FLOOR", [utc, text("SECOND")])), fraction]);
}

function asNumeric([value]: readonly Expr[]): Expr {
  if (value.type.kind === "DECIMAL") return value;
  if (isInteger(value.type)) return castTo(value, decimal(BIGINT_DIGITS, 0));
  const written =
    value.kind === "literal" && isString(value.type) ? /^[+-]?\d*\.?(\d{0,18})$/.exec(String(value.value)) : null;
  return castTo(value, decimal(MAX_DECIMAL_PRECISION, written?.[1].length ?? FRACTION_DIGITS));
}

export const SYNONYMS: readonly Synonym[] = [
  {
    name: "DATE_TRUNC",
    usage: "DATE_TRUNC('unit', time)",
    summary: "The start of the year, quarter, month, week, day, hour, minute or second. A week starts on Monday.",
    arity: 2,
    constant: [0, "day"],
    expand: truncated,
  },
  {
    name: "DATE_PART",
    usage: "DATE_PART('field', time)",
    summary:
      "As EXTRACT, but a DOUBLE. Seconds keep their fraction, `epoch` counts in UTC, and `dow` from 0 for Sunday.",
    arity: 2,
    constant: [0, "millisecond"],
    expand: datePart,
  },
  {
    name: "TO_CHAR",
    usage: "TO_CHAR(time, template)",
    summary:
      "Prints a time by a template of `YYYY YY Q MM Mon Month DD DDD Dy Day HH24 HH12 AM MI SS MS US`, and text in double quotes.",
    arity: 2,
    constant: [1, "YYYY"],
    expand([time], template) {
      const pattern = patternOf(template);
      if (isNumeric(time.type)) return undefined;
      if (pattern === undefined) throw new UserError(`TO_CHAR does not know all the fields of ${quoteText(template)}.`);
      return call("DATE_FORMAT", [asTimestamp(time), text(pattern)]);
    },
  },
  templateReader("TO_DATE"),
  templateReader("TO_TIMESTAMP"),
  {
    name: "TO_TIMESTAMP",
    usage: "TO_TIMESTAMP(seconds)",
    summary: "The instant so many seconds after 1970.",
    arity: 1,
    expand: ([seconds]) =>
      isNumeric(seconds.type)
        ? call("TO_TIMESTAMP_LTZ", [call("ROUND", [call("*", [castTo(seconds, DOUBLE), integer(MS_PER_SECOND)])])])
        : undefined,
  },
  {
    name: "DATE",
    usage: "DATE(time)",
    summary: "The same as a CAST to DATE.",
    arity: 1,
    expand: ([time]) => castTo(time, DATE),
  },
  {
    name: "NUMERIC",
    usage: "x::numeric",
    summary: `A DECIMAL that keeps the digits of an exact number, and ${FRACTION_DIGITS} after the point of any other.`,
    arity: 1,
    expand: asNumeric,
  },
  {
    name: "SPLIT_PART",
    usage: "SPLIT_PART(s, separator, n)",
    summary: "The nth part, counted from 1 or, if n is negative, from the end; empty if there is none.",
    arity: 3,
    expand([value, separator, number]) {
      const parts = call("SPLIT", [value, separator]);
      const fromEnd = call("+", [call("+", [call("CARDINALITY", [parts]), integer(1)]), castTo(number, INT)]);
      const index = call("CASE", [call("<", [number, integer(0)]), fromEnd, castTo(number, INT)]);
      const part = call("COALESCE", [
        call("CASE", [call(">", [index, integer(0)]), call("ITEM", [parts, index]), text("")]),
        text(""),
      ]);
      return call("CASE", [call("IS NULL", [fromEnd]), literal(null, STRING), part]);
    },
  },
  renamed("LENGTH", "LENGTH(s)", "CHAR_LENGTH", 1),
  renamed("STRPOS", "STRPOS(s, needle)", "INSTR", 2),
  renamed("STARTS_WITH", "STARTS_WITH(s, prefix)", "STARTSWITH", 2),
  renamed("ARRAY_TO_STRING", "ARRAY_TO_STRING(array, separator)", "ARRAY_JOIN", 2),
  renamed("TRUNC", "TRUNC(x)", "TRUNCATE", 1),
  renamed("TRUNC", "TRUNC(x, places)", "TRUNCATE", 2),
  renamed("POW", "POW(x, y)", "POWER", 2),
  renamed("RANDOM", "RANDOM()", "RAND", 0),
];

const BY_NAME = Map.groupBy(SYNONYMS, ({ name }) => name);

export function synonymsOf(name: string): readonly Synonym[] {
  return BY_NAME.get(name) ?? [];
}
