import { expect, test } from "bun:test";
import { parseDuration } from "../../core/units.ts";

test.each([
  ["250", 250],
  ["10s", 10_000],
  [" 2 MIN ", 120_000],
  ["1 day", 86_400_000],
  ["PT1H0.5S", 3_600_500],
])("the duration %p", (text, milliseconds) => expect(parseDuration(text)).toBe(milliseconds));

test.each(["", "s", "-1 s", "1.5 s", "1 week", "P", "PT"])("%p is no duration", (text) => {
  expect(() => parseDuration(text)).toThrow("is not a duration");
});
