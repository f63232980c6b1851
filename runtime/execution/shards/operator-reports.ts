import type { Dataflow, OperatorStats } from "../../../core/dataflow/dataflow.ts";
import type { JobState } from "../../storage/state/job-state.ts";

/** What an operator has done since its job was opened, and what it keeps. */
export interface OperatorReport extends Omit<OperatorStats, "tables"> {
  readonly diskBytes: number;
}

/** In the order of the dataflow's plan. */
export function reportsOf(dataflow: Dataflow, state: JobState): OperatorReport[] {
  return dataflow.operatorStats().map(({ tables, ...stats }) => ({
    ...stats,
    diskBytes: tables.reduce((bytes, table) => bytes + state.bytesOf(table), 0),
  }));
}

export function addReports(a: OperatorReport, b: OperatorReport): OperatorReport {
  return {
    rowsIn: a.rowsIn + b.rowsIn,
    rowsOut: a.rowsOut + b.rowsOut,
    busyMs: a.busyMs + b.busyMs,
    state: { rows: a.state.rows + b.state.rows, bytes: a.state.bytes + b.state.bytes },
    diskBytes: a.diskBytes + b.diskBytes,
  };
}
