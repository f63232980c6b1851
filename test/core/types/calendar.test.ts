import { expect, test } from "bun:test";
import fc from "fast-check";
import {
  addMonths,
  civilFromDays,
  dayOfYear,
  daysFromCivil,
  isoWeekday,
  msFromNanos,
  nanoOfSecond,
  truncateNanos,
} from "../../../core/types/calendar.ts";

const EPOCH = Temporal.PlainDate.from("1970-01-01");
const days = fc.integer({ min: -800_000, max: 3_000_000 });

test("dates agree with Temporal", () => {
  fc.assert(
    fc.property(days, (count) => {
      const date = EPOCH.add({ days: count });
      expect(civilFromDays(count)).toEqual({ year: date.year, month: date.month, day: date.day });
      expect(daysFromCivil(date.year, date.month, date.day)).toBe(count);
      expect([isoWeekday(count), dayOfYear(count)]).toEqual([date.dayOfWeek, date.dayOfYear]);
    }),
    { numRuns: 2000 },
  );
});

test("adding months agrees with Temporal", () => {
  fc.assert(
    fc.property(days, fc.integer({ min: -500, max: 500 }), (count, months) => {
      expect(addMonths(count, months)).toBe(EPOCH.until(EPOCH.add({ days: count }).add({ months })).days);
    }),
    { numRuns: 2000 },
  );
});

test("a timestamp before 1970 is cut toward the past", () => {
  expect([msFromNanos(-1n), nanoOfSecond(-1n), truncateNanos(-1n, 3)]).toEqual([-1, 999_999_999, -1_000_000n]);
});
