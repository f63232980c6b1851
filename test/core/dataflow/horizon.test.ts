import { expect, test } from "bun:test";
import { closedUpToMs } from "../../../core/dataflow/operator/horizon.ts";

const windowEnd = { column: 0, delayMs: -1, local: true };
const closedAt = (instant) =>
  new Date(closedUpToMs(windowEnd, Date.parse(instant), "Europe/Berlin")).toISOString().slice(0, -1);

test("a local window closes at its last instant", () => {
  expect(closedAt("2025-03-30T21:59:59.998Z")).toBe("2025-03-30T23:59:59.999");
  expect(closedAt("2025-03-30T21:59:59.999Z")).toBe("2025-03-31T00:00:00.000");
});

test("the hour that the clocks skip closes at once", () => {
  expect(closedAt("2025-03-30T00:59:59.999Z")).toBe("2025-03-30T03:00:00.000");
});

test("the hour that the clocks repeat closes the second time", () => {
  expect(closedAt("2025-10-26T00:30:00Z")).toBe("2025-10-26T02:00:00.000");
  expect(closedAt("2025-10-26T01:29:59.999Z")).toBe("2025-10-26T02:30:00.000");
});
