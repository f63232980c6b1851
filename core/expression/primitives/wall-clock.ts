/** Dates and timestamps of either kind as wall-clock microseconds since 1970, in which the calendar is computed. */
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { daysFromCivil } from "../../types/calendar.ts";
import { isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { type TimeZone, timeZoneOf } from "../../types/time-zone.ts";
import { MS_PER_DAY } from "../../units.ts";
import { combineWith, Operator } from "./numbers.ts";
import { chain, DECLINED, type Primitive } from "./primitive.ts";
import { VectorType, vectorTypeOf } from "./vector-type.ts";

export const MICROS_PER_MS = 1000n;
export const MICROS_PER_DAY = BigInt(MS_PER_DAY) * MICROS_PER_MS;

/** A batch that spans more is not worth checking for a change of offset. */
const MAX_CHECKED_DAYS = 200;
/** The years 1 to 9999. What lies outside them is left to the row functions. */
const FIRST_MICROS = BigInt(daysFromCivil(1, 1, 1)) * MICROS_PER_DAY;
const END_MICROS = BigInt(daysFromCivil(10_000, 1, 1)) * MICROS_PER_DAY;

/** The least and the greatest of the live values. */
function rangeOf({ wasm }: Kernel, live: Address, longs: Address): [bigint, bigint] {
  return [wasm.extremeLong(live, longs, false), wasm.extremeLong(live, longs, true)];
}

/** Counts of some unit as microseconds. */
export function toMicros(kernel: Kernel, live: Address, counts: Address, unit: bigint): Address {
  const [least, greatest] = rangeOf(kernel, live, counts);
  if (least * unit < FIRST_MICROS || greatest * unit >= END_MICROS) return DECLINED;
  return combineWith(kernel, live, counts, Operator.Multiply, unit);
}

/** The zone's offset, if it has only one from a few days before the earliest value to a few days after the latest. */
function steadyOffsetMs(kernel: Kernel, live: Address, micros: Address, zone: TimeZone): number | undefined {
  if (zone.fixedOffsetMs !== undefined) return zone.fixedOffsetMs;
  const [firstDay, lastDay] = rangeOf(kernel, live, micros).map((value) => Number(value / MICROS_PER_DAY));
  if (lastDay < firstDay || lastDay - firstDay > MAX_CHECKED_DAYS) return undefined;
  const offsetMs = zone.offsetMs(firstDay * MS_PER_DAY);
  for (let day = firstDay - 3; day <= lastDay + 3; day++) {
    if (zone.offsetMs(day * MS_PER_DAY) !== offsetMs) return undefined;
  }
  return offsetMs;
}

function applyOffset(operator: typeof Operator.Add | typeof Operator.Subtract, timeZone: string): Primitive {
  const zone = timeZoneOf(timeZone);
  return (kernel, live, micros) => {
    const offsetMs = steadyOffsetMs(kernel, live, micros, zone);
    return offsetMs === undefined
      ? DECLINED
      : combineWith(kernel, live, micros, operator, BigInt(offsetMs) * MICROS_PER_MS);
  };
}

export function isShortTimestamp(type: SqlType): boolean {
  return isTimestamp(type) && vectorTypeOf(type) === VectorType.Long;
}

export function roundDown(kernel: Kernel, live: Address, longs: Address, unit: bigint): Address {
  if (unit === 1n) return longs;
  return combineWith(kernel, live, kernel.wasm.countUnits(live, longs, unit, 0n), Operator.Multiply, unit);
}

export function toWallClock(from: SqlType, timeZone: string): Primitive | undefined {
  if (from.kind === "DATE") return (kernel, live, days) => toMicros(kernel, live, days, MICROS_PER_DAY);
  if (!isShortTimestamp(from)) return undefined;
  return from.kind === "TIMESTAMP" ? chain() : applyOffset(Operator.Add, timeZone);
}

export function fromWallClock(to: SqlType, timeZone: string): Primitive | undefined {
  if (to.kind === "DATE") return ({ wasm }, live, micros) => wasm.countUnits(live, micros, MICROS_PER_DAY, 0n);
  if (!isShortTimestamp(to)) return undefined;
  return to.kind === "TIMESTAMP" ? chain() : applyOffset(Operator.Subtract, timeZone);
}
