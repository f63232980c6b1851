/** A table's rows may come in any order while it is being loaded, so its readers' watermarks wait for the load to end. */
import { isLive, type Job, ROLES } from "../../catalog/job.ts";
import type { Jobs } from "../../catalog/jobs.ts";

export function isLoading(jobs: Jobs, tableId: string): boolean {
  return jobs.writing(tableId).some((job) => addsRows(job) && (job.progress.isLoading ?? !job.progress.loaded));
}

/** A new version is built apart from the table, and arrives in one commit. */
function addsRows(job: Job): boolean {
  return isLive(job) && ROLES[job.role].writesInPlace;
}
