import { UserError } from "../errors.ts";

const UNITS: readonly (readonly [milliseconds: number, names: string])[] = [
  [86_400_000, "d day days"],
  [3_600_000, "h hour hours"],
  [60_000, "m min minute minutes"],
  [1000, "s sec secs second seconds"],
  [1, "ms milli millis millisecond milliseconds"],
  [1e-3, "µs micro micros microsecond microseconds"],
  [1e-6, "ns nano nanos nanosecond nanoseconds"],
];

const ISO_DURATION = /^p(?=.)(?:(\d+)d)?(?:t(?=.)(?:(\d+)h)?(?:(\d+)m)?(?:(\d+(?:\.\d+)?)s)?)?$/;

/** Milliseconds, from Flink's forms: a whole number and a unit (milliseconds if there is none), or ISO-8601. */
export function parseDuration(text: string): number {
  const spelling = text.trim().toLowerCase();
  const iso = ISO_DURATION.exec(spelling);
  if (iso) return iso.slice(1).reduce((sum, count, index) => sum + Number(count ?? 0) * UNITS[index][0], 0);
  const [, count, name] = /^(\d+)\s*(\S*)$/.exec(spelling) ?? [];
  const unit = count && UNITS.find(([, names]) => names.split(" ").includes(name || "ms"));
  if (unit) return Number(count) * unit[0];
  throw new UserError(
    `'${text}' is not a duration. Write a whole number and a unit, such as '500 ms', '10 s' or '1 h'.`,
  );
}
