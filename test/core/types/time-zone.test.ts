import { expect, test } from "bun:test";
import fc from "fast-check";
import { findTimeZone, timeZoneOf } from "../../../core/types/time-zone.ts";

test.each([
  ["UTC", "UTC"],
  ["GMT", "UTC"],
  ["GMT+0", "UTC"],
  ["UTC+8", "+08:00"],
  ["GMT+08:00", "+08:00"],
  ["-0530", "-05:30"],
  ["Europe/Berlin", "Europe/Berlin"],
  ["GMT+19", undefined],
  ["Mars/Olympus", undefined],
  ["2024-01-01T00:00[UTC]", undefined],
  ["", undefined],
])("the id %p is %p", (id, canonical) => {
  expect(findTimeZone(id)?.id).toBe(canonical);
});

test("an unknown id is named", () => {
  expect(() => timeZoneOf("Berlin")).toThrow("'Berlin' is not a time zone");
});

test.each(["Europe/Berlin", "America/Sao_Paulo", "Australia/Lord_Howe", "Pacific/Apia"])(
  "%s agrees with Temporal around every change of its clocks",
  (id) => {
    const zone = timeZoneOf(id);
    fc.assert(
      fc.property(fc.integer({ min: -3e12, max: 3e12 }), fc.integer({ min: -12, max: 12 }), (ms, quarters) => {
        const start = Temporal.Instant.fromEpochMilliseconds(ms).toZonedDateTimeISO(id);
        const change = start.getTimeZoneTransition("next") ?? start;
        const near = change.add({ minutes: quarters * 15 });
        expect(zone.offsetMs(near.epochMilliseconds)).toBe(near.offsetNanoseconds / 1e6);
        const local = change.toPlainDateTime().add({ minutes: quarters * 15 });
        const localMs = local.toZonedDateTime("UTC").epochMilliseconds;
        expect(zone.toInstantMs(localMs)).toBe(local.toZonedDateTime(id).epochMilliseconds);
        expect(zone.toInstantMs(localMs, "later")).toBe(
          local.toZonedDateTime(id, { disambiguation: "later" }).epochMilliseconds,
        );
      }),
      { numRuns: 300 },
    );
  },
);
