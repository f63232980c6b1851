import { expect, test } from "bun:test";
import { ticksOf } from "../../../runtime/options/cron.ts";

const ZONE = "Europe/Berlin";
const msOf = (local) => Temporal.PlainDateTime.from(local).toZonedDateTime(ZONE).epochMilliseconds;

test.each([
  [
    "0 0 22-2 * * ?",
    [
      "2027-01-01T22:00",
      "2027-01-01T23:00",
      "2027-01-02T00:00",
      "2027-01-02T01:00",
      "2027-01-02T02:00",
      "2027-01-02T22:00",
    ],
  ],
  [
    "0 0 13,21-3/3 * * ?",
    ["2027-01-01T13:00", "2027-01-01T21:00", "2027-01-02T00:00", "2027-01-02T03:00", "2027-01-02T13:00"],
  ],
  ["0 0 0 1 nov-FEB ?", ["2027-02-01", "2027-11-01", "2027-12-01", "2028-01-01"]],
  ["0 0 0 31-1 * ?", ["2027-01-31", "2027-02-01", "2027-03-01"]],
  ["0 0 0 ? * L", ["2027-01-02", "2027-01-09"]],
  ["0 0 0,23 L-3 * ?", ["2027-01-28", "2027-01-28T23:00", "2027-02-25", "2027-02-25T23:00", "2027-03-28"]],
  ["0 0 0 L-28 FEB ?", ["2028-02-01", "2032-02-01"]],
  ["0 0 0 L-1W * ?", ["2027-01-29", "2027-02-26", "2027-03-30", "2027-04-29", "2027-05-31"]],
])("Quartz's %s has these ticks, forwards and backwards", (pattern, expected) => {
  const ticks = ticksOf(pattern, ZONE);
  const times = expected.map(msOf);
  expect([msOf("2027-01-01T12:00"), ...times.slice(0, -1)].map(ticks.next)).toEqual(times);
  expect(times.map(ticks.previous)).toEqual(times);
  expect(times.slice(1).map((timeMs) => ticks.previous(timeMs - 1))).toEqual(times.slice(0, -1));
});

test.each(["0 0 25-2 * * ?", "0 0 0 L-31 * ?", "0 0 0 L-29 FEB ?", "0 0 22-2/0 * * ?"])("%s is refused", (pattern) => {
  expect(() => ticksOf(pattern, ZONE)).toThrow();
});
