/** Debezium's encodings of times: counts of a unit, times of day in UTC, and Postgres's infinities. */

import type { OptionReader } from "../../option-reader.ts";
import { NANOS_PER_DAY, NANOS_PER_MS, truncateNanos } from "../../types/calendar.ts";
import { isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { truncateTime } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";
import type { JsonNode } from "../json/tree.ts";
import { memberOf, textOf } from "../json/values.ts";
import { BadValue, type TextOptions } from "../text/options.ts";
import { readTime } from "../text/times.ts";

const UNIT_NANOS = {
  days: NANOS_PER_DAY,
  seconds: 1000n * NANOS_PER_MS,
  milliseconds: NANOS_PER_MS,
  microseconds: 1000n,
  nanoseconds: 1n,
} as const;

type Unit = keyof typeof UNIT_NANOS;

/** What the options say that a number counts. `precision` leaves that to each column, whatever date it then gives. */
export interface TimeUnits {
  readonly timestamp: Unit | "precision" | undefined;
  readonly time: Unit | undefined;
}

/** The years 1 to 9999. */
const [FIRST_NANOS, END_NANOS] = [-719_162n * NANOS_PER_DAY, 2_932_897n * NANOS_PER_DAY];

/**
 * The counts that stand for Postgres's infinities, in pairs of the negative one and the positive one. A timestamp's
 * depend on its precision, and a date's on whether it comes from the log or from a snapshot.
 */
const INFINITE_TIMESTAMPS = ["-9223372036832400000", "9223372036825200000", "-9223372036832400", "9223372036825200"];
const INFINITE_DATES = ["-2147472691", "-2147472692", "-625821272", "-622191234"];

const HALF_HOUR_NANOS = 1800n * UNIT_NANOS.seconds;

export function timeUnitsOf(options: OptionReader): TimeUnits {
  const units = Object.keys(UNIT_NANOS) as Unit[];
  return {
    timestamp: options.choice("timestamp-unit", [...units, "precision"]),
    time: options.choice("time-unit", units.slice(1)),
  };
}

/** Whether a timestamp's number counts what Debezium would send for a source column of the same precision. */
export function followsPrecision(precision: number, { timestamp = "precision" }: TimeUnits): boolean {
  return timestamp === "precision" || timestamp === unitOfPrecision(precision);
}

/** Undefined if the value is written as in plain JSON. */
export function readDebeziumTime(
  json: JsonNode,
  type: SqlType,
  schema: JsonNode | undefined,
  units: TimeUnits,
  textOptions: TextOptions,
): Value | undefined {
  const text = textOf(json);
  if (text === undefined || !(type.kind === "DATE" || type.kind === "TIME" || isTimestamp(type))) return undefined;
  const special = specialTime(text, type, textOptions);
  if (special !== undefined || json.kind !== "number") return special;
  if (!/^-?\d+$/.test(text)) throw new BadValue();
  const count = BigInt(text);
  const option = type.kind === "TIME" ? "time" : "timestamp";
  const described = unitOfSchema(textOf(memberOf(schema, "name")));
  const stated = described ?? (type.kind === "DATE" ? "days" : units[option]);
  const unit = stated && stated !== "precision" ? stated : unitOfPrecision("precision" in type ? type.precision : 0);
  const value = timeOf(count * UNIT_NANOS[unit], type);
  if (value !== undefined && (stated || type.kind === "TIME" || isPlausible(count, unit))) return value;
  const problem = `As a count of ${unit}, it ${value === undefined ? "is out of range" : "is next to 1970-01-01"}.`;
  if (described) throw new BadValue(problem);
  if (type.kind === "DATE") throw new BadValue(`${problem} If its unit is another, declare the column TIMESTAMP.`);
  throw new BadValue(
    `${problem} Declare the precision of the source's column, which gives the unit: 3 for milliseconds, 6 for ` +
      `microseconds, 9 for nanoseconds. Or set '${textOptions.optionName(`${option}-unit`)}'.`,
  );
}

/** An infinity is the type's first or last value. A time with a zone, which Debezium moves to UTC, stays in UTC. */
export function specialTime(text: string, type: SqlType, textOptions: TextOptions): Value | undefined {
  if (type.kind === "TIME")
    return text.endsWith("Z") ? readTime(text.slice(0, -1), type.precision, textOptions) : undefined;
  const counts = type.kind === "DATE" ? INFINITE_DATES : INFINITE_TIMESTAMPS;
  const index = Math.max(["-infinity", "infinity"].indexOf(text), counts.indexOf(text));
  return index < 0 ? undefined : timeOf(index % 2 === 0 ? FIRST_NANOS : END_NANOS - 1n, type);
}

/** Debezium counts an interval in microseconds. Undefined if the value is not such a count. */
export function readDebeziumDuration(json: JsonNode): Value | undefined {
  return json.kind === "number" && /^-?\d{1,19}$/.test(json.text) ? Number(BigInt(json.text) / 1000n) : undefined;
}

/** The value of a DATE, a TIME or a timestamp. Undefined if it is out of range. */
function timeOf(nanos: bigint, type: SqlType): Value | undefined {
  if (type.kind === "TIME") {
    const ms = Number(nanos / NANOS_PER_MS);
    return nanos < 0n || ms >= MS_PER_DAY ? undefined : truncateTime(ms, type.precision);
  }
  if (nanos < FIRST_NANOS || nanos >= END_NANOS) return undefined;
  if (isTimestamp(type)) return truncateNanos(nanos, type.precision);
  return type.kind === "DATE" ? Number((nanos - FIRST_NANOS) / NANOS_PER_DAY + FIRST_NANOS / NANOS_PER_DAY) : undefined;
}

function unitOfPrecision(precision: number): Unit {
  return precision <= 3 ? "milliseconds" : precision <= 6 ? "microseconds" : "nanoseconds";
}

/** From a name such as `io.debezium.time.MicroTimestamp`. */
function unitOfSchema(name = ""): Unit | undefined {
  const [, prefix, kind] = /\.(Micro|Nano|)(Date|Time|Timestamp)$/.exec(name) ?? [];
  if (kind === undefined) return undefined;
  return kind === "Date" ? "days" : unitOfPrecision(prefix === "Nano" ? 9 : prefix === "Micro" ? 6 : 3);
}

/**
 * A count of a longer unit comes out next to 1970-01-01. The days of this century are 10,957 to 47,481, and its
 * seconds and all shorter units start near 10^9. Such a count hardly ever comes out at a whole half hour, as a
 * birthday does, or the start of 1970 in some zone. The kernel has a stricter copy, and leaves the rest to this one.
 */
export function isPlausible(count: bigint, unit: Unit): boolean {
  const size = count < 0n ? -count : count;
  const nanos = size * UNIT_NANOS[unit];
  const isNear1970 = nanos < 10n ** 16n && nanos % HALF_HOUR_NANOS !== 0n;
  return !(count >= 10_957n && count <= 47_481n) && !(size >= 10n ** 9n && isNear1970);
}
