/** Adding, failing and ending jobs in the catalog. Each function is part of its caller's commit. */

import { withFunctionsDigest } from "../../catalog/jobs/functions-digest.ts";
import type { PartitionSpec, Run } from "../../catalog/jobs/history.ts";
import { isRefresh, type Job, type NewJob } from "../../catalog/jobs/job.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import { newId } from "../../system/ids.ts";
import { addTeardown, isTeardown } from "./handover.ts";

export function newRun(job: Job, kind: Run["kind"], startedMs: number, scope: PartitionSpec = []): Run {
  return { id: newId(), tableId: job.tableId, jobId: job.id, kind, status: "RUNNING", startedMs, scope };
}

export function addJob(commit: Commit, { catalog }: Services, tableId: string, definition: NewJob): Job {
  const progress = { loaded: false, servedUntilMs: commit.timeMs, stateBytes: 0, skippedRecords: 0 };
  const job: Job = {
    ...definition,
    program: withFunctionsDigest(definition.program, catalog.functions),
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

/** A failed evolution is removed, as the old version goes on. Any other job stays, to go on later. */
export function failJob(commit: Commit, services: Services, job: Job, error: string, run?: Run): "removed" | "kept" {
  const { catalog, log } = services;
  const isNew = catalog.jobs.byId(job.id)?.error !== error;
  const runs = run ? [run] : catalog.history.unfinishedRuns(job);
  if (runs.length === 0 && isNew && job.mode === "CONTINUOUS" && isRefresh(job)) {
    runs.push(newRun(job, "STEP", commit.timeMs));
  }
  for (const failed of runs) catalog.history.endRun(commit, failed, { status: "FAILED", error });
  if (isNew) commit.afterwards(() => log("error", `${job.name} failed: ${error}`, { job: job.name, job_id: job.id }));
  const server = catalog.jobs.serving(job.tableId);
  if (job.role === "builds" && server && server.id !== job.id) {
    removeJob(commit, services, job);
    catalog.jobs.put({ ...server, evolutionError: `The new version failed, and the old one stays: ${error}` });
    return "removed";
  }
  catalog.jobs.setStatus(job.id, catalog.jobs.statusOf(job.id) === "SUSPENDED" ? "SUSPENDED" : "FAILED", error);
  return "kept";
}

/** For the first commit of a continuous job after its failure. A load is listed again, until it ends. */
export function recordRecovery(
  commit: Commit,
  services: Services,
  job: Job,
  step: Partial<Run> & Pick<Run, "startedMs">,
): void {
  const { jobs, history } = services.catalog;
  const current = { ...(jobs.byId(job.id) as Job), status: "RUNNING", error: null } as const;
  // A version that failed meanwhile will have met the same input.
  jobs.put(current.role === "serves" ? { ...current, evolutionError: undefined } : current);
  if (!isRefresh(job)) return;
  if (!job.progress.loaded) {
    const load = history.runs(job.tableId).find(({ id }) => id === job.id);
    history.putRun({ ...newRun(job, load?.kind ?? "INITIAL", step.startedMs), isReload: true });
  } else if (!job.progress.skipsFailed) {
    history.endRun(commit, newRun(job, "STEP", step.startedMs), { ...step, status: "FINISHED" });
  }
}

/** A job that will not run again lets go of its state. One that served a table keeps its place, for an evolution. */
export function endJob(commit: Commit, services: Services, job: Job, status: "FINISHED" | "CANCELED"): void {
  const { catalog, storage } = services;
  catalog.jobs.setStatus(job.id, status);
  catalog.jobs.updateProgress(job.id, { lacksState: true });
  const files = catalog.jobs.dropState(job.id);
  commit.afterwards(() => storage.removeFiles(files));
  if (status === "FINISHED" && job.role === "serves") return;
  catalog.jobs.forgetPlace(job.id);
  for (const tableId of storedInputs(job.program)) storage.collect(commit, tableId);
}

/** For a job whose input has ended. A publisher's ends only when it retires, and nothing of it is kept. */
export function finishJob(commit: Commit, services: Services, job: Job): void {
  if (job.role === "publishes") removeJob(commit, services, job);
  else endJob(commit, services, job, "FINISHED");
}

export function removeJob(commit: Commit, services: Services, job: Job): void {
  const { catalog, storage } = services;
  // A job on a cluster does not end with its record, so a teardown job takes its place, and removes itself when it has.
  if (isTeardown(job)) return;
  const recorded = catalog.jobs.byId(job.id);
  if (recorded?.progress.remote) addTeardown(commit, catalog, recorded);
  for (const run of catalog.history.unfinishedRuns(job)) catalog.history.endRun(commit, run, { status: "CANCELED" });
  endJob(commit, services, job, "CANCELED");
  catalog.jobs.remove(job.id);
  if (job.role === "keeps") catalog.segments.stopKeeping(job.tableId);
  if (job.role === "keeps" && job.standing.publisher?.isBehind) storage.collect(commit, job.tableId);
  storage.drop(commit, job.id);
}
