/** How a job comes to own a sink that Flink writes to, or has written to. */

import { UnreachableError, UserError } from "../../../../core/errors.ts";
import type { Commit } from "../../../catalog/database.ts";
import { fullName, isMaterialized, type MaterializedTable } from "../../../catalog/definitions.ts";
import { type Job, sinkTargetOf } from "../../../catalog/job.ts";
import { BROKERS } from "../../../connectors/kafka/settings/confluent.ts";
import { PINNED_START, pinnedText } from "../../../connectors/kafka/settings/scan-settings.ts";
import { isSameDestination } from "../../../ddl/sinks/destinations.ts";
import { hinted, sinkTableOf } from "../../../ddl/sinks/sinks.ts";
import { runsOnFlink } from "../../../options/engine.ts";
import type { Services } from "../../../services/services.ts";
import type { Overseer } from "../../refresher/refresher.ts";
import { addLeaver, isLeaver, leaversAt, sinkAsSource } from "../../transitions/handover.ts";
import { removeJob } from "../../transitions/job-records.ts";
import { pause } from "../cluster/rest.ts";
import { filesIn } from "./folders.ts";
import { hasRecords, highWatermarksOf, isTopic, offsetsOf } from "./topics.ts";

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
  const { catalog } = services;
  if (job.role === "builds" && rivalsOf(services, job).length > 0) {
    await catalog.commit((commit) => retireRivals(commit, services, job));
    overseer.jobsChanged();
  }
  await outwait(services, overseer, () => leaversAt(services, table), signal);
}

/** For a local job that has yet to write to its sink, where the job of a dropped table may still run on Flink. */
export async function awaitRemoteWriters(
  services: Services,
  overseer: Overseer,
  job: Job,
  signal: AbortSignal,
): Promise<void> {
  const sink = sinkTargetOf(job);
  if (!sink || job.progress.loaded) return;
  const running = (): Job[] => leaversAt(services, hinted(sink)).filter((leaver) => leaver.progress.remote?.submission);
  await outwait(services, overseer, running, signal);
}

async function outwait(
  { machine }: Services,
  overseer: Overseer,
  find: () => Job[],
  signal: AbortSignal,
): Promise<void> {
  for (let leavers = find(); leavers.length > 0; leavers = find()) {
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

/** A table on Flink is all that its sink holds, and may empty it, so it shares that with no other table. */
export function checkSinkIsUnshared({ catalog, machine }: Services, table: MaterializedTable): void {
  const coming = catalog.jobs.builders().map(({ next }) => next);
  const other = [...catalog.objects.all().filter(isMaterialized), ...coming].find(
    (one) =>
      one.id !== table.id &&
      (runsOnFlink(one) || runsOnFlink(table)) &&
      one.options[BROKERS] === table.options[BROKERS] &&
      isSameDestination(machine, one.options, table.options),
  );
  if (!other) return;
  throw new UserError(
    `The table ${fullName(other.name)} already writes to '${table.options.path ?? table.options.topic}', ` +
      "and a table on Flink needs its sink to itself. Give a new topic or path.",
  );
}

/** Whether the sink of a CONTINUOUS table has rows of this version. */
export async function hasOutput(services: Services, table: MaterializedTable, timeZone: string): Promise<boolean> {
  const sink = sinkAsSource(table);
  if (!isTopic(sink)) return filesIn(services.machine, sink, [[]], timeZone).size > 0;
  const { starts, ends } = await offsetsOf(services, sink);
  return hasRecords(services, sink, starts, ends);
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

function retireRivals(commit: Commit, services: Services, { id, tableId }: Job): void {
  const { catalog } = services;
  const builder = catalog.jobs.building(tableId);
  if (builder?.id !== id) throw new Error("The job has been stopped");
  for (const rival of rivalsOf(services, builder)) {
    if (rival.status === "SUSPENDED") catalog.jobs.put({ ...builder, staysSuspended: true });
    removeJob(commit, services, rival);
    if (rival.role === "publishes") addLeaver(commit, catalog, rival);
  }
}
