/**
 * What each node of a snapshot plan did in one run. A node may be worked on in several places, as an aggregate is by side
 * workers, by the dataflow and by DuckDB, and its figures are their sums. DuckDB plans a stage in its own way, so all
 * of a stage is counted at its topmost node.
 */

import type { OperatorWork } from "../../../core/dataflow/operator/meter.ts";
import type { StateSize } from "../../../core/dataflow/operator/operator.ts";
import type { OperatorStats } from "../../../core/dataflow/stage-stats.ts";
import type { PhysicalPlan } from "../../../core/physical/plan.ts";
import { isStandIn, type Placement, type StagedPlan } from "../../../core/plan/duckdb/stages.ts";
import { inputsOf, nodesOf, type Plan, withInputs } from "../../../core/plan/nodes/plan.ts";

export interface NodeWork extends Readonly<OperatorWork> {
  /** The most that it held at once. For a stage of DuckDB, these are the rows that were staged. */
  readonly state: StateSize;
}

export interface RunProfile {
  /** The one that ran, whose joins were chosen for this run. */
  readonly plan: Plan;
  /** In the order of `nodesOf`. A node that runs as part of another has no work of its own. */
  readonly nodes: readonly { readonly runsOn: Placement; readonly work: NodeWork | undefined }[];
}

export const NO_STATE: StateSize = { rows: 0, bytes: 0 };

/** A subplan that stands in two places must be two objects, to be counted apart. */
export function withOwnNodes(plan: Plan): Plan {
  return { ...withInputs(plan, inputsOf(plan).map(withOwnNodes)) };
}

export class Profiler {
  readonly #work = new Map<Plan, NodeWork>();

  constructor(
    private readonly plan: Plan,
    private readonly staged: StagedPlan,
  ) {}

  get profile(): RunProfile {
    const { plan, staged } = this;
    const nodes = Array.from(nodesOf(plan), (node) => ({
      runsOn: staged.placements.get(node) ?? "dataflow",
      work: this.#work.get(node),
    }));
    return { plan, nodes };
  }

  /** `node` is one of a stage. If it `continues`, its input is what was counted as that node's output. */
  add(node: Plan, { rowsIn, rowsOut, busyMs, state }: NodeWork, continues = false): void {
    const origin = this.staged.originOf(node);
    const earlier = this.#work.get(origin) ?? { rowsIn: 0, rowsOut: 0, busyMs: 0, state: NO_STATE };
    this.#work.set(origin, {
      rowsIn: earlier.rowsIn + (continues ? 0 : rowsIn),
      rowsOut: earlier.rowsOut + rowsOut - (continues ? rowsIn : 0),
      busyMs: earlier.busyMs + busyMs,
      state: state.bytes > earlier.state.bytes ? state : earlier.state,
    });
  }

  /** `physical` is the lowered `plan`. An operator frees its state as it emits, so `held` are the sizes before the flush. */
  addDataflow(plan: Plan, physical: PhysicalPlan, stats: readonly OperatorStats[], held = stats): void {
    const nodes = [...nodesOf(plan)];
    const origins = new Map(physical.operators.map(({ id, origin }) => [id, this.staged.originOf(nodes[origin])]));
    for (const [index, { id, origin, inputs }] of physical.operators.entries()) {
      if (isStandIn(nodes[origin])) continue;
      const continues = inputs.some(({ from }) => origins.get(from) === origins.get(id));
      this.add(nodes[origin], { ...stats[index], state: held[index].state }, continues);
    }
  }
}
