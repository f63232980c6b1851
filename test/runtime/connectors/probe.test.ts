import { expect, test } from "bun:test";
import { probeEvery } from "../../../runtime/connectors/connector/probe.ts";
import { FakeClock } from "../../support/fake-clock.ts";

/** Starts a wait 30 ms past a beat. `probedAt` has the times of its probes, since that beat. */
function waiting({ intervalMs = 100, maxDelayMs = Infinity, findsAtMs = Infinity }) {
  const clock = new FakeClock("1970-01-01T00:00:00.030Z");
  const abort = new AbortController();
  const wait = { abort, probedAt: [], isOver: false, passTo };
  const probe = async () => wait.probedAt.push(clock.nowMs()) && clock.nowMs() >= findsAtMs;
  probeEvery(clock, intervalMs, { signal: abort.signal, maxDelayMs }, probe).then(() => {
    wait.isOver = true;
  });
  async function passTo(timeMs) {
    while (clock.nowMs() < timeMs) {
      clock.move(10);
      await new Promise(setImmediate);
    }
  }
  return wait;
}

test("it probes on the beat until a probe finds something", async () => {
  const wait = waiting({ findsAtMs: 250 });
  await wait.passTo(290);
  expect(wait).toMatchObject({ probedAt: [100, 200], isOver: false });
  await wait.passTo(500);
  expect(wait).toMatchObject({ probedAt: [100, 200, 300], isOver: true });
});

test.each([100, Infinity])("a job's freshness shortens an interval of %p ms", async (intervalMs) => {
  const wait = waiting({ intervalMs, maxDelayMs: 40 });
  await wait.passTo(130);
  expect(wait.probedAt).toEqual([40, 80, 120]);
});

test.each([100, Infinity])("an abort ends a wait of %p ms without another probe", async (intervalMs) => {
  const wait = waiting({ intervalMs });
  wait.abort.abort();
  await wait.passTo(40);
  expect(wait).toMatchObject({ probedAt: [], isOver: true });
});
