/** What statements do about jobs on Flink that are being stopped. */
import type { Job } from "../../catalog/job.ts";
import { isLeaver } from "../../jobs/transitions/handover.ts";
import { pause } from "../../system/clock.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";

const PATIENCE_MS = 30_000;
const POLL_MS = 100;

/** A statement only changes the catalog. This lets it answer once the cluster has followed. */
export async function awaitRemoteStop(
  { catalog, machine, supervisor, signal, warn }: StatementContext,
  tableId: string,
): Promise<void> {
  const isStopping = (job: Job): boolean =>
    job.progress.remote?.submission !== undefined &&
    job.mode === "CONTINUOUS" &&
    (isLeaver(job) || job.status === "SUSPENDED");
  const deadlineMs = machine.clock.nowMs() + PATIENCE_MS;
  for (;;) {
    const job = catalog.jobs.writing(tableId).find(isStopping);
    if (!job) return;
    const fault = supervisor.refresherOf(job.id)?.fault;
    if (fault || machine.clock.nowMs() > deadlineMs) {
      return warn(`The table's job on Flink has not stopped yet, and mtbin keeps trying. ${fault ?? ""}`.trim());
    }
    await pause({ clock: machine.clock, signal }, POLL_MS);
  }
}

/** STOP JOB of a leaver gives up on its job, for a cluster that is gone for good. Returns whether the id was a leaver's. */
export async function forgetLeaver(context: StatementContext, id: string): Promise<boolean> {
  const { jobs } = context.catalog;
  const job = jobs.byId(id);
  if (!job || !isLeaver(job)) return false;
  context.access.requireAdmin("give up on a job of a cluster");
  await commitDefinition(context, () => jobs.setProgress(id, { ...job.progress, remote: {} }), [id]);
  context.warn("mtbin no longer tries to stop this job. If it still runs on Flink, cancel it there.");
  return true;
}
