/** How a job comes to own a sink that a remote job writes to, or has written to. See `transitions/handover.ts`. */

import { UnreachableError } from "../../../core/errors.ts";
import { isInsert, isRefresh, type Job, nextVersionOf, sinkTargetOf } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { hinted } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";
import { pause } from "../../system/clock.ts";
import { addTeardown, isTeardown, teardownsAt } from "../transitions/handover.ts";
import { removeJob } from "../transitions/job-records.ts";
import { isEvolution, keepVersion } from "../transitions/previous-version.ts";
import type { Supervision } from "./controller.ts";

const WAIT_MS = 200;

/**
 * Two versions cannot be built side by side in one sink, so a builder first retires the jobs of the old one. It
 * resolves once nothing else writes there.
 */
export async function claimSink(
  services: Services,
  supervisor: Supervision,
  job: Job,
  table: MaterializedTable,
  signal: AbortSignal,
): Promise<void> {
  const { catalog } = services;
  if (nextVersionOf(job) && rivalsOf(services, job).length > 0) {
    await catalog.commit((commit) => retireRivals(commit, services, job));
    supervisor.jobsChanged();
  }
  await awaitHandover(services, supervisor, () => teardownsAt(services, table), signal);
}

/** For a local job that has yet to write to its sink, where the job of a dropped table may still run on Flink. */
export async function awaitRemoteWriters(
  services: Services,
  supervisor: Supervision,
  job: Job,
  signal: AbortSignal,
): Promise<void> {
  const sink = sinkTargetOf(job);
  if (!sink || job.progress.loaded) return;
  const running = (): Job[] =>
    teardownsAt(services, hinted(sink)).filter((teardown) => teardown.progress.remote?.submission);
  await awaitHandover(services, supervisor, running, signal);
}

async function awaitHandover(
  { machine }: Services,
  supervisor: Supervision,
  find: () => Job[],
  signal: AbortSignal,
): Promise<void> {
  for (let teardowns = find(); teardowns.length > 0; teardowns = find()) {
    const [fault] = teardowns.flatMap(({ id }) => supervisor.controllerOf(id)?.fault ?? []);
    if (fault) throw new UnreachableError(`The job that wrote to the sink before has not been stopped yet. ${fault}`);
    await pause({ clock: machine.clock, signal }, WAIT_MS);
  }
}

function rivalsOf({ catalog }: Services, { id, tableId }: Job): Job[] {
  return catalog.jobs.writing(tableId).filter((job) => job.id !== id && !isInsert(job) && !isTeardown(job));
}

function retireRivals(commit: Commit, services: Services, { id, tableId }: Job): void {
  const { catalog } = services;
  const builder = catalog.jobs.building(tableId);
  if (builder?.id !== id) throw new Error("The job has been stopped");
  if (isEvolution(catalog, builder.next)) keepVersion(commit, services, builder.next);
  for (const rival of rivalsOf(services, builder)) {
    if (rival.status === "SUSPENDED") catalog.jobs.put({ ...builder, staysSuspended: true });
    removeJob(commit, services, rival);
    if (!isRefresh(rival)) addTeardown(commit, catalog, rival);
  }
}
