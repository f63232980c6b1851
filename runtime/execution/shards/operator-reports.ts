import type { Dataflow } from "../../../core/dataflow/dataflow.ts";
import type { OperatorWork } from "../../../core/dataflow/operator/meter.ts";
import type { OperatorStats } from "../../../core/dataflow/stage-stats.ts";
import type { JobState } from "../../storage/state/job-state.ts";

/** What an operator has done over some time, and what it keeps. */
export interface OperatorReport extends Omit<OperatorStats, "tables" | "addedMs"> {
  readonly diskBytes: number;
}

/** In the order of the dataflow's plan. */
export function reportsOf(dataflow: Dataflow, state: JobState): OperatorReport[] {
  return dataflow.operatorStats().map(({ tables, addedMs: _, ...stats }) => ({
    ...stats,
    diskBytes: tables.reduce((bytes, table) => bytes + state.bytesOf(table), 0),
  }));
}

export function addReports(a: OperatorReport, b: OperatorReport): OperatorReport {
  const state = { rows: a.state.rows + b.state.rows, bytes: a.state.bytes + b.state.bytes };
  return { ...withWork(a, b), state, diskBytes: a.diskBytes + b.diskBytes };
}

/** With a `sign` of -1, that work is taken away. */
export function withWork(report: OperatorReport, work: OperatorWork | undefined, sign = 1): OperatorReport {
  const sum = (figure: keyof OperatorWork): number => report[figure] + sign * (work?.[figure] ?? 0);
  return { ...report, rowsIn: sum("rowsIn"), rowsOut: sum("rowsOut"), busyMs: sum("busyMs") };
}
