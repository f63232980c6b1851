/** Dates and times as CAST prints and reads them. The parsers give undefined for text that is no such value. */

import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../units.ts";
import {
  civilFromDays,
  daysFromCivil,
  daysInMonth,
  floorMod,
  msFromNanos,
  nanoOfSecond,
  nanosFromMs,
} from "./calendar.ts";

const DATE_TEXT = /^\s*(\d{1,9})(?:-(\d{1,9})(?:-(\d{1,9}))?)?(?: .*|\s*)$/s;
const TIME_TEXT = /^\s*(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?)?\s*(?:([+-])(\d\d?)(?::(\d\d?))?\s*)?$/;
const TIMESTAMP_TEXT = /^(\d{4})-(\d\d?)-(\d\d?)(?: (\d\d?):(\d\d?):(\d\d?)(?:\.(\d{0,9}))?)?$/;

export function zeroPadded(value: number, width: number): string {
  return String(value).padStart(width, "0");
}

export function formatDate(days: number): string {
  const { year, month, day } = civilFromDays(days);
  return `${year < 0 ? "-" : ""}${zeroPadded(Math.abs(year), 4)}-${zeroPadded(month, 2)}-${zeroPadded(day, 2)}`;
}

/** The fraction has at most `precision` digits, and no trailing zero past its first. */
export function formatTime(msOfDay: number, precision: number): string {
  const ms = floorMod(msOfDay, MS_PER_DAY);
  const seconds = Math.floor(ms / MS_PER_SECOND);
  const hours = Math.floor(seconds / 3600);
  const clock = `${zeroPadded(hours, 2)}:${zeroPadded(Math.floor(seconds / 60) % 60, 2)}:${zeroPadded(seconds % 60, 2)}`;
  return precision === 0 ? clock : `${clock}.${fractionDigits((ms % MS_PER_SECOND) * 1e6, 1).slice(0, precision)}`;
}

/** The fraction has at least `precision` digits. */
export function formatTimestamp(nanos: bigint, precision: number): string {
  const ms = msFromNanos(nanos);
  const fraction = fractionDigits(nanoOfSecond(nanos), precision);
  return `${formatDate(Math.floor(ms / MS_PER_DAY))} ${formatTime(ms, 0)}${fraction && `.${fraction}`}`;
}

function fractionDigits(nanos: number, leastDigits: number): string {
  const digits = zeroPadded(nanos, 9);
  let end = 9;
  while (end > leastDigits && digits[end - 1] === "0") end--;
  return digits.slice(0, end);
}

/** `y[-m[-d]]`. Whatever follows a space is ignored, so a timestamp gives its date. */
export function parseDate(text: string): number | undefined {
  const match = DATE_TEXT.exec(text);
  if (!match) return undefined;
  const [year, month, day] = [Number(match[1]), Number(match[2] ?? 1), Number(match[3] ?? 1)];
  if (year > 9999 || month < 1 || month > 12 || day < 1 || day > daysInMonth(year, month)) return undefined;
  return daysFromCivil(year, month, day);
}

/** `h[:m[:s[.fraction]]][±h[:m]]`, rounded to the millisecond. As in Flink, the offset is added. */
export function parseTime(text: string): number | undefined {
  const match = TIME_TEXT.exec(text);
  if (!match) return undefined;
  const [, hour, minute = "0", second = "0", fraction = "", sign, offsetHours = "0", offsetMinutes = "0"] = match;
  const ms = clockMs(Number(hour), Number(minute), Number(second));
  if (ms === undefined) return undefined;
  const offsetMs = Number(offsetHours) * MS_PER_HOUR + Number(offsetMinutes) * MS_PER_MINUTE;
  const fractionMs = Math.round(Number(fraction.padEnd(4, "0").slice(0, 4)) / 10);
  return floorMod(ms + fractionMs + (sign === "-" ? -offsetMs : offsetMs), MS_PER_DAY);
}

/** `yyyy-m-d[ h:m:s[.fraction]]`, cut to `precision`. As in Java, 30 February is the last day of that month. */
export function parseTimestamp(text: string, precision: number): bigint | undefined {
  const match = TIMESTAMP_TEXT.exec(text);
  if (!match) return undefined;
  const [year, month, day] = [Number(match[1]), Number(match[2]), Number(match[3])];
  if (month < 1 || month > 12 || day < 1 || day > 31) return undefined;
  const [, , , , hour = "0", minute = "0", second = "0", fraction = ""] = match;
  const endsDay = hour === "24" && Number(minute + second + fraction) === 0;
  const ms = endsDay ? MS_PER_DAY : clockMs(Number(hour), Number(minute), Number(second));
  if (ms === undefined) return undefined;
  const days = daysFromCivil(year, month, Math.min(day, daysInMonth(year, month)));
  return nanosFromMs(days * MS_PER_DAY + ms) + BigInt(fraction.slice(0, precision).padEnd(9, "0"));
}

function clockMs(hour: number, minute: number, second: number): number | undefined {
  if (hour > 23 || minute > 59 || second > 59) return undefined;
  return hour * MS_PER_HOUR + minute * MS_PER_MINUTE + second * MS_PER_SECOND;
}
