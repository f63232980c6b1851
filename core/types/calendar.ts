/** The proleptic Gregorian calendar, over days and milliseconds since 1970. It knows no time zone. */

import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "../units.ts";

/** The units of a fixed length, longest first. */
export const MS_PER_UNIT = {
  WEEK: 7 * MS_PER_DAY,
  DAY: MS_PER_DAY,
  HOUR: MS_PER_HOUR,
  MINUTE: MS_PER_MINUTE,
  SECOND: MS_PER_SECOND,
} as const;
export const NANOS_PER_MS = 1_000_000n;
export const NANOS_PER_DAY = BigInt(MS_PER_DAY) * NANOS_PER_MS;
const NANOS_PER_SECOND = 1_000_000_000n;

/** An era is the 400 years after which the calendar repeats. Its years start in March, so leap days come last. */
const DAYS_PER_ERA = 146_097;
const DAYS_FROM_FIRST_ERA_TO_1970 = 719_468;

export interface CivilDate {
  readonly year: number;
  /** January is 1. */
  readonly month: number;
  readonly day: number;
}

export function floorMod(dividend: number, divisor: number): number {
  return dividend - Math.floor(dividend / divisor) * divisor;
}

export function daysInMonth(year: number, month: number): number {
  if (month === 2) return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
  return month === 4 || month === 6 || month === 9 || month === 11 ? 30 : 31;
}

/** A month or a day out of range carries into the next unit. */
export function daysFromCivil(year: number, month: number, day: number): number {
  const monthsSinceMarch = year * 12 + month - 3;
  const marchYear = Math.floor(monthsSinceMarch / 12);
  const leapDays = Math.floor(marchYear / 4) - Math.floor(marchYear / 100) + Math.floor(marchYear / 400);
  const dayOfYear = daysBeforeMonth(monthsSinceMarch - marchYear * 12) + day - 1;
  return marchYear * 365 + leapDays + dayOfYear - DAYS_FROM_FIRST_ERA_TO_1970;
}

export function civilFromDays(days: number): CivilDate {
  const era = Math.floor((days + DAYS_FROM_FIRST_ERA_TO_1970) / DAYS_PER_ERA);
  const dayOfEra = days + DAYS_FROM_FIRST_ERA_TO_1970 - era * DAYS_PER_ERA;
  const leapDays = ((dayOfEra / 1460) | 0) - ((dayOfEra / 36_524) | 0) + ((dayOfEra / (DAYS_PER_ERA - 1)) | 0);
  const yearOfEra = ((dayOfEra - leapDays) / 365) | 0;
  const dayOfYear = dayOfEra - (yearOfEra * 365 + (yearOfEra >> 2) - ((yearOfEra / 100) | 0));
  const sinceMarch = ((5 * dayOfYear + 2) / 153) | 0;
  return {
    year: era * 400 + yearOfEra + (sinceMarch < 10 ? 0 : 1),
    month: sinceMarch < 10 ? sinceMarch + 3 : sinceMarch - 9,
    day: dayOfYear - daysBeforeMonth(sinceMarch) + 1,
  };
}

/** From March on, every five months hold 153 days. */
function daysBeforeMonth(monthsSinceMarch: number): number {
  return ((153 * monthsSinceMarch + 2) / 5) | 0;
}

/** Monday is 1 and Sunday is 7. */
export function isoWeekday(days: number): number {
  return floorMod(days + 3, 7) + 1;
}

export function dayOfYear(days: number): number {
  return days - daysFromCivil(civilFromDays(days).year, 1, 0);
}

/** The 31st becomes the last day of a shorter month. */
export function addMonths(days: number, months: number): number {
  const { year, month, day } = civilFromDays(days);
  return Math.min(daysFromCivil(year, month + months, day), daysFromCivil(year, month + months + 1, 0));
}

export function addMonthsToMs(ms: number, months: number): number {
  return addMonths(Math.floor(ms / MS_PER_DAY), months) * MS_PER_DAY + floorMod(ms, MS_PER_DAY);
}

/** The millisecond that holds a timestamp. */
export function msFromNanos(nanos: bigint): number {
  return Number((nanos < 0n ? nanos - NANOS_PER_MS + 1n : nanos) / NANOS_PER_MS);
}

export function nanosFromMs(ms: number): bigint {
  return BigInt(ms) * NANOS_PER_MS;
}

export function nanoOfSecond(nanos: bigint): number {
  const rest = Number(nanos % NANOS_PER_SECOND);
  return rest < 0 ? rest + 1e9 : rest;
}

/** Drops the digits of the second past `precision`. */
export function truncateNanos(nanos: bigint, precision: number): bigint {
  return nanos - BigInt(nanoOfSecond(nanos) % 10 ** (9 - precision));
}
