/**
 * Gives the stored plans what planning adds for time: the checks for NULL event times, and which watermarks may drop
 * rows. Neither touches a job's state. The tables whose plans can go wrong with time are rebuilt by a follow-up.
 */
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import { staleComparison } from "../../../core/plan/rewrite/clock-comparisons.ts";
import { checkTimes } from "../../../core/plan/rewrite/time-checks.ts";
import { keepsLateRows } from "../../../core/plan/rewrite/time-columns.ts";
import { rewriteUp } from "../../../core/plan/traverse.ts";
import type { Sqlite } from "../../system/disk.ts";
import { schedule } from "../frame/follow-up.ts";
import { rewriteJobs } from "../frame/step.ts";
import { REBUILD_OUTDATED_PLAN } from "./outdated-plans.ts";
import type { ReleasedJob } from "./released-job.ts";

export function upgradeTimePlans(sqlite: Sqlite): void {
  rewriteJobs<ReleasedJob>(sqlite, (job, id) => {
    const plan = rewriteUp(rewriteUp(job.program.plan, withWrittenWatermark), checkTimes);
    const isLocalJob = job.mode === "CONTINUOUS" && !job.program.engine;
    if (isLocalJob && job.role === "serves" && nodesOf(plan).some(goesWrong))
      schedule(sqlite, REBUILD_OUTDATED_PLAN, id);
    return { ...job, program: { ...job.program, plan } };
  });
}

function withWrittenWatermark(node: Plan): Plan {
  if (node.kind !== "scan") return node;
  const { eventTime, columns } = node.relation;
  const isDefault = !eventTime || (eventTime.kind === "column" && columns[eventTime.index].metadata === ROWTIME);
  return isDefault ? node : { ...node, relation: { ...node.relation, dropsLateRows: true } };
}

/** A connector's default watermark is left out: the job counts what it drops, and a rebuild could give rows other times. */
function goesWrong(node: Plan): boolean {
  if (node.kind === "scan") return node.watermarked === true && node.relation.stored && keepsLateRows(node.relation);
  if (node.kind === "temporalJoin" && node.time && !isAppendOnly(node.left)) return true;
  return staleComparison(node) !== undefined;
}
