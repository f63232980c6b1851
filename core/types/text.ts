/** Values as text and text as values, exactly as CAST to and from STRING. */

import { charge, checkValueSize } from "../allowance.ts";
import { UserError } from "../errors.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../units.ts";
import { truncateNanos } from "./calendar.ts";
import { formatDecimal, parseDecimal } from "./decimal.ts";
import { bareTypeName, INT, type IntegerKind, type SqlType } from "./sql-type.ts";
import {
  formatDate,
  formatTime,
  formatTimestamp,
  parseDate,
  parseTime,
  parseTimestamp,
  zeroPadded,
} from "./temporal-text.ts";
import { timeZoneOf } from "./time-zone.ts";
import type { Row, Value } from "./value.ts";

export const INTEGER_BITS: Record<IntegerKind, number> = { TINYINT: 8, SMALLINT: 16, INT: 32, BIGINT: 64 };

const TRUE_WORDS = ["t", "true", "y", "yes", "1"];
const FALSE_WORDS = ["f", "false", "n", "no", "0"];
const INTEGER_TEXT = /^([+-]?)(?=[\d.])(\d*)(?:\.\d*)?$/;
const FLOATING_TEXT = /^[+-]?(?:NaN|Infinity|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?[dDfF]?)$/;
const QUOTED_CHARACTERS = 100;

/** A NULL, which only matters inside a nested value, is `NULL`. */
export function formatValue(value: Value, type: SqlType, timeZone: string, formatBytes = decodeUtf8): string {
  if (value === null) return "NULL";
  const format = (part: Value, partType: SqlType): string => formatValue(part, partType, timeZone, formatBytes);
  const formatEntries = (keyType: SqlType, valueType: SqlType): string => {
    const entries = (value as Row[]).map((entry) => `${format(entry[0], keyType)}=${format(entry[1], valueType)}`);
    return `{${entries.join(", ")}}`;
  };
  switch (type.kind) {
    case "BOOLEAN":
      return value ? "TRUE" : "FALSE";
    case "FLOAT":
      return formatFloat(value as number);
    case "DOUBLE":
      return formatDouble(value as number);
    case "DECIMAL":
      return formatDecimal(value as bigint, type.scale);
    case "BINARY":
    case "VARBINARY":
      return formatBytes(value as Uint8Array);
    case "DATE":
      return formatDate(value as number);
    case "TIME":
      return formatTime(value as number, type.precision);
    case "TIMESTAMP":
      return formatTimestamp(truncateNanos(value as bigint, type.precision), type.precision);
    case "TIMESTAMP_LTZ":
      return formatValue(timeZoneOf(timeZone).toLocalNanos(value as bigint), { ...type, kind: "TIMESTAMP" }, timeZone);
    case "INTERVAL_YEAR_MONTH":
      return formatMonths(value as number);
    case "INTERVAL_DAY_TIME":
      return formatMilliseconds(value as number);
    case "ARRAY":
      return `[${(value as Row).map((element) => format(element, type.element)).join(", ")}]`;
    case "MAP":
      return formatEntries(type.key, type.value);
    case "MULTISET":
      return formatEntries(type.element, INT);
    case "ROW": {
      const label = (name: string): string => (type.className === undefined ? "" : `${name}=`);
      return `(${type.fields.map((field, i) => label(field.name) + format((value as Row)[i], field.type)).join(", ")})`;
    }
    default:
      return String(value);
  }
}

function decodeUtf8(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("utf8");
}

/** As Java's `Double.toString`. */
export function formatDouble(value: number): string {
  return javaNotation(value, (size) => {
    const shortest = size.toExponential();
    return shortest.includes(".") ? shortest : size.toExponential(1);
  });
}

/** As Java's `Float.toString`. */
function formatFloat(value: number): string {
  return javaNotation(value, (size) => {
    for (let places = 1; ; places++) {
      const [mantissa, exponent] = size.toExponential(places).split("e");
      const nearest = Number(mantissa.replace(".", ""));
      const scaled = (digits: number): number => Number(`${digits}e${Number(exponent) - places}`);
      // A tie goes to the even digit. Above a power of two the floats are further apart, so the next digits may serve.
      const isTie = nearest % 2 === 1 && scaled(nearest - 0.5) === size;
      const shortest = [nearest - Number(isTie), nearest, nearest + 1]
        .map(scaled)
        .find((near) => Math.fround(near) === size);
      if (shortest !== undefined) return shortest.toExponential(places);
    }
  });
}

/** `scientific` gives the fewest digits, but at least two, that tell a positive number from its neighbours. */
function javaNotation(value: number, scientific: (size: number) => string): string {
  if (!Number.isFinite(value)) return String(value);
  if (value === 0) return Object.is(value, -0) ? "-0.0" : "0.0";
  const sign = value < 0 ? "-" : "";
  const text = scientific(Math.abs(value));
  const [mantissa, exponent] = text.split("e");
  if (Number(exponent) < -3 || Number(exponent) >= 7) return `${sign}${mantissa}E${Number(exponent)}`;
  const plain = Number(text);
  return `${sign}${plain}${Number.isInteger(plain) ? ".0" : ""}`;
}

function formatMonths(months: number): string {
  const size = Math.abs(months);
  return `${months < 0 ? "-" : "+"}${Math.floor(size / 12)}-${zeroPadded(size % 12, 2)}`;
}

function formatMilliseconds(ms: number): string {
  const size = Math.abs(ms);
  const part = (unitMs: number, limit: number): string => zeroPadded(Math.floor(size / unitMs) % limit, 2);
  const clock = `${part(MS_PER_HOUR, 24)}:${part(MS_PER_MINUTE, 60)}:${part(MS_PER_SECOND, 60)}`;
  return `${ms < 0 ? "-" : "+"}${Math.floor(size / MS_PER_DAY)} ${clock}.${zeroPadded(size % MS_PER_SECOND, 3)}`;
}

export function parseValue(text: string, type: SqlType, timeZone: string): Value {
  const value = tryParseValue(text, type, timeZone);
  if (value !== undefined) return value;
  throw new UserError(`${quoteText(text)} is not a valid ${bareTypeName(type)}.`, undefined, { condition: "badValue" });
}

/** Undefined if the text is no value of the type. */
export function tryParseValue(text: string, type: SqlType, timeZone: string): Value | undefined {
  switch (type.kind) {
    case "CHAR":
    case "VARCHAR":
      return fitString(text, type.length, type.kind === "CHAR");
    case "BINARY":
    case "VARBINARY":
      return fitBytes(new TextEncoder().encode(text), type.length, type.kind === "BINARY");
    case "BOOLEAN":
      return parseBoolean(text.toLowerCase());
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
      return parseInteger(text.trim(), type.kind);
    case "FLOAT":
    case "DOUBLE": {
      if (!FLOATING_TEXT.test(text.trim())) return undefined;
      const value = Number.parseFloat(text);
      return type.kind === "FLOAT" ? Math.fround(value) : value;
    }
    case "DECIMAL":
      return parseDecimal(text.trim(), type) ?? undefined;
    case "DATE":
      return parseDate(text);
    case "TIME": {
      const ms = parseTime(text);
      return ms === undefined ? undefined : truncateTime(ms, type.precision);
    }
    case "TIMESTAMP":
      return parseTimestamp(text, type.precision);
    case "TIMESTAMP_LTZ": {
      const local = parseTimestamp(text, type.precision);
      return local === undefined ? undefined : timeZoneOf(timeZone).toInstantNanos(local);
    }
    default:
      return undefined;
  }
}

function parseBoolean(word: string): boolean | undefined {
  if (TRUE_WORDS.includes(word)) return true;
  return FALSE_WORDS.includes(word) ? false : undefined;
}

/** A fraction is allowed, and dropped. */
function parseInteger(text: string, kind: IntegerKind): number | bigint | undefined {
  const match = INTEGER_TEXT.exec(text);
  if (!match) return undefined;
  const value = BigInt(`${match[1]}0${match[2]}`);
  if (BigInt.asIntN(INTEGER_BITS[kind], value) !== value) return undefined;
  return kind === "BIGINT" ? value : Number(value);
}

export function truncateTime(msOfDay: number, precision: number): number {
  return msOfDay - (msOfDay % 10 ** Math.max(0, 3 - precision));
}

/** Cuts text to a number of characters and, if `pads`, fills it to that number with spaces. */
export function fitString(text: string, length: number, pads: boolean): string {
  if (!pads && text.length <= length) return text;
  const characters = [...text];
  if (characters.length > length) return characters.slice(0, length).join("");
  return pads ? text + " ".repeat(allowed(length - characters.length)) : text;
}

/** Cuts bytes to a length and, if `pads`, fills them to that length with zeros. */
export function fitBytes(bytes: Uint8Array, length: number, pads: boolean): Uint8Array {
  if (!pads || bytes.length >= length) return bytes.subarray(0, length);
  const padded = new Uint8Array(allowed(length));
  padded.set(bytes);
  return padded;
}

/** Padding is charged as it is made, since one cast may pad every element of a collection. */
function allowed(bytes: number): number {
  checkValueSize(bytes);
  charge(bytes);
  return bytes;
}

/** Text as a SQL literal for a message, cut short if it is long. */
export function quoteText(text: string): string {
  const shown = text.length > QUOTED_CHARACTERS ? `${text.slice(0, QUOTED_CHARACTERS).toWellFormed()}…` : text;
  return `'${shown.replaceAll("'", "''")}'`;
}
