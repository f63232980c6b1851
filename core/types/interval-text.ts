/** Intervals as Postgres's clients write them: `1 day 02:00:00`, `3 mons`, `90 minutes ago` or `PT1H30M`. */
import { MS_PER_UNIT } from "./calendar.ts";

export interface Interval {
  readonly kind: "INTERVAL_YEAR_MONTH" | "INTERVAL_DAY_TIME";
  /** Months or milliseconds. */
  readonly value: number;
}

const UNITS: readonly (readonly [names: RegExp, months: number, ms: number])[] = [
  [/^(y|yrs?|years?)$/, 12, 0],
  [/^(qtr|quarters?)$/, 3, 0],
  [/^(mons?|months?)$/, 1, 0],
  [/^(w|weeks?)$/, 0, MS_PER_UNIT.WEEK],
  [/^(d|days?)$/, 0, MS_PER_UNIT.DAY],
  [/^(h|hrs?|hours?)$/, 0, MS_PER_UNIT.HOUR],
  [/^(m|mins?|minutes?)$/, 0, MS_PER_UNIT.MINUTE],
  [/^(|s|secs?|seconds?)$/, 0, MS_PER_UNIT.SECOND],
  [/^(ms|msecs?|milliseconds?)$/, 0, 1],
  [/^(us|usecs?|microseconds?)$/, 0, 0.001],
];
const PART = /[\s,]*([+-]?)(?:(\d+):(\d\d?)(?::(\d\d?(?:\.\d*)?))?|(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*))/gy;

/** Undefined if it is no interval, or has both months and a shorter part, which no type of ours holds together. */
export function parseInterval(written: string): Interval | undefined {
  const isNegated = / ago\s*$/i.test(written);
  const text = withUnitNames(
    written
      .toLowerCase()
      .replace(/^\s*@| ago\s*$/g, "")
      .trim(),
  );
  let [months, ms, length] = [0, 0, 0];
  for (const [part, sign, hours, minutes, seconds = "0", count, unit] of text.matchAll(PART)) {
    const direction = (sign === "-") !== isNegated ? -1 : 1;
    const [, monthsEach = Number.NaN, msEach = 0] = UNITS.find(([names]) => names.test(unit ?? "")) ?? [];
    const size = Number(count ?? (Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds));
    months += direction * size * monthsEach;
    ms += direction * size * msEach;
    length += part.length;
  }
  ms = Math.round(ms);
  if (length === 0 || length < text.length || months !== (months | 0) || !Number.isSafeInteger(ms)) return undefined;
  if (months === 0) return { kind: "INTERVAL_DAY_TIME", value: ms + 0 };
  return ms === 0 ? { kind: "INTERVAL_YEAR_MONTH", value: months } : undefined;
}

/** ISO 8601 has one letter for months and minutes, and tells them apart by the `T`. */
function withUnitNames(text: string): string {
  if (!text.startsWith("p")) return text;
  const [date, clock = ""] = text.slice(1).split("t");
  return date.replace("m", "mon") + clock;
}
