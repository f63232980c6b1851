import { expect, test } from "bun:test";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { Pace } from "../../../runtime/system/pace.ts";

const ROUND_MS = 3;

/** Each write is made when the one before has been seen. Returns how long each waited for its round. */
function takingTurns(pace, writes, startMs = 0) {
  let nowMs = startMs;
  return Array.from({ length: writes }, () => {
    pace.arrived();
    const waitedMs = (pace.waitUntilMs(nowMs) ?? nowMs) - nowMs;
    pace.begin(nowMs + waitedMs);
    pace.end();
    nowMs += waitedMs + ROUND_MS + 2;
    return waitedMs;
  });
}

/** Writes come at a steady rate for a second. Returns how many rounds took them. */
function streaming(pace, everyMs, startMs = 0) {
  let [rounds, hasInput, endsMs] = [0, false, undefined];
  for (let nowMs = startMs; nowMs < startMs + 1000; nowMs++) {
    if (nowMs % everyMs === 0) {
      pace.arrived();
      hasInput = true;
    }
    if (nowMs === endsMs) pace.end();
    if (!hasInput || nowMs < endsMs || pace.waitUntilMs(nowMs)) continue;
    pace.begin(nowMs);
    [rounds, hasInput, endsMs] = [rounds + 1, false, nowMs + ROUND_MS];
  }
  return rounds;
}

test("a writer that waits for each write is seldom kept waiting", () => {
  expect(takingTurns(new Pace(), 1000).filter((waitedMs) => waitedMs > 0).length).toBeLessThan(10);
});

test.each([1, 2, 5, 10, 12, 14])("a write every %d ms makes no more rounds than the interval allows", (everyMs) => {
  expect(streaming(new Pace(), everyMs)).toBeLessThanOrEqual(1000 / LIMITS.commitIntervalMs);
});

test("a stream is spaced again after a writer that waited", () => {
  const pace = new Pace();
  takingTurns(pace, 20);
  expect(streaming(pace, 2, 1000)).toBeLessThanOrEqual(1000 / LIMITS.commitIntervalMs);
});

test("rounds for input that is not counted stay spaced", () => {
  const pace = new Pace();
  takingTurns(pace, 20);
  pace.begin(1000);
  expect(pace.waitUntilMs(1001)).toBe(1000 + LIMITS.commitIntervalMs);
});
