import { expect, test } from "bun:test";
import { Widening } from "../../../../runtime/execution/shards/widening.ts";

const MB = 1 << 20;

/** A job that spends `keyed` of its time in its keyed operators, and has a backlog of `backlogMs` at that pace. */
function jobWith({
  keyed = 0.8,
  busyCores = 1.2,
  backlogMs = 60_000,
  stateBytes = MB,
  cores = 16,
  count = 1,
  most = 16,
  room = 100,
}) {
  let nowMs = 0;
  const totals = () => ({
    keyedMs: count === 1 ? nowMs * keyed : 0,
    waitedMs: count === 1 ? 0 : nowMs * keyed,
    threadCpuMs: count === 1 ? nowMs : nowMs * (1 - keyed),
    allCpuMs: nowMs * busyCores,
    stateBytes,
  });
  const widening = new Widening({ count, most }, { cores, room, stopwatch: () => nowMs, totals });
  const share = () => Math.min(1, nowMs / backlogMs);
  return {
    /** Returns how long it took, and how many shards the job then wants. */
    step(isLate = false) {
      const startedMs = nowMs;
      widening.beginStep();
      do nowMs += 10;
      while (nowMs < startedMs + 1000 && !widening.isDue({ share: share() }));
      widening.endStep(share(), isLate);
      return [nowMs - startedMs, widening.wantedShards];
    },
  };
}

test("a job that is bound by its state ends its step early, and asks for as many shards as it may have", () => {
  expect(jobWith({}).step()).toEqual([250, 16]);
  expect(jobWith({ most: 4 }).step()).toEqual([250, 4]);
  expect(jobWith({ most: 64, cores: 8 }).step()).toEqual([250, 8]);
  expect(jobWith({ cores: 2 }).step()).toEqual([250, 2]);
  expect(jobWith({ count: 2, busyCores: 2.5 }).step()).toEqual([250, 16]);
});

test.each([
  ["does little in its keyed operators", { keyed: 0.21 }],
  ["has no core to spare", { cores: 2, busyCores: 1.6 }],
  ["is near the end of its backlog", { backlogMs: 500 }],
  ["would take longer to move its state than it would save", { backlogMs: 5000, stateBytes: 2000 * MB }],
  ["may have no more", { most: 1 }],
  ["has no memory for more", { room: 0 }],
])("a job stays as it is if it %s", (_, conditions) => {
  const job = jobWith(conditions);
  expect([job.step(), job.step()]).toEqual([
    [1000, 1],
    [1000, 1],
  ]);
});

test("a job that cannot see its backlog widens once it has been late for some time", () => {
  const job = jobWith({ backlogMs: 1 });
  expect([true, false, true, true].map((isLate) => job.step(isLate)[1])).toEqual([1, 1, 1, 16]);
});
