/** Values in Postgres's text form, with no escapes. A timestamp is cut to the microsecond. */
import { isUtf8 } from "node:buffer";
import { msFromNanos, truncateNanos } from "../../types/calendar.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { isFloating, isInteger, isString, type SqlType } from "../../types/sql-type.ts";
import { formatDate, formatTime, formatTimestamp, zeroPadded } from "../../types/temporal-text.ts";
import { formatValue } from "../../types/text.ts";
import { formatOffset, timeZoneOf } from "../../types/time-zone.ts";
import type { Row } from "../../types/value.ts";
import { MS_PER_DAY, MS_PER_MINUTE, MS_PER_SECOND } from "../../units.ts";
import type { Part } from "../text/assemble.ts";
import { Form, putWritten, type Spelling, spellingWriter, type ValueWriter } from "../text/value-writer.ts";
import { postgresTypeOf } from "./types.ts";

export interface TextStyle {
  readonly timeZone: string;
  /** Writes the types that are sent as JSON. */
  jsonWriter(type: SqlType): ValueWriter;
}

const NEEDS_QUOTES = /^$|^null$|[\s{},"\\]/i;

/** Puts a column in the kernel's arena as text. */
export function postgresColumnWriter(type: SqlType, style: TextStyle): Part["putText"] {
  const write = postgresWriter(type, style);
  const put = spellingWriter(type, spellingOf(type, style.timeZone), write);
  if (!isString(type)) return put;
  // A string may hold any bytes, and Postgres and its clients take only UTF-8.
  return (kernel, column) => (isUtf8(column.values) ? put(kernel, column) : putWritten(kernel, column, write));
}

export function postgresWriter(type: SqlType, style: TextStyle): ValueWriter {
  if (postgresTypeOf(type).name === "json") return style.jsonWriter(type);
  switch (type.kind) {
    case "BOOLEAN":
      return (value) => (value ? "t" : "f");
    case "FLOAT":
    case "DOUBLE":
      return (value) => (Object.is(value, -0) ? "-0" : String(Number(formatValue(value, type, "UTC"))));
    case "BINARY":
    case "VARBINARY":
      return (value) => `\\x${(value as Uint8Array).toHex()}`;
    case "DATE":
      return (value) => withEra(formatDate(value as number));
    case "TIME":
      return (value) => clockText(value as number);
    case "TIMESTAMP":
      return (value) => withEra(wallClockText(value as bigint));
    case "TIMESTAMP_LTZ": {
      const zone = timeZoneOf(style.timeZone);
      return (value) =>
        withEra(
          wallClockText(zone.toLocalNanos(value as bigint)) + offsetText(zone.offsetMs(msFromNanos(value as bigint))),
        );
    }
    case "INTERVAL_YEAR_MONTH":
      return (value) => monthsText(value as number);
    case "INTERVAL_DAY_TIME":
      return (value) => durationText(value as number);
    case "ARRAY": {
      const write = postgresWriter(type.element, style);
      return (value) => arrayText((value as Row).map((element) => (element === null ? null : write(element))));
    }
    default:
      return (value) => formatValue(value, type, "UTC");
  }
}

export function arrayText(elements: readonly (string | null)[]): string {
  const quoted = (text: string): string => (NEEDS_QUOTES.test(text) ? `"${text.replace(/["\\]/g, "\\$&")}"` : text);
  return `{${elements.map((text) => (text === null ? "NULL" : quoted(text))).join(",")}}`;
}

function spellingOf(type: SqlType, timeZone: string): Spelling | undefined {
  if (isInteger(type)) return { form: Form.PlainDecimal };
  if (isFloating(type)) return { form: Form.ScriptFloating };
  switch (type.kind) {
    case "BOOLEAN":
      return { form: Form.LetterBoolean };
    case "DECIMAL":
      return { form: Form.PlainDecimal, detail: type.scale };
    case "DATE":
      return { form: Form.Date };
    case "TIME":
      return { form: Form.Time };
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ": {
      const isZoned = type.kind === "TIMESTAMP_LTZ";
      if (type.precision > SHORT_TIMESTAMP_PRECISION || (isZoned && timeZone !== "UTC")) return undefined;
      return { form: isZoned ? Form.OffsetInstant : Form.Timestamp, detail: " ".charCodeAt(0) };
    }
    default:
      return undefined;
  }
}

function wallClockText(nanos: bigint): string {
  return formatTimestamp(truncateNanos(nanos, SHORT_TIMESTAMP_PRECISION), 0);
}

function clockText(ms: number): string {
  return formatTime(ms, 3).replace(/\.0$/, "");
}

/** Postgres has no year 0: the year before 1 is 1 BC. */
function withEra(text: string): string {
  const year = Number.parseInt(text, 10);
  return year > 0 ? text : `${text.replace(/^-?\d+/, zeroPadded(1 - year, 4))} BC`;
}

/** As `+01`, `+05:30`, or `+00:53:28` for the local mean times of the 19th century. */
function offsetText(offsetMs: number): string {
  const seconds = Math.abs(offsetMs % MS_PER_MINUTE) / MS_PER_SECOND;
  if (seconds > 0) return `${formatOffset(offsetMs)}:${zeroPadded(seconds, 2)}`;
  return formatOffset(offsetMs).replace(/:00$/, "");
}

function counted(count: number, unit: string): string[] {
  return count === 0 ? [] : [`${count} ${unit}${count === 1 ? "" : "s"}`];
}

function monthsText(months: number): string {
  return [...counted(Math.trunc(months / 12), "year"), ...counted(months % 12, "mon")].join(" ") || "00:00:00";
}

function durationText(ms: number): string {
  const clock = ms % MS_PER_DAY === 0 && ms !== 0 ? [] : [`${ms < 0 ? "-" : ""}${clockText(Math.abs(ms))}`];
  return [...counted(Math.trunc(ms / MS_PER_DAY), "day"), ...clock].join(" ");
}
