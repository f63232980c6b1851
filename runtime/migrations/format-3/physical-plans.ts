/**
 * Lowers the plans of formats 1 and 2, which were only logical. Those formats named an operator's state by its position
 * and kind, such as `3.join`. That name becomes the operator's id, so the checkpoints stay as they are.
 *
 * The operators must keep state as those formats did. `test/upgrade/physical-plans.test.ts` fails if the lowering comes to
 * choose otherwise, and this step then needs a copy of the old choice.
 */
import { lower } from "../../../core/physical/lower.ts";
import { keepsState } from "../../../core/physical/operators/registry.ts";
import { type PhysicalOperator, type PhysicalPlan, withIds } from "../../../core/physical/plan.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { FileSet } from "../../storage/directory/stored-bytes.ts";
import { ONLY_SHARE } from "../../storage/state/checkpoint.ts";
import { StateLog, type StateRows } from "../../storage/state/log.ts";
import type { Sqlite } from "../../system/disk.ts";
import { DamagedError } from "../../system/errors.ts";
import { politely } from "../../system/turns.ts";
import { newKernel } from "../../system/wasm-modules.ts";
import { type FollowUp, schedule } from "../frame/follow-up.ts";
import { rewriteJobs } from "../frame/step.ts";
import type { ReleasedJob } from "./released-job.ts";

export function lowerPlans(sqlite: Sqlite): void {
  rewriteJobs<ReleasedJob & { readonly sink?: { readonly mirrors: boolean } }>(sqlite, (job, id) => {
    const runsDataflow = job.mode === "CONTINUOUS" && !job.program.engine && !job.sink?.mirrors;
    const physical = runsDataflow ? lowerUnderOldNames(job.program.plan) : null;
    if (physical && sharesSubplans(physical)) schedule(sqlite, DROP_COPIED_STATE, id);
    return { ...job, program: { ...job.program, physical } };
  });
}

function lowerUnderOldNames(plan: Plan): PhysicalPlan {
  const physical = lower(plan, "general");
  // The checks of event times were added by an earlier step, and so had no position.
  let position = 0;
  const names = Array.from(nodesOf(plan), ({ kind }) => (kind === "timeCheck" ? "" : `${position++}.${kind}`));
  // The watermark of a relation went by the name of its first scan.
  const firstScan = (relationId: string): PhysicalOperator =>
    physical.operators.find((one) => one.kind === "scan" && one.relationId === relationId) as PhysicalOperator;
  return withIds(
    physical,
    (operator) => (keepsState(operator) ? names[operator.origin] : operator.id),
    ({ relation }) => names[firstScan(relation.id).origin],
  );
}

/** A tree has one edge fewer than it has operators. */
function sharesSubplans({ operators }: PhysicalPlan): boolean {
  return operators.flatMap(({ inputs }) => inputs).length >= operators.length;
}

/** Format 1 saved the state of a shared subplan once for each use, and format 2 left those copies in the checkpoints. */
export const DROP_COPIED_STATE: FollowUp = {
  name: "drop copied state",
  async run({ catalog, machine, storage }, jobId, finish) {
    const ids = new Set(catalog.jobs.byId(jobId)?.program.physical?.operators.map(({ id }) => id));
    const isCopy = ({ table }: StateRows): boolean => {
      const id = /^\d+\.\w+/.exec(table)?.[0];
      return id !== undefined && !ids.has(id);
    };
    const parts = catalog.jobs.checkpoints(jobId);
    const log = new StateLog({ ...machine, kernel: newKernel() }, ONLY_SHARE, parts);
    const logged = () => parts.values().flatMap((part) => log.read(part));
    try {
      if (!logged().some(isCopy)) return await finish();
      using files = new FileSet(machine);
      const checkpoint = await log.write(files, true, politely(logged().filter((rows) => !isCopy(rows))));
      files.publish();
      await finish((commit) => {
        const outdated = catalog.jobs.addCheckpoint(jobId, checkpoint);
        commit.afterwards(() => storage.removeFiles(outdated));
      });
    } catch (error) {
      // The job meets the same damage when it starts, and is repaired then.
      if (!(error instanceof DamagedError)) throw error;
    }
  },
};
