/** A materialized table's plan, with what was measured of each operator, for EXPLAIN and `information_schema.operators`. */
import type { OperatorWork } from "../../../core/dataflow/operator/meter.ts";
import type { StateSize } from "../../../core/dataflow/operator/operator.ts";
import { placementOf } from "../../../core/plan/duckdb/placement.ts";
import { describeOperator } from "../../../core/plan/explain.ts";
import { inputsOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { printRoughSize } from "../../../core/units.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { NO_STATE } from "../../execution/batch/profile.ts";
import type { Activity, Measured } from "../../jobs/controller/activity.ts";

export interface ShownOperator extends ReturnType<typeof describeOperator> {
  /** From 1, in the order of EXPLAIN's lines. */
  readonly id: number;
  readonly parentId: number | undefined;
  /**
   * The form in which the stored plan runs it. There is none, and so no work, where another line has its operator: the
   * topmost of neighbouring filters and projections, and the first place of a shared subplan.
   */
  readonly variant?: string;
  /** This and the size are unknown until the job has taken a step, or made a run, in this process. */
  readonly work: Readonly<OperatorWork> | undefined;
  readonly size: (StateSize & { readonly diskBytes?: number }) | undefined;
  /** Of a FULL table. */
  readonly runsOn?: string;
}

export function operatorsOf(job: Job, activity: Activity): ShownOperator[] {
  // A cluster makes a plan of its own.
  if (job.program.engine) return [];
  const measured = activity.measuredOf(job);
  const plan = measured?.profile?.plan ?? job.program.plan;
  const figuresOf = job.mode === "FULL" ? runFigures(plan, measured) : jobFigures(job, measured);
  let origin = 0;
  let lastId = 0;
  const list = (node: Plan, parentId?: number): ShownOperator[] => {
    const id = ++lastId;
    const inputs = inputsOf(node).flatMap((input) => list(input, id));
    const description = describeOperator(node);
    return [{ ...description, id, parentId, ...figuresOf(node, origin++, description.state) }, ...inputs];
  };
  return list(plan);
}

/** `origin` is the node's position in `nodesOf`, and `state` what a job keeps for it. */
type Figures = (
  node: Plan,
  origin: number,
  state: string | undefined,
) => Omit<ShownOperator, "id" | "parentId" | "title" | "details">;

function jobFigures({ program, status }: Job, { operators: reports }: Partial<Measured> = {}): Figures {
  const keepsState = reports !== undefined && status !== "FINISHED";
  const byOrigin = new Map(
    program.physical?.operators.map(({ origin, variant }, index) => [origin, { variant, work: reports?.[index] }]),
  );
  return (_, origin, state) => {
    const { variant, work } = byOrigin.get(origin) ?? {};
    const size = state && keepsState ? { ...NO_STATE, ...work?.state, diskBytes: work?.diskBytes ?? 0 } : undefined;
    return { state, variant, work, size };
  };
}

function runFigures(plan: Plan, { profile }: Partial<Measured> = {}): Figures {
  const placement = placementOf(plan);
  return (node, origin) => {
    const { runsOn = placement(node), work = undefined } = profile?.nodes[origin] ?? {};
    return { state: undefined, runsOn, work, size: work?.state.rows ? work.state : undefined };
  };
}

/** What EXPLAIN adds to the operator's line. */
export function remarkOn({ variant, state, work, size }: ShownOperator): string {
  const parts = [
    state && variant,
    work && `rows: ${count(work.rowsIn)} in, ${count(work.rowsOut)} out`,
    work && `time: ${count(work.busyMs)} ms`,
    work && size && `kept: ${count(size.rows)} rows`,
    work && size && `memory: ${printRoughSize(size.bytes)}`,
    work && size?.diskBytes !== undefined && `disk: ${printRoughSize(size.diskBytes)}`,
  ];
  return parts.filter(Boolean).join("; ");
}

function count(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: 1 });
}
