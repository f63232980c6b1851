import { expect, test } from "bun:test";
import { commitPacer } from "../../../runtime/execution/stream/commit-pacing.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";

const MB = 1 << 20;
const LARGE = { stateRows: 1e6, stateBytes: 100 * MB };

/** When a step commits whose sources never run dry, and whose freshness is a second. */
function commitMs({ state = LARGE, rowsRead = 1e6, bytes = 0, spills = true, coldBytes = 0, ...step }) {
  let nowMs = 0;
  const isDue = commitPacer(
    { nowMs: () => nowMs },
    { stats: () => state },
    { deadlineMs: 1000, mayOverrun: true, ...step },
    { output: { size: { bytes }, spills }, progress: { rowsRead }, coldBytes: () => coldBytes },
  );
  for (; nowMs <= 100_000; nowMs += 10) if (isDue()) return nowMs;
  return Infinity;
}

test("a job that has changed little state commits at its freshness, or when it has written a file", () => {
  expect(commitMs({ state: { stateRows: 0, stateBytes: 0 } })).toBe(1000);
  expect(commitMs({ state: { stateRows: 1000, stateBytes: MB } })).toBe(1000);
  expect(commitMs({ rowsRead: 1000 })).toBe(1000);
  expect(commitMs({ state: { stateRows: 0, stateBytes: 0 }, bytes: LIMITS.writeBufferBytes })).toBe(0);
});

test("the more state a backlog has changed, the later it commits, up to a bound", () => {
  expect(commitMs({ rowsRead: 5e5 })).toBe(5120);
  expect(commitMs({})).toBe(10_240);
  expect(commitMs({ coldBytes: 100 * MB })).toBe(20_480);
  expect(commitMs({ rowsRead: 1e9 })).toBe(10_240);
  expect(commitMs({ state: { stateRows: 1e6, stateBytes: 4000 * MB } })).toBe(LIMITS.longestOverrunMs);
});

test("output that is held in memory ends the step when it is large, whatever the state", () => {
  expect(commitMs({ bytes: LIMITS.writeBufferBytes, spills: false })).toBe(0);
  expect(commitMs({ bytes: LIMITS.writeBufferBytes })).toBe(10_240);
});

test("an interval that the user has set is kept, and a step with no deadline reads everything", () => {
  expect(commitMs({ mayOverrun: false })).toBe(1000);
  expect(commitMs({ deadlineMs: null, bytes: LIMITS.writeBufferBytes, spills: false })).toBe(Infinity);
});
