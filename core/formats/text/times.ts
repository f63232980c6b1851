/** Dates and times as files write them. Each function throws a BadValue for text that is not one. */
import { daysFromCivil, daysInMonth, nanosFromMs, truncateNanos } from "../../types/calendar.ts";
import type { TypeOf } from "../../types/sql-type.ts";
import { truncateTime } from "../../types/text.ts";
import type { TimeZone } from "../../types/time-zone.ts";
import { MS_PER_DAY, MS_PER_MINUTE } from "../../units.ts";
import { BadValue, inexact, type TextOptions } from "./options.ts";

const DATE_AND_REST = /^(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:([T ])(.+))?$/i;
const CLOCK = /^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?: ?([AP])M)?(?: ?(Z|UTC|[+-]\d\d(?::?[0-5]\d)?))?$/i;
const COUNT_ADVICE = "Declare a number as one, and convert it, for instance with TO_TIMESTAMP_LTZ.";
const FORM_ADVICE =
  "Write it as 2025-12-31 23:59:59, or declare it STRING and give its form to TO_DATE or TO_TIMESTAMP.";
const MAX_OFFSET_MINUTES = 18 * 60;

interface Clock {
  readonly nanoOfDay: number;
  readonly offsetMinutes: number | undefined;
}

/** A time of midnight may follow, as spreadsheets add it. */
export function readDate(text: string, textOptions: TextOptions): number {
  const { days, clock } = readDateAndClock(text, textOptions);
  if (clock.nanoOfDay !== 0 || clock.offsetMinutes) throw new BadValue("Declare it TIMESTAMP to keep the time.");
  return days;
}

export function readTime(text: string, precision: number, textOptions: TextOptions): number {
  const { nanoOfDay, offsetMinutes } = readClock(text);
  if (offsetMinutes !== undefined) throw new BadValue();
  checkPrecision(nanoOfDay, precision, textOptions);
  return truncateTime(Math.floor(nanoOfDay / 1e6), precision);
}

/** An instant with no offset is in `zone`, and a wall-clock time with an offset is moved into `zone`. */
export function readTimestamp(
  text: string,
  type: TypeOf<"TIMESTAMP" | "TIMESTAMP_LTZ">,
  textOptions: TextOptions,
  zone: TimeZone,
): bigint {
  const { days, separator, clock } = readDateAndClock(text, textOptions);
  if (textOptions.standard && separator !== (textOptions.standard === "SQL" ? " " : "T")) {
    throw new BadValue(
      `The option '${textOptions.optionName("timestamp-format.standard")}' is '${textOptions.standard}'.`,
    );
  }
  checkPrecision(clock.nanoOfDay, type.precision, textOptions);
  const startMs = days * MS_PER_DAY - (clock.offsetMinutes ?? 0) * MS_PER_MINUTE;
  const nanos = truncateNanos(nanosFromMs(startMs) + BigInt(clock.nanoOfDay), type.precision);
  if (clock.offsetMinutes === undefined) return type.kind === "TIMESTAMP" ? nanos : zone.toInstantNanos(nanos);
  return type.kind === "TIMESTAMP" ? zone.toLocalNanos(nanos) : nanos;
}

function checkPrecision(nanoOfDay: number, precision: number, textOptions: TextOptions): void {
  if (textOptions.isStrict && nanoOfDay % 10 ** (9 - precision) !== 0) throw inexact("digits", textOptions);
}

function readDateAndClock(text: string, textOptions: TextOptions): { days: number; separator?: string; clock: Clock } {
  const match = DATE_AND_REST.exec(text);
  if (!match) throw new BadValue(/^-?[\d.]+$/.test(text) ? COUNT_ADVICE : FORM_ADVICE);
  const [, first, mark, second, third, separator, rest = "0:00"] = match;
  let [year, month, day] = [Number(first), Number(second), Number(third)];
  if (first.length !== 4) {
    if (third.length !== 4) throw new BadValue("The year needs four digits.");
    // Those who write dates with points put the day first.
    const order = textOptions.dateOrder ?? (mark === "." ? "DMY" : undefined);
    if (!order) throw new BadValue(`Set '${textOptions.optionName("date-order")}' to 'DMY' or 'MDY'.`);
    [year, month, day] = order === "DMY" ? [day, month, year] : [day, year, month];
  }
  if (month < 1 || month > 12 || day < 1 || day > daysInMonth(year, month)) throw new BadValue("There is no such day.");
  return { days: daysFromCivil(year, month, day), separator: separator?.toUpperCase(), clock: readClock(rest) };
}

function readClock(text: string): Clock {
  const match = CLOCK.exec(text);
  if (!match) throw new BadValue();
  const [, hours, minutes, seconds = "0", fraction = "", half, offset] = match;
  if (Number(hours) > (half ? 12 : 23) || Number(minutes) > 59 || Number(seconds) > 59) throw new BadValue();
  const hour = half ? (Number(hours) % 12) + (half.toUpperCase() === "P" ? 12 : 0) : Number(hours);
  const second = hour * 3600 + Number(minutes) * 60 + Number(seconds);
  return {
    nanoOfDay: second * 1e9 + Number(fraction.padEnd(9, "0")),
    offsetMinutes: offset === undefined ? undefined : readOffsetMinutes(offset),
  };
}

function readOffsetMinutes(offset: string): number {
  const digits = offset.replace(/\D/g, "");
  const minutes = Number(digits.slice(0, 2)) * 60 + Number(digits.slice(2));
  if (minutes > MAX_OFFSET_MINUTES) throw new BadValue();
  return offset.startsWith("-") ? -minutes : minutes;
}
