/** How one version of a table follows another. Each function is part of one commit, so a crash finds all of it or none. */

import { UserError } from "../../../core/errors.ts";
import { timedRelations } from "../../../core/plan/reads.ts";
import type { Run } from "../../catalog/jobs/history.ts";
import {
  type BuildingJob,
  hasCompleted,
  isInsert,
  isLive,
  isRestoring,
  type Job,
  type JobRole,
  keepsSuspended,
  nextVersionOf,
  type ServingJob,
} from "../../catalog/jobs/job.ts";
import { excusedAfter } from "../../catalog/jobs/job-progress.ts";
import { tableColumnsRead } from "../../catalog/jobs/program.ts";
import { fullName, type MaterializedTable, readSchemaOf, type Table } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import {
  costedLike,
  dataLossError,
  type PlannedTable,
  replanMaterialized,
} from "../../ddl/materialized/materialized.ts";
import { isSamePlacement } from "../../ddl/sinks/destinations.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import type { Version } from "../../services/remote-engine.ts";
import type { Services } from "../../services/services.ts";
import { upsertKeyOf } from "../../storage/tables/layout.ts";
import { newId } from "../../system/ids.ts";
import { recordedLosses } from "../inputs/lost-input.ts";
import { checkEditSparesInserts } from "./edited-functions.ts";
import { addJob, failJob, newRun, removeJob } from "./job-records.ts";
import { isEvolution, keepVersion } from "./previous-version.ts";
import { resumePublisher, updatePublisher } from "./publishing.ts";

function refreshJobName({ name, materialization }: MaterializedTable): string {
  return `Materialized_table_${fullName(name)}_${materialization.mode === "FULL" ? "periodic" : "continuous"}_refresh_job`;
}

/** What a new definition does to the table's rows. */
export interface RowEffect {
  readonly replacesRows: boolean;
  /** The table had completed, and gets rows again. */
  readonly reopens?: boolean;
  /** A job has built the rows, so there is no statement to refuse. */
  readonly isBuilt?: boolean;
}

/** The table as it will be once a running evolution has ended. */
export function newestVersion({ catalog }: Pick<Services, "catalog">, table: MaterializedTable): MaterializedTable {
  return catalog.jobs.building(table.id)?.next ?? table;
}

/** Records a new table, and starts its first load. */
export function createVersion(commit: Commit, services: Services, planned: PlannedTable): void {
  startJob(commit, services, planned, { role: "serves" }, "INITIAL");
  putVersion(commit, services, planned.table, { replacesRows: false });
}

/** Starts building a version beside the present one. A suspended table waits to be resumed, unless asked by hand. */
export function buildVersion(commit: Commit, services: Services, planned: Version, kind: Run["kind"]): Run {
  const { jobs } = services.catalog;
  const earlier = jobs.refreshing(planned.table.id);
  if (nextVersionOf(earlier[0]) && isEvolution(services.catalog, planned.table))
    keepVersion(commit, services, planned.table);
  for (const job of earlier) if (job.role === "builds") removeJob(commit, services, job);
  const isSuspended = earlier.some(keepsSuspended);
  const staysSuspended = isSuspended && kind === "MANUAL" && earlier[0].role === "builds";
  const run = startJob(commit, services, planned, { role: "builds", next: planned.table, staysSuspended }, kind);
  jobs.updateProgress(run.jobId, { excusedRows: excusedAfter(earlier) });
  if (isSuspended && kind !== "MANUAL") jobs.setStatus(run.jobId, "SUSPENDED");
  return run;
}

/** As `buildVersion`, from the positions and the state that the serving job has committed. */
export function buildFromState(commit: Commit, services: Services, planned: PlannedTable, server: Job): void {
  const { jobs } = services.catalog;
  const { jobId } = buildVersion(commit, services, planned, "EVOLUTION");
  jobs.inherit(jobId, server.id, "with state");
  jobs.setProgress(jobId, { ...inheritedProgress(server), replays: true });
}

/** Replaces the serving job at once. The stored rows stay, and the new job goes on from the old one's positions. */
export function continueVersion(
  commit: Commit,
  services: Services,
  planned: PlannedTable,
  server: Job,
  keepsState: boolean,
): void {
  const { jobs, objects } = services.catalog;
  const earlier = jobs.refreshing(server.tableId);
  keepVersion(commit, services, planned.table);
  const { jobId } = startJob(commit, services, planned, { role: "serves" }, "EVOLUTION");
  jobs.inherit(jobId, server.id, keepsState ? "with state" : "without state");
  const served = objects.byId(server.tableId) as MaterializedTable;
  const skipsOlder = planned.table.materialization.startMs !== served.materialization.startMs;
  const loss = "It has kept rows from before its START_MODE.";
  const unreadable = Object.keys(planned.program.sources).map((id) => [id, loss]);
  jobs.setProgress(jobId, {
    ...inheritedProgress(server),
    ...(skipsOlder && { lostInput: Object.fromEntries(unreadable) }),
  });
  if (server.status === "SUSPENDED") jobs.setStatus(jobId, "SUSPENDED");
  for (const job of earlier) removeJob(commit, services, job);
  putVersion(commit, services, planned.table, { replacesRows: false, reopens: server.status === "FINISHED" });
}

/** Makes the version that a job has built the table, and the job the one that serves it. */
export function promote(
  commit: Commit,
  services: Services,
  { next, staysSuspended, restored, ...builder }: BuildingJob,
): ServingJob {
  const { catalog, storage } = services;
  const [server, keeper] = [catalog.jobs.serving(builder.tableId), catalog.jobs.keeping(builder.tableId)];
  if (isEvolution(catalog, next)) keepVersion(commit, services, next);
  else if (keeper && next.materialization.rolledBackTo !== undefined) removeJob(commit, services, keeper);
  if (restored?.ledger) catalog.history.putLedger(next.id, restored.ledger);
  else if (restored) catalog.history.removeLedger(next.id);
  if (server) removeJob(commit, services, server);
  const job: ServingJob = {
    ...builder,
    role: "serves",
    status: server?.status === "SUSPENDED" || staysSuspended ? "SUSPENDED" : "RUNNING",
  };
  catalog.jobs.put(job);
  storage.adopt(commit, builder.tableId, builder.id);
  putVersion(commit, services, next, { replacesRows: true, isBuilt: true });
  if (restored?.publisher) resumePublisher(commit, services, job, restored.publisher);
  return job;
}

/** Promotes a restored version with the rows that it has so far. Its controller must then be started again. */
export function takeOver(commit: Commit, services: Services, builderId: string): void {
  const { jobs, history } = services.catalog;
  const builder = jobs.byId(builderId);
  if (!isRestoring(builder)) return;
  const { phase } = builder.restored;
  const progress = { ...builder.progress, loaded: phase !== "loading" };
  const staysSuspended = builder.status === "SUSPENDED";
  const job = promote(commit, services, { ...builder, progress, staysSuspended });
  if (phase === "completed" && !job.outdatedBy) jobs.setStatus(job.id, "FINISHED");
  // A FULL table's run is still to do, and so is a load that had not ended.
  if (job.mode === "FULL" || !progress.loaded) return;
  for (const run of history.unfinishedRuns(job)) history.endRun(commit, run, { status: "FINISHED" });
}

export function putVersion(commit: Commit, services: Services, table: MaterializedTable, effect: RowEffect): void {
  const old = services.catalog.objects.byId(table.id) as Table | undefined;
  changeTable(commit, services, table, effect);
  services.catalog.history.addDefinition(commit, table);
  updatePublisher(commit, services, table, effect.replacesRows, old?.layout ?? table.layout);
}

/** Records a table's new definition, and rebuilds the consumers that cannot simply read on. */
export function changeTable(commit: Commit, services: Services, table: Table, effect: RowEffect): void {
  const { objects, jobs } = services.catalog;
  const old = objects.byId(table.id) as Table | undefined;
  objects.put(table);
  if (!old) return;
  for (const consumer of jobs.reading(table.id)) {
    if (consumer.role === "publishes" || !jobs.statusOf(consumer.id)) continue;
    const takesNoMore = hasCompleted(consumer) || readsEventTime(consumer);
    const takesNoDifference = takesNoMore || old.layout?.changes === "append" || runsOnFlink(old);
    const isStuck =
      consumer.mode === "CONTINUOUS" && (effect.replacesRows ? takesNoDifference : effect.reopens && takesNoMore);
    const hasMoved = !isSamePlacement(services.machine, old, table);
    if (isStuck || hasMoved || plannedShape(old, old, consumer) !== plannedShape(table, old, consumer)) {
      const recorded = recordedLosses(services.catalog, consumer);
      // The files of a sink that have been overwritten are no lost input.
      const { [table.id]: _, ...others } = recorded;
      const reason = `The table ${fullName(table.name)} has been redefined.`;
      // What changed the table may also have replaced the files that the consumer has seen go. Its controller can look.
      const mayRecover = effect.isBuilt && consumer.status === "RUNNING" && Object.keys(others).length > 0;
      if (mayRecover) jobs.put({ ...consumer, outdatedBy: reason });
      else rebuildFromSources(commit, services, consumer, reason, runsOnFlink(old) ? others : recorded);
    }
  }
}

/**
 * For a job that cannot follow a change of its input, or the replacement of a view or a function in its plan. The table
 * keeps its rows until the new ones are built.
 */
export function rebuildFromSources(
  commit: Commit,
  services: Services,
  job: Job,
  reason: string,
  losses = recordedLosses(services.catalog, job),
  isReplacement = false,
): void {
  const { catalog } = services;
  const fail = (problem: string): void => {
    catalog.jobs.put({ ...(catalog.jobs.byId(job.id) as Job), outdatedBy: reason });
    failJob(commit, services, job, `${reason} ${problem}`);
  };
  if (isInsert(job)) {
    if (isLive(job)) fail("An INSERT job cannot follow that.");
    return;
  }
  if (job.role === "keeps") {
    catalog.jobs.put({ ...job, outdatedBy: reason });
    return;
  }
  // A ROLLBACK is not given up for this. It may also have removed the job that is in trouble.
  const builder = catalog.jobs.building(job.tableId);
  if (isRestoring(builder)) takeOver(commit, services, builder.id);
  if (!catalog.jobs.statusOf(job.id)) return;
  try {
    checkEditSparesInserts(catalog, job);
    const table = catalog.objects.byId(job.tableId) as MaterializedTable;
    // A commit cannot wait for the sources to be sampled.
    const planned = costedLike(replanMaterialized(services, newestVersion(services, table)), job.program);
    const loss = lossOfRebuild(services, job, losses);
    if (loss) throw loss;
    const server = catalog.jobs.serving(job.tableId);
    if (isReplacement) keepVersion(commit, services, planned.table);
    else if (isEvolution(catalog, planned.table))
      keepVersion(commit, services, planned.table, job.role === "serves" ? reason : undefined);
    const { jobId } = buildVersion(commit, services, planned, "EVOLUTION");
    catalog.jobs.updateProgress(jobId, { behindSinceMs: server?.progress.behindSinceMs });
    if (server) removeJob(commit, services, server);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    fail(error.message);
  }
}

/** The error that keeps a job's table from being built again without the input that it has lost. */
export function lossOfRebuild(services: Services, job: Job, losses: Record<string, string>): UserError | undefined {
  const table = newestVersion(services, services.catalog.objects.byId(job.tableId) as MaterializedTable);
  const [lost] = Object.values(losses);
  return lost && !refreshOptionsOf(table).allowsDataLoss ? dataLossError(table, lost) : undefined;
}

function startJob(
  commit: Commit,
  services: Services,
  { table, program }: Version,
  role: JobRole,
  kind: Run["kind"],
): Run {
  const { mode } = table.materialization;
  const job = addJob(commit, services, table.id, { name: refreshJobName(table), mode, program, ...role });
  const run = { ...newRun(job, kind, commit.timeMs), id: mode === "FULL" ? newId() : job.id };
  services.catalog.history.putRun(run);
  return run;
}

export function inheritedProgress({ progress }: Job): Job["progress"] {
  const lastStep = progress.lastStep && { ...progress.lastStep, isAtEnd: false };
  return { ...progress, lastStep, loaded: false, lacksState: false, replays: false, failedOn: undefined };
}

/** To such a job, old rows that come again are late. */
export function readsEventTime({ program }: Job): boolean {
  return timedRelations(program.plan).size > 0;
}

/** What a consumer's plan relies on. */
function plannedShape(table: Table, plannedFor: Table, job: Job): string {
  const { layout } = table;
  const schema = readsEventTime(job) ? readSchemaOf(table) : table.schema;
  const used = tableColumnsRead(job.program, table.id).map(({ name }) => name);
  const derived = plannedFor.schema.columns.flatMap(({ kind, name }) => (kind === "physical" ? [] : name));
  const columns = schema.columns
    .filter(({ name }) => used.includes(name) || derived.includes(name))
    .map(({ comment: _, ...column }) => column)
    .sort((a, b) => a.name.localeCompare(b.name));
  return toJson([
    layout?.changes,
    layout && upsertKeyOf(layout),
    schema.primaryKey?.columns,
    schema.watermark,
    columns,
  ]);
}
