import { UserError } from "../errors.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE, MS_PER_SECOND } from "./calendar.ts";

const UNITS: readonly (readonly [milliseconds: number, names: string])[] = [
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
  if (iso) return iso.slice(1).reduce((sum, count, index) => sum + Number(count ?? 0) * UNITS[index][0], 0);
  const [, count, name] = /^(\d+)\s*(\S*)$/.exec(spelling) ?? [];
  const unit = count && UNITS.find(([, names]) => names.split(" ").includes(name || "ms"));
  if (unit) return Number(count) * unit[0];
  throw new UserError(
    `'${text}' is not a duration. Write a whole number and a unit, such as '500 ms', '10 s' or '1 h'.`,
  );
}
