/** Tells the work that could hold a thread up from the work that may share one. */
import { callsUserFunction } from "../../core/functions/calls/user.ts";
import { calleesOf } from "../../core/plan/callees.ts";
import { nodesOf, type Plan } from "../../core/plan/nodes/plan.ts";
import { timeExprs } from "../../core/plan/nodes/relation.ts";
import type { SnapshotQuery, Upload } from "../execution/batch/snapshot-runner.ts";
import type { Tasks } from "../execution/tasks.ts";
import { LIMITS } from "../system/limits.ts";

/** Any query but a list of constants may take long, and so may a large upload or the sampling of a source. */
export function mayTakeLong(task: keyof Tasks, request: unknown): boolean {
  if (task === "cost" || task === "loadFunction") return true;
  if (task === "upload") return (request as Upload).body.length > LIMITS.smallUploadBytes;
  const plan = planOf(task, request);
  const isTrivial = (node: Plan): boolean =>
    node.kind === "values" || (node.kind === "project" && node.exprs.every(({ kind }) => kind !== "call"));
  return plan !== undefined && ![...nodesOf(plan)].every(isTrivial);
}

export function mayNeverReturn(task: keyof Tasks, request: unknown): boolean {
  const plan = planOf(task, request);
  return plan !== undefined && runsUserCode(plan);
}

export function runsUserCode(plan: Plan): boolean {
  const times = [...nodesOf(plan)].flatMap((node) => (node.kind === "scan" ? timeExprs(node.relation) : []));
  return calleesOf(plan).length > 0 || times.some(callsUserFunction);
}

function planOf(task: keyof Tasks, request: unknown): Plan | undefined {
  if (task === "query") return (request as SnapshotQuery).plan;
  return task === "write" || task === "publish" ? (request as { query: SnapshotQuery }).query.plan : undefined;
}
