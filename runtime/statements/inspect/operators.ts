/** A materialized table's plan, with what was measured of each operator, for EXPLAIN and `information_schema.operators`. */
import type { OperatorWork } from "../../../core/dataflow/operator/meter.ts";
import type { StateSize } from "../../../core/dataflow/operator/operator.ts";
import { placementOf } from "../../../core/plan/duckdb/placement.ts";
import { describeOperator } from "../../../core/plan/explain.ts";
import { inputsOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { printRoughSize } from "../../../core/units.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import type { Activity } from "../../jobs/controller/activity.ts";

export interface ShownOperator extends ReturnType<typeof describeOperator> {
  /** From 1, in the order of EXPLAIN's lines. */
  readonly id: number;
  readonly parentId: number | undefined;
  /**
   * The form in which the stored plan runs it. There is none, and so no work, where another line has its operator: the
   * topmost of neighbouring filters and projections, and the first place of a shared subplan.
   */
  readonly variant: string | undefined;
  /** This and the size are unknown until the job has taken a step in this process. */
  readonly work: Readonly<OperatorWork> | undefined;
  readonly size: (StateSize & { readonly diskBytes: number }) | undefined;
  /** Of a FULL table. */
  readonly runsOn: string | undefined;
}

export function operatorsOf(job: Job, activity: Activity): ShownOperator[] {
  const { engine, plan, physical } = job.program;
  // A cluster makes a plan of its own.
  if (engine) return [];
  const placement = job.mode === "FULL" ? placementOf(plan) : undefined;
  const { measured } = activity.of(job.tableId);
  const reports = measured?.jobId === job.id ? measured.operators : undefined;
  const keepsState = reports !== undefined && job.status !== "FINISHED";
  const byOrigin = new Map(
    physical?.operators.map(({ origin, variant }, index) => [origin, { variant, work: reports?.[index] }]),
  );
  let origin = 0;
  let lastId = 0;
  const list = (node: Plan, parentId?: number): ShownOperator[] => {
    const id = ++lastId;
    const inputs = inputsOf(node).flatMap((input) => list(input, id));
    const { variant, work } = byOrigin.get(origin++) ?? {};
    const description = describeOperator(node);
    const state = placement ? undefined : description.state;
    const size =
      state && keepsState ? { rows: 0, bytes: 0, ...work?.state, diskBytes: work?.diskBytes ?? 0 } : undefined;
    return [{ ...description, id, parentId, state, variant, work, size, runsOn: placement?.(node) }, ...inputs];
  };
  return list(plan);
}

/** What EXPLAIN adds to the operator's line. */
export function remarkOn({ variant, state, work, size }: ShownOperator): string {
  const parts = [
    state && variant,
    work && `rows: ${count(work.rowsIn)} in, ${count(work.rowsOut)} out`,
    work && `time: ${count(work.busyMs)} ms`,
    work && size && `kept: ${count(size.rows)} rows`,
    work && size && `memory: ${printRoughSize(size.bytes)}`,
    work && size && `disk: ${printRoughSize(size.diskBytes)}`,
  ];
  return parts.filter(Boolean).join("; ");
}

function count(value: number): string {
  return value.toLocaleString("en", { maximumFractionDigits: 1 });
}
