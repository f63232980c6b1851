/** SHOW JOBS, DESCRIBE JOB and STOP JOB. A FULL table has no lasting job to show; each of its runs is one. */

import { UserError } from "../../core/errors.ts";
import type { SessionStatement } from "../../core/sql/ast-statement.ts";
import { STRING, timestampLtz } from "../../core/types/sql-type.ts";
import { fullName } from "../catalog/definitions.ts";
import { ContinuousRefresher } from "../refresh/continuous.ts";
import { endJob } from "../refresh/job-records.ts";
import { commitDefinition, OK, type Outcome, rowsOutcome, type StatementContext } from "./context.ts";

type StopJob = Extract<SessionStatement, { kind: "stopJob" }>;

interface ShownJob {
  readonly id: string;
  readonly name: string;
  readonly status: string;
  readonly startedMs: number;
}

export function showJobs(context: StatementContext): Outcome {
  return jobsOutcome(shownJobs(context));
}

export function describeJob(context: StatementContext, id: string): Outcome {
  return jobsOutcome([requireShown(context, id)]);
}

export async function stopJob(context: StatementContext, { jobId, savepoint, drain }: StopJob): Promise<Outcome> {
  const { catalog, supervisor, warn } = context;
  const { name, status } = requireShown(context, jobId);
  const job = catalog.jobs.byId(jobId);
  if (job?.role !== "inserts") {
    throw new UserError(`The job ${name} belongs to a materialized table. Use ALTER MATERIALIZED TABLE … SUSPEND.`);
  }
  if (status === "FINISHED" || status === "CANCELED") {
    warn(`The job '${jobId}' has already ended.`);
  } else {
    const refresher = supervisor.refresherOf(jobId);
    // A job that keeps failing can still be stopped.
    if (refresher instanceof ContinuousRefresher) await refresher.finish(drain ? "drain" : "stop").catch(() => {});
    await commitDefinition(context, (commit) => endJob(commit, context, job, savepoint ? "FINISHED" : "CANCELED"));
  }
  if (!savepoint) return OK;
  warn("No savepoint is written: the job has committed all that it read, and cannot be started again.");
  return rowsOutcome({ "savepoint path": STRING }, [[null]]);
}

function requireShown(context: StatementContext, id: string): ShownJob {
  const job = shownJobs(context).find((shown) => shown.id === id);
  if (!job) throw new UserError(`The job '${id}' does not exist. SHOW JOBS lists those that do.`);
  return job;
}

function shownJobs({ catalog }: StatementContext): ShownJob[] {
  const continuous = catalog.jobs
    .all()
    .filter((job) => job.mode === "CONTINUOUS" && job.role !== "publishes")
    // As in Flink, where suspending stops the job with a savepoint.
    .map((job) => ({ ...job, status: job.status === "SUSPENDED" ? "FINISHED" : job.status }));
  const names = new Map(catalog.objects.all().map(({ id, name }) => [id, fullName(name)]));
  const runs = catalog.history.runs(null).filter((run) => run.id !== run.jobId && run.kind !== "SKIP");
  const batch = runs.map((run) => ({
    ...run,
    name: `Materialized_table_${names.get(run.tableId)}_${run.kind === "SCHEDULED" ? "periodic" : "one_time"}_refresh_job`,
  }));
  return [...continuous, ...batch].sort((a, b) => a.startedMs - b.startedMs);
}

function jobsOutcome(jobs: readonly ShownJob[]): Outcome {
  return rowsOutcome(
    { "job id": STRING, "job name": STRING, status: STRING, "start time": timestampLtz(3) },
    jobs.map(({ id, name, status, startedMs }) => [id, name, status, BigInt(startedMs) * 1_000_000n]),
  );
}
