import { expect, test } from "bun:test";
import { announceLongStep } from "../../../core/patience.ts";
import type { Worker } from "../../../runtime/execution/tasks.ts";
import { currentDeferrals, Deferrals, sameInEachAttempt } from "../../../runtime/planner/deferral.ts";
import { Lock } from "../../../runtime/system/locks.ts";

test("a long step is done once, while the work that needs it holds no lock", async () => {
  const [deferrals, lock, events] = [new Deferrals({} as Worker), new Lock(), []];
  let ids = 0;
  const plan = () => {
    const id = sameInEachAttempt("id", () => ++ids);
    const there = async () => {
      await lock.exclusive(async () => events.push("another definition"));
      return `plan ${id}`;
    };
    return currentDeferrals().tryHere([id], announceLongStep, () => deferrals.onWorker([id], there));
  };
  const define = async () => {
    events.push("begun");
    events.push(await deferrals.settle(plan));
  };
  await deferrals.restarting(() => lock.exclusive(define));
  expect(events).toEqual(["begun", "another definition", "begun", "plan 1"]);
});
