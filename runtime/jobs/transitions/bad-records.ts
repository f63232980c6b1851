/**
 * How a record comes to be passed over. A job that fails on one notes which it is. RESUME then decides for the source,
 * so it is the very record that the error named, and no reader of that source fails on it again.
 * Each function is part of its caller's commit.
 */

import { isRefresh, type Job } from "../../catalog/jobs/job.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import type { BadRecordError } from "../../system/errors.ts";
import { newRun } from "./job-records.ts";

/** A new version that has failed is gone, so the job that serves the table keeps its note. */
export function noteBadRecord({ catalog: { jobs } }: Services, job: Job, { record, message }: BadRecordError): void {
  const keeper = jobs.byId(job.id) ?? jobs.serving(job.tableId);
  if (!record || !keeper || !isRefresh(job)) return;
  const { relation, ...mark } = record;
  jobs.put({ ...keeper, badRecord: { sourceId: job.program.sources[relation].tableId, mark, error: message } });
}

/** Whether the record is what the job has failed on, or else what its table's last evolution has. */
export function badRecordStops({ badRecord, ...job }: Job): "job" | "evolution" | undefined {
  if (!badRecord) return undefined;
  if (job.error === badRecord.error) return "job";
  return job.role === "serves" && job.evolutionError?.endsWith(badRecord.error) ? "evolution" : undefined;
}

/** Returns the ids of the jobs that may have failed on the same record. */
export function passOverBadRecord(commit: Commit, { catalog }: Services, job: Job): string[] {
  const { jobs, skipped, history } = catalog;
  if (!job.badRecord) return [];
  const { sourceId, mark, error } = job.badRecord;
  skipped.passOver(sourceId, mark);
  history.endRun(commit, newRun(job, "SKIP", commit.timeMs), { status: "FINISHED", error });
  return jobs.reading(sourceId).flatMap((reader) => (isRefresh(reader) && reader.status === "FAILED" ? reader.id : []));
}
