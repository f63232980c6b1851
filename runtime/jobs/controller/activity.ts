/** What each table's jobs have done since the engine opened. It is kept in memory, and an idle table adds nothing. */

import { type Job, ROLES } from "../../catalog/jobs/job.ts";
import type { RunProfile } from "../../execution/batch/profile.ts";
import { type OperatorReport, withWork } from "../../execution/shards/operator-reports.ts";
import type { Clock } from "../../system/clock.ts";
import { LIMITS } from "../../system/limits.ts";

/** A continuous job's step, or a FULL run. */
export interface Refresh {
  readonly startedMs: number;
  readonly rowsRead: number;
  readonly rowsWritten: number;
  /** How far behind the table had fallen by its end. */
  readonly lagMs: number;
  /** Of a step: what each operator of the stored plan did in it. */
  readonly operators?: readonly OperatorReport[];
  /** Of a FULL run. */
  readonly profile?: RunProfile;
}

/** The sums over a job's steps, however often it was opened, or its last run. */
export interface Measured extends Pick<Refresh, "operators" | "profile"> {
  readonly jobId: string;
}

/** The refreshes that ended in one period of `LIMITS.activityPeriodMs`, with the greatest of their lags. */
export interface Period {
  readonly startMs: number;
  rowsRead: number;
  rowsWritten: number;
  lagMs: number;
}

class TableActivity {
  rowsRead = 0;
  rowsWritten = 0;
  refreshCount = 0;
  refreshMs = 0;
  errorCount = 0;
  /** Oldest first. */
  readonly periods: Period[] = [];
  /** Of the last job in each role. */
  readonly measured = new Map<Job["role"], Measured>();
}

export class Activity {
  readonly #tables = new Map<string, TableActivity>();

  constructor(private readonly clock: Clock) {}

  of(tableId: string): TableActivity {
    return this.#tables.getOrInsertComputed(tableId, () => new TableActivity());
  }

  /** A job that has come to serve its table goes on from what it did to build it. */
  measuredOf({ id, tableId, role }: Job): Measured | undefined {
    const { measured } = this.of(tableId);
    return [measured.get(role), ...measured.values()].find((one) => one?.jobId === id);
  }

  record(job: Job, { startedMs, rowsRead, rowsWritten, lagMs, operators, profile }: Refresh): void {
    // A publisher only passes on rows that have been counted.
    if (!ROLES[job.role].feedsTable) return;
    const table = this.of(job.tableId);
    const earlier = this.measuredOf(job)?.operators;
    const sums = operators?.map((report, at) => withWork(report, earlier?.[at]));
    if (sums || profile) table.measured.set(job.role, { jobId: job.id, operators: sums, profile });
    if (job.mode === "CONTINUOUS" && rowsRead + rowsWritten === 0) return;
    const nowMs = this.clock.nowMs();
    const period = periodAt(table.periods, nowMs);
    for (const total of [table, period]) {
      total.rowsRead += rowsRead;
      total.rowsWritten += rowsWritten;
    }
    period.lagMs = Math.max(period.lagMs, lagMs);
    table.refreshCount++;
    table.refreshMs += Math.max(0, nowMs - startedMs);
  }

  forgetUnless(exists: (tableId: string) => boolean): void {
    for (const tableId of this.#tables.keys()) if (!exists(tableId)) this.#tables.delete(tableId);
  }
}

function periodAt(periods: Period[], nowMs: number): Period {
  const startMs = nowMs - (nowMs % LIMITS.activityPeriodMs);
  if (startMs > (periods.at(-1)?.startMs ?? -Infinity))
    periods.push({ startMs, rowsRead: 0, rowsWritten: 0, lagMs: 0 });
  if (periods.length > LIMITS.activityPeriods) periods.shift();
  return periods[periods.length - 1];
}
