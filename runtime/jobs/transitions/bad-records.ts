/**
 * How a record comes to be passed over. A job that fails on one notes which it is. RESUME then decides for the source,
 * so it is the very record that the error named, and no reader of that source fails on it again.
 * Each function is part of its caller's commit.
 */

import { isInsert, isRefresh, type Job } from "../../catalog/jobs/job.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import type { BadRecordError } from "../../system/errors.ts";
import { newRun } from "./job-records.ts";
import { denialOf } from "./job-rights.ts";

export const SKIP_FAILED_KEY = "scan.skip-failed";

/** A new version that has failed is gone, so the job that serves the table keeps its note. */
export function noteBadRecord({ catalog: { jobs } }: Services, job: Job, { record, message }: BadRecordError): void {
  const holder = jobs.byId(job.id) ?? jobs.serving(job.tableId);
  if (!record || !holder) return;
  const { relation, ...mark } = record;
  jobs.put({ ...holder, badRecord: { sourceId: job.program.sources[relation].tableId, mark, error: message } });
}

/** Whether the record is what the job has failed on, or else what its table's last evolution has. */
export function badRecordStops({ badRecord, ...job }: Job): "job" | "evolution" | undefined {
  if (!badRecord) return undefined;
  if (job.error === badRecord.error) return "job";
  return job.role === "serves" && job.evolutionError?.endsWith(badRecord.error) ? "evolution" : undefined;
}

/** Whether the job has failed on a record or on rows that it can pass over. */
export function canSkip(job: Job): boolean {
  return job.status === "FAILED" && (job.progress.failedSkippably === true || badRecordStops(job) === "job");
}

/**
 * Passes over what the job has failed on: its source's record, or else the rows that fail in its next commit.
 * Returns the ids of the jobs that may have failed on the same record, and that have to start again.
 */
export function skipFailure(commit: Commit, { catalog }: Services, job: Job): string[] {
  const { jobs, skipped, history } = catalog;
  const stopped = badRecordStops(job);
  if (job.error !== null && stopped !== "job") jobs.updateProgress(job.id, { skipsFailed: true });
  if (!job.badRecord || !stopped) return [];
  const { sourceId, mark, error } = job.badRecord;
  skipped.passOver(sourceId, mark);
  if (isRefresh(job)) history.endRun(commit, newRun(job, "SKIP", commit.timeMs), { status: "FINISHED", error });
  const failed = jobs.reading(sourceId).filter(({ status }) => status === "FAILED");
  // Only a table tries again by itself.
  for (const reader of failed) {
    if (!isInsert(reader) || !badRecordStops(reader) || denialOf(catalog, reader)) continue;
    if (Bun.deepEquals(reader.badRecord?.mark, mark)) jobs.setStatus(reader.id, "RUNNING");
  }
  return failed.map(({ id }) => id);
}
