/** How DROP and SUSPEND wait for a remote job to stop. */
import type { Job } from "../../catalog/jobs/job.ts";
import { isTeardown } from "../../jobs/transitions/handover.ts";
import { pause } from "../../system/clock.ts";
import type { StatementContext } from "../context/context.ts";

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
    (isTeardown(job) || job.status === "SUSPENDED");
  const deadlineMs = machine.clock.nowMs() + PATIENCE_MS;
  for (;;) {
    const job = catalog.jobs.writing(tableId).find(isStopping);
    if (!job) return;
    const fault = supervisor.controllerOf(job.id)?.fault;
    if (fault || machine.clock.nowMs() > deadlineMs) {
      return warn(`The table's job on Flink has not stopped yet, and mtbin keeps trying. ${fault ?? ""}`.trim());
    }
    await pause({ clock: machine.clock, signal }, POLL_MS);
  }
}
