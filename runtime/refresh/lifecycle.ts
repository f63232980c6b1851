/** How jobs begin, replace one another and end. Each function is part of one commit, so a crash finds all of it or none. */
import { join } from "node:path";
import { UserError } from "../../core/errors.ts";
import { nodesOf } from "../../core/plan/nodes.ts";
import type { Commit } from "../catalog/database.ts";
import { fullName, type MaterializedTable } from "../catalog/definitions.ts";
import type { PartitionSpec, Run } from "../catalog/history.ts";
import { type Job, type JobDefinition, type JobStatus, storedInputs } from "../catalog/jobs.ts";
import { toJson } from "../catalog/plain-json.ts";
import { type PlannedTable, replanMaterialized } from "../planning/materialized.ts";
import type { Services } from "../services.ts";
import { STATE_FOLDER } from "../storage/checkpoint.ts";
import { newId } from "../system/ids.ts";

export function newRun(job: Job, kind: Run["kind"], startedMs: number, scope: PartitionSpec = []): Run {
  return { id: newId(), tableId: job.tableId, jobId: job.id, kind, status: "RUNNING", startedMs, scope };
}

export function addJob(
  commit: Commit,
  { catalog }: Services,
  tableId: string,
  definition: Omit<JobDefinition, "startedMs">,
): Job {
  const counters = { stateBytes: 0, lateRows: 0, skippedChanges: 0, skippedRecords: 0 };
  const progress = { ...counters, loaded: false, servedUntilMs: commit.timeMs, fingerprint: null };
  const job: Job = {
    ...definition,
    id: newId(),
    tableId,
    startedMs: commit.timeMs,
    status: "RUNNING",
    error: null,
    progress,
  };
  catalog.jobs.put(job);
  return job;
}

/** Starts the first load of a new table, or the building of another version beside the present one. */
export function startVersion(
  commit: Commit,
  services: Services,
  { table, program }: PlannedTable,
  kind: Run["kind"],
): Run {
  const { catalog } = services;
  for (const job of catalog.jobs.writing(table.id)) if (job.role === "builds") removeJob(commit, services, job);
  const { mode, version, statement } = table.materialization;
  const name = `Materialized_table_${fullName(table.name)}_${mode === "FULL" ? "periodic" : "continuous"}_refresh_job`;
  const role =
    kind === "INITIAL" ? ({ role: "serves", next: null } as const) : ({ role: "builds", next: table } as const);
  if (kind === "INITIAL") {
    catalog.objects.put(table);
    catalog.history.addDefinition(commit, table.id, version, statement);
  }
  const job = addJob(commit, services, table.id, { name, mode, program, ...role });
  const run = { ...newRun(job, kind, commit.timeMs), id: mode === "FULL" ? newId() : job.id };
  catalog.history.putRun(run);
  return run;
}

/** Makes the version that a job has built the table, and the job the one that serves it. */
export function promote(commit: Commit, services: Services, builder: Job): Job {
  const { catalog, storage } = services;
  const old = catalog.objects.byId(builder.tableId) as MaterializedTable;
  const table = { ...(builder.next as MaterializedTable), name: old.name };
  const hadCompleted = catalog.jobs.hasCompleted(table.id);
  const server = catalog.jobs.writing(table.id).find((job) => job.role === "serves");
  if (server) removeJob(commit, services, server);
  const job: Job = {
    ...builder,
    role: "serves",
    next: null,
    status: server?.status === "SUSPENDED" ? "SUSPENDED" : "RUNNING",
  };
  catalog.jobs.put(job);
  catalog.objects.put(table);
  catalog.history.addDefinition(commit, table.id, table.materialization.version, table.materialization.statement);
  storage.adopt(commit, table.id, builder.id);

  for (const consumer of catalog.jobs.reading(table.id)) {
    const takesNoDifference = hadCompleted || old.layout.changes === "append" || readsEventTime(consumer);
    const isOutdated =
      (consumer.mode === "CONTINUOUS" && takesNoDifference) || plannedShape(old) !== plannedShape(table);
    if (isOutdated && catalog.jobs.statusOf(consumer.id)) {
      rebuildFromSources(commit, services, consumer, `The table ${fullName(table.name)} has been rebuilt.`);
    }
  }
  return job;
}

/** For a job that cannot follow a change of its input. The table keeps its rows until the new ones are built. */
export function rebuildFromSources(commit: Commit, services: Services, job: Job, reason: string): void {
  const { catalog } = services;
  if (job.role === "inserts") {
    if (job.status === "RUNNING") failJob(commit, services, job, `${reason} An INSERT job cannot follow that.`);
    return;
  }
  const jobs = catalog.jobs.writing(job.tableId);
  const newest = jobs.find((one) => one.next)?.next ?? (catalog.objects.byId(job.tableId) as MaterializedTable);
  try {
    const planned = replanMaterialized(catalog, newest);
    for (const outdated of jobs) removeJob(commit, services, outdated);
    const { jobId } = startVersion(commit, services, planned, "EVOLUTION");
    if (jobs.some((one) => one.status === "SUSPENDED")) catalog.jobs.setStatus(jobId, "SUSPENDED");
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    failJob(commit, services, job, `${reason} ${error.message}`);
  }
}

/** A failed evolution is removed, as the old version goes on. Any other job stays, to be resumed. */
export function failJob(commit: Commit, services: Services, job: Job, error: string, run?: Run): "removed" | "kept" {
  const { catalog, log } = services;
  for (const failed of run ? [run] : catalog.history.unfinishedRuns(job)) {
    catalog.history.endRun(commit, failed, { status: "FAILED", error });
  }
  commit.afterwards(() => log("error", `${job.name} failed: ${error}`));
  if (job.role === "builds" && catalog.jobs.writing(job.tableId).length > 1) {
    removeJob(commit, services, job);
    return "removed";
  }
  catalog.jobs.setStatus(job.id, catalog.jobs.statusOf(job.id) === "SUSPENDED" ? "SUSPENDED" : "FAILED", error);
  return "kept";
}

/** A job that will not run again keeps its record, and lets go of its state and its inputs. */
export function endJob(commit: Commit, services: Services, job: Job, status: JobStatus): void {
  const { catalog, storage } = services;
  catalog.jobs.setStatus(job.id, status);
  catalog.jobs.forgetProgress(job.id);
  for (const tableId of storedInputs(job.program)) storage.collect(commit, tableId);
  commit.afterwards(() => storage.removeFolder(join(STATE_FOLDER, job.id)));
}

export function removeJob(commit: Commit, services: Services, job: Job): void {
  const { catalog, storage } = services;
  for (const run of catalog.history.unfinishedRuns(job)) catalog.history.endRun(commit, run, { status: "CANCELED" });
  endJob(commit, services, job, "CANCELED");
  catalog.jobs.remove(job.id);
  storage.drop(commit, job.id);
}

/** To such a job, old rows that come again are late. */
function readsEventTime({ program }: Job): boolean {
  return [...nodesOf(program.plan)].some((node) => node.kind === "scan" && node.watermarked);
}

/** What a consumer's plan relies on, apart from the stored columns that it reads. */
function plannedShape({ layout, schema }: MaterializedTable): string {
  const derived = schema.columns.filter((column) => column.kind !== "physical");
  return toJson([layout.changes, schema.primaryKey?.columns, schema.watermark, derived]);
}
