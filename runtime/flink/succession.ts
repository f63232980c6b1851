/** How a job on Flink comes to own its table's sink. */
import { UserError } from "../../core/errors.ts";
import type { Commit } from "../catalog/database.ts";
import type { MaterializedTable } from "../catalog/definitions.ts";
import type { Job } from "../catalog/jobs.ts";
import { UnreachableError } from "../connectors/connector.ts";
import { PINNED_START, pinnedText } from "../connectors/kafka/scan-settings.ts";
import { sinkTableOf } from "../planning/sink-targets.ts";
import { removeJob } from "../refresh/job-records.ts";
import type { Overseer } from "../refresh/refresher.ts";
import type { Services } from "../services.ts";
import { filesIn } from "./folders.ts";
import { addLeaver, isLeaver, leaversAt } from "./handover.ts";
import { pause } from "./rest.ts";
import { highWatermarksOf, isTopic } from "./topics.ts";

const WAIT_MS = 200;

/**
 * Two versions cannot be built side by side in one sink, so a builder first retires the jobs of the old one. It
 * resolves once nothing else writes there.
 */
export async function claimSink(
  services: Services,
  overseer: Overseer,
  job: Job,
  table: MaterializedTable,
  signal: AbortSignal,
): Promise<void> {
  const { catalog, machine } = services;
  if (job.role === "builds" && rivalsOf(services, job).length > 0) {
    await catalog.commit((commit) => retireRivals(commit, services, job));
    overseer.jobsChanged();
  }
  for (let leavers = leaversAt(catalog, table); leavers.length > 0; leavers = leaversAt(catalog, table)) {
    const [fault] = leavers.flatMap(({ id }) => overseer.refresherOf(id)?.fault ?? []);
    if (fault) throw new UnreachableError(`The job that wrote to the sink before has not been stopped yet. ${fault}`);
    await pause({ clock: machine.clock, signal }, WAIT_MS);
  }
}

/** The table, to be read from what is written to its topic after this moment. */
export async function startingNow(services: Services, table: MaterializedTable): Promise<MaterializedTable> {
  const sink = sinkTableOf(table);
  if (!isTopic(sink)) return table;
  const start = { [PINNED_START]: pinnedText(await highWatermarksOf(services, sink)) };
  const pinnedStarts = { ...table.materialization.pinnedStarts, [table.id]: start };
  return { ...table, materialization: { ...table.materialization, pinnedStarts } };
}

/** A folder has no offsets to start from, and a streaming job only adds to it. */
export function checkFolderIsEmpty({ machine }: Services, table: MaterializedTable, timeZone: string): void {
  const sink = sinkTableOf(table);
  if (isTopic(sink) || table.materialization.mode === "FULL") return;
  const [file] = filesIn(machine, sink, [[]], timeZone).keys();
  if (file === undefined) return;
  throw new UserError(
    `The folder '${sink.options.path}' already holds '${file}', whose rows would count as the table's on Flink. ` +
      "Empty it, or give a new path.",
  );
}

function rivalsOf({ catalog }: Services, { id, tableId }: Job): Job[] {
  return catalog.jobs.writing(tableId).filter((job) => job.id !== id && job.role !== "inserts" && !isLeaver(job));
}

function retireRivals(commit: Commit, services: Services, { id }: Job): void {
  const { catalog } = services;
  const builder = catalog.jobs.byId(id);
  if (!builder) throw new Error("The job has been stopped");
  for (const rival of rivalsOf(services, builder)) {
    if (rival.status === "SUSPENDED") catalog.jobs.put({ ...builder, staysSuspended: true });
    removeJob(commit, services, rival);
    if (rival.role === "publishes") addLeaver(commit, catalog, rival);
  }
}
