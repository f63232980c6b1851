/** SHOW JOBS, and DESCRIBE, STOP and RESUME JOB. A FULL table has no lasting job to show; each of its runs is one. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { SessionStatement } from "../../../core/sql/ast/statement.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import { STRING, timestampLtz } from "../../../core/types/sql-type.ts";
import { type InsertJob, isLive, type Job, ROLES, shownIdOf } from "../../catalog/jobs/job.ts";
import { replicasOnSlot } from "../../catalog/jobs/replicas.ts";
import { fullName } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { atOption, optionsOf } from "../../ddl/tables/clauses.ts";
import { ContinuousController } from "../../jobs/continuous/controller.ts";
import { REPEAT_ROWS_KEY } from "../../jobs/continuous/restored-sinks.ts";
import { SKIP_FAILED_KEY, skipFailure } from "../../jobs/transitions/bad-records.ts";
import { isTeardown } from "../../jobs/transitions/handover.ts";
import { endJob } from "../../jobs/transitions/job-records.ts";
import { denialOf } from "../../jobs/transitions/job-rights.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { OK, type Outcome, rowsOutcome } from "../context/outcome.ts";

type StopJob = Extract<SessionStatement, { kind: "stopJob" }>;
type ResumeJob = Extract<SessionStatement, { kind: "resumeJob" }>;

/** A job shows the first of these that any of its parts has. A suspended one is FINISHED, as Flink stops it with a savepoint. */
const SHOWN_STATUSES = ["FAILED", "RUNNING", "CANCELED"];

interface ShownJob {
  readonly id: string;
  readonly name: string;
  readonly status: string;
  readonly startedMs: number;
  /** The page of a remote job in the dashboard of its cluster. */
  readonly link?: string;
}

export function showJobs(context: StatementContext): Outcome {
  return jobsOutcome(shownJobs(context));
}

export function describeJob(context: StatementContext, id: string): Outcome {
  return jobsOutcome([requireShown(context, id)]);
}

export async function stopJob(context: StatementContext, { jobId, savepoint, drain }: StopJob): Promise<Outcome> {
  const { catalog, supervisor, definitionLock, warn } = context;
  const shown = requireShown(context, jobId);
  if (await definitionLock.exclusive(() => abandonTeardown(context, jobId))) return OK;
  if (catalog.jobs.byId(jobId)?.role === "replicates")
    return definitionLock.exclusive(() => abandonSlot(context, jobId));
  const live = insertsOf(context, shown, "SUSPEND").filter(isLive);
  if (live.length === 0) warn(`The job '${jobId}' has already ended.`);
  const finish = async ({ id }: Job): Promise<void> => {
    const controller = supervisor.controllerOf(id);
    // A job that keeps failing can still be stopped.
    if (controller instanceof ContinuousController) await controller.finish(drain ? "drain" : "stop").catch(() => {});
  };
  // Other statements go on meanwhile, and may drop the job.
  await Promise.all(live.map(finish));
  const isCutShort = live.some(({ id, program }) => !program.engine && catalog.jobs.statusOf(id) === "RUNNING");
  if (isCutShort) warn("The job did not reach a commit in time, so what it had read since its last is not written.");
  await definitionLock.exclusive(() =>
    commitDefinition(context, (commit) => {
      const remaining = live.filter(({ id }) => catalog.jobs.statusOf(id));
      for (const job of remaining) endJob(commit, context, job, savepoint ? "FINISHED" : "CANCELED");
    }),
  );
  if (!savepoint) return OK;
  const outcome = isCutShort ? "" : "has committed all that it read, and ";
  warn(`No savepoint is written: the job ${outcome}cannot be started again.`);
  return rowsOutcome({ "savepoint path": STRING }, [[null]]);
}

export function resumeJob(context: StatementContext, { jobId, options }: ResumeJob): Promise<Outcome> {
  const { catalog, definitionLock, warn } = context;
  const given = optionsOf(options);
  const keys = [SKIP_FAILED_KEY, REPEAT_ROWS_KEY];
  const unknown = Object.keys(given).find((key) => !keys.includes(key));
  if (unknown) throw new UserError(`RESUME JOB has no option '${unknown}'. Its options are '${keys.join("' and '")}'.`);
  const [skipsFailed, repeatsRows] = keys.map((key) => atOption(options, () => new OptionReader(given).boolean(key)));
  return definitionLock.exclusive(async () => {
    const live = insertsOf(context, requireShown(context, jobId), "RESUME").filter(isLive);
    if (live.length === 0) throw new UserError(`The job '${jobId}' has ended, and cannot be started again.`);
    const failed = live.filter(({ status }) => status === "FAILED");
    if (failed.length === 0) warn(`The job '${jobId}' has not failed, so it is already running.`);
    const denial = failed.map((job) => denialOf(catalog, job)).find(Boolean);
    if (denial) throw new UserError(`The job's author lacks a right. ${denial}`);
    const ids = failed.map(({ id }) => id);
    const resume = (commit: Commit): void => {
      for (const job of failed) {
        if (skipsFailed) ids.push(...skipFailure(commit, context, job));
        catalog.jobs.setStatus(job.id, "RUNNING");
        catalog.jobs.updateProgress(job.id, { repeatsRows });
      }
    };
    await commitDefinition(context, resume, ids);
    return OK;
  });
}

/** The INSERT jobs that are shown as this one, if the user may steer them. */
function insertsOf({ catalog, access }: StatementContext, { id, name }: ShownJob, instead: string): InsertJob[] {
  const members = catalog.jobs.inserts().filter((job) => shownIdOf(job) === id);
  if (members.length === 0) {
    throw new UserError(`The job ${name} belongs to a materialized table. Use ALTER MATERIALIZED TABLE … ${instead}.`);
  }
  for (const { tableId } of members) {
    const table = catalog.objects.byId(tableId);
    if (table) access.require("INSERT", table);
    else access.requireAdmin("stop or resume a job that writes to a temporary table");
  }
  return members;
}

function requireShown(context: StatementContext, id: string): ShownJob {
  const job = shownJobs(context).find((shown) => shown.id === id);
  if (!job) throw new UserError(`The job '${id}' does not exist. SHOW JOBS lists those that do.`);
  return job;
}

function shownJobs({ catalog, access }: StatementContext): ShownJob[] {
  const isSeen = ({ tableId }: { readonly tableId: string }): boolean => access.seesTable(tableId);
  const jobs = catalog.jobs
    .all()
    .filter(isSeen)
    .filter((job) => job.mode === "CONTINUOUS" && (ROLES[job.role].feedsTable || isTeardown(job)));
  const continuous = [...Map.groupBy(jobs, shownIdOf)].map(([id, members]) => {
    const status = SHOWN_STATUSES.find((one) => members.some((job) => job.status === one)) ?? "FINISHED";
    const [job] = members;
    return { ...job, id, status: isTeardown(job) ? "CANCELLING" : status, link: job.progress.remote?.link };
  });
  const names = new Map(catalog.objects.all().map(({ id, name }) => [id, fullName(name)]));
  const runs = catalog.history
    .runs(null)
    .filter(isSeen)
    .filter((run) => run.id !== run.jobId && !run.isReload && run.kind !== "SKIP" && run.kind !== "STEP");
  const batch = runs.map((run) => ({
    ...run,
    link: run.status === "RUNNING" ? catalog.jobs.byId(run.jobId)?.progress.remote?.link : run.link,
    name: `Materialized_table_${names.get(run.tableId)}_${run.kind === "SCHEDULED" ? "periodic" : "one_time"}_refresh_job`,
  }));
  return [...continuous, ...batch].sort((a, b) => a.startedMs - b.startedMs);
}

/** The columns are Flink's four, unless there is a link to show. */
function jobsOutcome(jobs: readonly ShownJob[]): Outcome {
  const hasLinks = jobs.some(({ link }) => link);
  return rowsOutcome(
    {
      "job id": STRING,
      "job name": STRING,
      status: STRING,
      "start time": timestampLtz(3),
      ...(hasLinks && { "job url": STRING }),
    },
    jobs.map(({ id, name, status, startedMs, link }) => [
      id,
      name,
      status,
      nanosFromMs(startedMs),
      ...(hasLinks ? [link ?? null] : []),
    ]),
  );
}

/** Stopping a teardown gives up on its remote job, for a cluster that is gone for good. Returns whether it was one. */
async function abandonTeardown(context: StatementContext, id: string): Promise<boolean> {
  const { jobs } = context.catalog;
  const job = jobs.byId(id);
  if (!job || !isTeardown(job)) return false;
  context.access.requireAdmin("give up on a job of a cluster");
  await commitDefinition(context, () => jobs.setProgress(id, { ...job.progress, remote: {} }), [id]);
  context.warn("mtbin no longer tries to stop this job. If it still runs on Flink, cancel it there.");
  return true;
}

/** A slot's job can be stopped only while it tries to drop the slot, for a server that is gone for good. */
async function abandonSlot(context: StatementContext, id: string): Promise<Outcome> {
  const names = replicasOnSlot(context.catalog, id).map(({ name }) => fullName(name));
  if (names.length > 0)
    throw new UserError(`This job follows Postgres for ${names.join(", ")}, and ends when they are dropped.`);
  await commitDefinition(context, () => context.catalog.jobs.remove(id));
  context.warn(
    "mtbin no longer tries to drop this slot. If it still exists, drop it in Postgres, or its WAL will pile up.",
  );
  return OK;
}
