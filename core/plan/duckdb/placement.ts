import type { Plan } from "../nodes/plan.ts";
import { type Placement, stagesOf } from "./stages.ts";

/** Where each node of a snapshot plan runs, for EXPLAIN. */
export function placementOf(plan: Plan): (node: Plan) => Placement {
  const { placements } = stagesOf(plan, { useDuckDb: true });
  return (node) => placements.get(node) ?? "dataflow";
}

/** Whether a snapshot plan has any work for DuckDB. */
export function needsDuckDb(plan: Plan): boolean {
  return stagesOf(plan, { useDuckDb: true }).placements.size > 0;
}
