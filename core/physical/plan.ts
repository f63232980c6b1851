/**
 * The physical plan: a graph of operators in which every choice has been made. It is plain data. A job stores its own and
 * runs it as stored, so a planner that has learnt to choose better leaves the state on disk alone.
 *
 * A state table is saved as `<operator's id>.<table>`, wherever the operator stands in the plan. A job keeps its logical plan too, for
 * FULL runs, Flink, EXPLAIN and the comparison of two versions.
 */
import type { RelationRead } from "../plan/reads.ts";
import type { Distribution } from "./operators/definition.ts";
import { keepsState, type Lowered, traitsOf } from "./operators/registry.ts";

export interface PhysicalPlan {
  /** In the order in which a first load should read them. */
  readonly sources: readonly PhysicalSource[];
  /** Inputs come before their consumers, so the last one gives the result. An operator may have several consumers. */
  readonly operators: readonly PhysicalOperator[];
}

/** One read of a relation, which serves all its scans. */
export interface PhysicalSource extends RelationRead {
  /** It names the state of the relation's watermark. */
  readonly id: string;
}

export type PhysicalOperator = Lowered & {
  /** It names the operator's state, and stays the same for as long as that lives. Nothing is read into its text. */
  readonly id: string;
  readonly inputs: readonly Edge[];
  /** The position in `nodesOf` of the logical node that it computes, by which it is shown to users. */
  readonly origin: number;
};

export interface Edge {
  /** An operator's id. */
  readonly from: string;
  readonly distribution: Distribution;
}

/** The operator from whose state the whole result can be made again, if there is one. */
export function replayStart({ operators }: PhysicalPlan): PhysicalOperator | undefined {
  // The only input of an operator that is above all others comes just before it.
  const start = operators.findLast((operator) => keepsState(operator) || operator.inputs.length !== 1);
  return start && traitsOf(start).canReplay ? start : undefined;
}

/** The operators whose rows reach these ones, and those themselves. */
export function upstreamOf({ operators }: PhysicalPlan, ids: readonly string[]): PhysicalOperator[] {
  const reached = new Set(ids);
  for (const { id, inputs } of operators.toReversed()) {
    if (reached.has(id)) for (const { from } of inputs) reached.add(from);
  }
  return operators.filter(({ id }) => reached.has(id));
}

/** The same plan under other ids. */
export function withIds(
  plan: PhysicalPlan,
  operatorId: (operator: PhysicalOperator) => string,
  sourceId: (source: PhysicalSource) => string,
): PhysicalPlan {
  const ids = new Map(plan.operators.map((operator) => [operator.id, operatorId(operator)]));
  const renamed = (id: string): string => ids.get(id) as string;
  return {
    sources: plan.sources.map((source) => ({ ...source, id: sourceId(source) })),
    operators: plan.operators.map((operator) => ({
      ...operator,
      id: renamed(operator.id),
      inputs: operator.inputs.map((edge) => ({ ...edge, from: renamed(edge.from) })),
    })),
  };
}
