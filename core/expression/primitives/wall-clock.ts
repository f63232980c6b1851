/** Dates and timestamps of either kind as wall-clock microseconds since 1970, in which the calendar is computed. */
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { daysFromCivil } from "../../types/calendar.ts";
import { isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { type Period, type TimeZone, timeZoneOf } from "../../types/time-zone.ts";
import { MS_PER_DAY } from "../../units.ts";
import { combineWith, Operator, times, units } from "./longs.ts";
import { chain, type Primitive } from "./primitive.ts";
import { VectorType, vectorTypeOf } from "./vector-type.ts";

/** The numbers are the kernel's, in `assembly/expression/calendar.ts`. */
export const Part = {
  Year: 0,
  YearOfCentury: 1,
  Quarter: 2,
  Month: 3,
  Day: 4,
  DayOfYear: 5,
  Weekday: 6,
  YearStart: 7,
  QuarterStart: 8,
  MonthStart: 9,
  Hour: 10,
  HourOfHalfDay: 11,
  HalfDay: 12,
  Minute: 13,
  Second: 14,
  Millisecond: 15,
  Microsecond: 16,
  Byte: 17,
} as const;

export const MICROS_PER_SECOND = 1_000_000n;
export const MICROS_PER_MS = 1000n;
export const MICROS_PER_DAY = BigInt(MS_PER_DAY) * MICROS_PER_MS;

/** The years 1 to 9999. What lies outside them is left to the row functions. */
const FIRST_MICROS = BigInt(daysFromCivil(1, 1, 1)) * MICROS_PER_DAY;
const END_MICROS = BigInt(daysFromCivil(10_000, 1, 1)) * MICROS_PER_DAY;
/** Rules for summer time never end, so a date such as 9999-12-31 would make a zone's table long. */
const END_OF_TABLES_MICROS = BigInt(daysFromCivil(2200, 1, 1)) * MICROS_PER_DAY;

/** Counts of some unit as microseconds. */
export function toMicros(kernel: Kernel, live: Address, counts: Address, unit: bigint): Address {
  kernel.wasm.declineOutside(live, counts, FIRST_MICROS / unit, (END_MICROS - 1n) / unit);
  return combineWith(kernel, live, counts, Operator.Multiply, unit);
}

/**
 * Adds the zone's offset to each time, or subtracts it. `startMs` says where a period starts on the times' own
 * clock. The table grows with the range of the times that have been seen.
 */
function shifting(zone: TimeZone, startMs: (period: Period, before: Period) => number, sign: bigint): Primitive {
  const toOffset = (ms: number): bigint => sign * BigInt(ms) * MICROS_PER_MS;
  const { fixedOffsetMs } = zone;
  if (fixedOffsetMs !== undefined) {
    return (kernel, live, micros) => combineWith(kernel, live, micros, Operator.Add, toOffset(fixedOffsetMs));
  }
  let [fromMs, untilMs, table] = [Infinity, -Infinity, new BigInt64Array(2)];
  return (kernel, live, micros) => {
    const { wasm } = kernel;
    wasm.declineOutside(live, micros, FIRST_MICROS, END_OF_TABLES_MICROS);
    const [leastMs, greatestMs] = [false, true].map((end) =>
      Number(wasm.extremeLong(live, micros, end) / MICROS_PER_MS),
    );
    if (leastMs <= greatestMs && (leastMs - MS_PER_DAY < fromMs || greatestMs + MS_PER_DAY >= untilMs)) {
      const periods = zone.periodsBetween(
        Math.min(fromMs, leastMs - MS_PER_DAY),
        Math.max(untilMs - 1, greatestMs + MS_PER_DAY),
      );
      [fromMs, untilMs] = [periods[0].fromMs, periods[periods.length - 1].untilMs];
      table = BigInt64Array.from(
        periods.flatMap((period, index) => [
          index === 0 ? 0n : BigInt(startMs(period, periods[index - 1])) * MICROS_PER_MS,
          toOffset(period.offsetMs),
        ]),
      );
    }
    return wasm.addOffsets(live, micros, kernel.put(table), table.length / 2);
  };
}

export function toLocal(zone: TimeZone): Primitive {
  return shifting(zone, ({ fromMs }) => fromMs, 1n);
}

/** As `TimeZone.toInstantMs`. */
export function toInstant(zone: TimeZone, repeated: "earlier" | "later" = "earlier"): Primitive {
  const startMs = ({ fromMs, offsetMs }: Period, before: Period): number =>
    fromMs + (repeated === "later" ? offsetMs : Math.max(offsetMs, before.offsetMs));
  return shifting(zone, startMs, -1n);
}

export function isShortTimestamp(type: SqlType): boolean {
  return isTimestamp(type) && vectorTypeOf(type) === VectorType.Long;
}

export function toWallClock(from: SqlType, timeZone: string): Primitive | undefined {
  if (from.kind === "DATE") return (kernel, live, days) => toMicros(kernel, live, days, MICROS_PER_DAY);
  if (from.kind === "TIME") return times(MICROS_PER_MS);
  if (!isShortTimestamp(from)) return undefined;
  return from.kind === "TIMESTAMP" ? chain() : toLocal(timeZoneOf(timeZone));
}

export function fromWallClock(to: SqlType, timeZone: string): Primitive | undefined {
  if (to.kind === "DATE") return units(MICROS_PER_DAY);
  if (to.kind === "TIME") return units(MICROS_PER_MS, BigInt(MS_PER_DAY));
  if (!isShortTimestamp(to)) return undefined;
  return to.kind === "TIMESTAMP" ? chain() : toInstant(timeZoneOf(timeZone));
}
