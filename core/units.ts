/** Durations and sizes, as options and limits spell them. */

import { UserError } from "./errors.ts";

export const MS_PER_SECOND = 1000;
export const MS_PER_MINUTE = 60_000;
export const MS_PER_HOUR = 3_600_000;
export const MS_PER_DAY = 86_400_000;

const TIME_UNITS: readonly (readonly [milliseconds: number, names: string])[] = [
  [MS_PER_DAY, "d day days"],
  [MS_PER_HOUR, "h hour hours"],
  [MS_PER_MINUTE, "m min minute minutes"],
  [MS_PER_SECOND, "s sec secs second seconds"],
  [1, "ms milli millis millisecond milliseconds"],
  [1e-3, "µs micro micros microsecond microseconds"],
  [1e-6, "ns nano nanos nanosecond nanoseconds"],
];

const ISO_DURATION = /^p(?=.)(?:(\d+)d)?(?:t(?=.)(?:(\d+)h)?(?:(\d+)m)?(?:(\d+(?:\.\d+)?)s)?)?$/;

/** Milliseconds, from Flink's forms: a whole number and a unit (milliseconds if there is none), or ISO-8601. */
export function parseDuration(text: string): number {
  const spelling = text.trim().toLowerCase();
  const iso = ISO_DURATION.exec(spelling);
  if (iso) return iso.slice(1).reduce((sum, count, index) => sum + Number(count ?? 0) * TIME_UNITS[index][0], 0);
  const [, count, name] = /^(\d+)\s*(\S*)$/.exec(spelling) ?? [];
  const unit = count && TIME_UNITS.find(([, names]) => names.split(" ").includes(name || "ms"));
  if (unit) return Number(count) * unit[0];
  throw new UserError(
    `'${text}' is not a duration. Write a whole number and a unit, such as '500 ms', '10 s' or '1 h'.`,
  );
}

const SIZE_UNITS = ["b bytes", "k kb kibibytes", "m mb mebibytes", "g gb gibibytes", "t tb tebibytes"];
const SIZE_NAMES = ["bytes", "KB", "MB", "GB", "TB"];

/** A positive number of bytes, from Flink's units, which are powers of 1024. */
export function parseByteSize(text: string): number | undefined {
  const [, count, unit] = /^(\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const power = SIZE_UNITS.findIndex((names) => names.split(" ").includes(unit || "b"));
  return Number(count) > 0 && power >= 0 ? Number(count) * 1024 ** power : undefined;
}

/** Uses the largest unit that divides the size. */
export function printByteSize(bytes: number): string {
  const power = SIZE_UNITS.findLastIndex((_, index) => bytes % 1024 ** index === 0);
  return `${bytes / 1024 ** power} ${SIZE_NAMES[power]}`;
}

/** For a size that was measured: in the largest unit that it reaches, to one decimal. */
export function printRoughSize(bytes: number): string {
  const power = Math.max(
    0,
    SIZE_NAMES.findLastIndex((_, index) => bytes >= 1024 ** index),
  );
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${SIZE_NAMES[power]}`;
}
