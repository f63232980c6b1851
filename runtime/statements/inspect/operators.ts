/** The rows of `information_schema.operators`: a materialized table's plan, with the size of each operator's state. */
import type { StateSize } from "../../../core/dataflow/operator/operator.ts";
import { placementOf } from "../../../core/plan/duckdb/placement.ts";
import { describeOperator } from "../../../core/plan/explain.ts";
import { inputsOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import type { Activity } from "../../jobs/controller/activity.ts";

export interface ShownOperator extends ReturnType<typeof describeOperator> {
  /** From 1, in the order of EXPLAIN's lines. */
  readonly id: number;
  readonly parentId: number | undefined;
  /** Unknown until the job has taken a step in this process. */
  readonly size: StateSize | undefined;
  /** Of a FULL table. */
  readonly runsOn: string | undefined;
}

export function operatorsOf(job: Job, activity: Activity): ShownOperator[] {
  // A cluster makes a plan of its own.
  if (job.program.engine) return [];
  const placement = job.mode === "FULL" ? placementOf(job.program.plan) : undefined;
  const measured = activity.of(job.tableId).state;
  const sizes = measured?.jobId === job.id && job.status !== "FINISHED" ? measured.sizes : undefined;
  const sizeByOrigin = new Map(job.program.physical?.operators.map(({ origin }, index) => [origin, sizes?.[index]]));
  let origin = 0;
  let lastId = 0;
  const list = (node: Plan, parentId?: number): ShownOperator[] => {
    const id = ++lastId;
    const inputs = inputsOf(node).flatMap((input) => list(input, id));
    // The state of a shared subplan is shown where it first occurs.
    const size = sizeByOrigin.get(origin++) ?? (sizes && { rows: 0, bytes: 0 });
    const description = describeOperator(node);
    const state = placement ? undefined : description.state;
    return [
      { ...description, id, parentId, state, size: state ? size : undefined, runsOn: placement?.(node) },
      ...inputs,
    ];
  };
  return list(job.program.plan);
}
