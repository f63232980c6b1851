/** Keeps the job that publishes a materialized table in step with the table's definition. */

import { keepsState } from "../../../core/physical/operators/registry.ts";
import { sameType } from "../../../core/types/sql-type.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Job, NewJob, PublishingJob, SinkTarget, Standing } from "../../catalog/jobs/job.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import { isFileTable, isSelfContained } from "../../connectors/registry.ts";
import { planPublisher } from "../../ddl/materialized/publisher.ts";
import { isSameDestination } from "../../ddl/sinks/destinations.ts";
import { describeSink } from "../../options/connector-table.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import type { Services } from "../../services/services.ts";
import { upsertKeyOf } from "../../storage/tables/layout.ts";
import { teardownsAt } from "./handover.ts";
import { addJob, removeJob } from "./job-records.ts";

type Publisher = NewJob<"publishes">;

/** The options that say in what form the rows go. Another value of one means starting again, as another place does. */
const FORM_OPTIONS = ["connector", "format", "key.format", "value.format"];
/** Those that decide how a lake's table is laid out. */
const SHAPE_OPTIONS = ["bucket", "bucket-key", "format-version"];

/** In the commit that creates or changes the table. `replacesRows` says that this commit has replaced its rows too. */
export function updatePublisher(
  commit: Commit,
  services: Services,
  table: MaterializedTable,
  replacesRows: boolean,
  oldLayout = table.layout,
): void {
  const { jobs } = services.catalog;
  const current = jobs.publishing(table.id).find((job) => job.retiresAt === undefined);
  const wanted = sparingDates(services, table, planPublisher(services.catalog, table), current);
  const keeper = jobs.keeping(table.id);
  if (wanted && keeper?.standing.publisher && hasSameDestination(services, keeper.standing.publisher, wanted)) {
    jobs.put({ ...keeper, standing: { ...keeper.standing, publisher: undefined } });
  }
  if (current && wanted && hasSameDestination(services, current, wanted) && !isReplacedWhole(current, wanted)) {
    const addsUpAlike = Bun.deepEquals(upsertKeyOf(oldLayout), upsertKeyOf(table.layout));
    if (current.sink.mirrors || (addsUpAlike && fitsOldRows(current, wanted))) {
      jobs.put({ ...current, ...wanted, lostColumns: lostColumnsOf(current, wanted), status: "RUNNING", error: null });
      return;
    }
    // Only the old plan can spell the old rows, so it deletes them all before the new one publishes its own.
    jobs.put({
      ...current,
      status: "RUNNING",
      error: null,
      retiresAt: replacesRows ? commit.number : commit.number - 1,
      oldLayout,
    });
  } else if (current) {
    // The previous version holds on to the changes that its sink has yet to get.
    const cursor = jobs.cursors(current.id).get(table.id) ?? 0;
    if (keeper?.standing.publisher?.id === current.id && keeper.standing.publisher.isBehind) {
      jobs.moveCursor(keeper.id, table.id, cursor);
    }
    removeJob(commit, services, current);
  }
  if (wanted) jobs.moveCursor(addJob(commit, services, table.id, wanted).id, table.id, commit.number);
}

/** The table's publisher, if it could go on later in a sink that the table leaves. */
export function resumablePublisher({ jobs, segments }: Catalog, tableId: string): Standing["publisher"] {
  const [publisher, successor] = jobs.publishing(tableId);
  if (!publisher || successor || publisher.retiresAt !== undefined || !addsToSink(publisher)) return undefined;
  const { id, sink, progress } = publisher;
  const isBehind = (jobs.cursors(id).get(tableId) ?? 0) < segments.lastChange(tableId);
  return progress.loaded && jobs.checkpoints(id).length === 0 ? { id, sink, progress, isBehind } : undefined;
}

/** Puts that publisher in the place of the one which this commit has added, so that it sends only what its sink lacks. */
export function resumePublisher(
  commit: Commit,
  services: Services,
  { id: builderId, tableId }: Job,
  { id, progress }: NonNullable<Standing["publisher"]>,
): void {
  const { jobs } = services.catalog;
  const added = jobs.publishing(tableId).at(-1) as PublishingJob;
  removeJob(commit, services, added);
  jobs.put({ ...added, id, progress, resumedAt: commit.number });
  jobs.moveCursor(id, tableId, jobs.cursors(builderId).get(tableId) ?? commit.number);
  jobs.dropCursor(builderId, tableId);
}

/** Whether the version would get a new publisher, which sends all its rows on top of those that its sink has. */
export function publishesAgain(services: Services, table: MaterializedTable): boolean {
  const [current, wanted] = [services.catalog.jobs.publishing(table.id).at(-1), planPublisher(services.catalog, table)];
  return wanted !== null && addsToSink(wanted) && !(current && hasSameDestination(services, current, wanted));
}

/** A topic or a database keeps what it has when a new publisher comes. A lake is replaced, and a folder must be empty. */
function addsToSink({ sink }: Publisher): boolean {
  return !sink.isTransactional && !isFileTable(sink.table) && !isSelfContained(sink.table.options.connector);
}

/** Whether a publisher that is running is no longer as the catalog has it. */
export function isRedefined({ jobs }: Catalog, running: Job): boolean {
  if (running.role !== "publishes") return false;
  const definition = (job?: PublishingJob): string => toJson([job?.program, job?.sink, job?.retiresAt]);
  return definition(running) !== definition(jobs.publishing(running.tableId).find(({ id }) => id === running.id));
}

/** Whether an older publisher of the table has rows to take back first. */
export function awaitsPredecessor({ jobs }: Catalog, { id, role, tableId, progress }: Job): boolean {
  if (role !== "publishes" || progress.loaded) return false;
  return jobs.publishing(tableId)[0]?.id !== id;
}

function sparingDates(
  services: Services,
  table: MaterializedTable,
  wanted: Publisher | null,
  current: Publisher | undefined,
): Publisher | null {
  const { formatters, allowsDataLoss } = refreshOptionsOf(table);
  if (!wanted?.sink.isTransactional || !wanted.sink.mirrors || formatters.length === 0 || allowsDataLoss) return wanted;
  const keepsOtherDates =
    current?.sink.keepsOtherDates ||
    teardownsAt(services, table).some(({ progress }) => progress.remote && progress.loaded);
  return keepsOtherDates ? { ...wanted, sink: { ...wanted.sink, keepsOtherDates } } : wanted;
}

function hasSameDestination({ machine }: Services, current: Pick<Publisher, "sink">, wanted: Publisher): boolean {
  const [a, b] = [current.sink, wanted.sink];
  const form = ({ table, mirrors }: SinkTarget): string =>
    toJson([mirrors, FORM_OPTIONS.map((key) => table.options[key])]);
  return form(a) === form(b) && isSameDestination(machine, a.table.options, b.table.options);
}

/** An upsert would leave their last values beside the new ones of the other columns. */
function lostColumnsOf(current: Publisher, wanted: Publisher): readonly string[] | undefined {
  const { takes, keepsOtherColumns } = describeSink(wanted.sink.table);
  if (takes !== "upsert" || !keepsOtherColumns) return undefined;
  const [before, after] = [current, wanted].map(({ program }) => program.plan.fields.map(({ name }) => name));
  const lost = new Set([...(current.lostColumns ?? []), ...before.filter((name) => !after.includes(name))]);
  return lost.size > 0 ? [...lost] : undefined;
}

/** A new publisher gives such a sink its new shape and all its rows in one commit. */
function isReplacedWhole(current: Publisher, wanted: Publisher): boolean {
  const shapeOf = ({ sink: { table } }: Publisher): string =>
    toJson([
      table.schema,
      table.partitionBy,
      table.distributedBy,
      table.buckets,
      SHAPE_OPTIONS.map((key) => table.options[key]),
    ]);
  return wanted.sink.isTransactional === true && shapeOf(current) !== shapeOf(wanted);
}

/** Whether the new plan can read the old rows, name their keys and take the state, which it must to send only the difference. */
function fitsOldRows(current: Publisher, wanted: Publisher): boolean {
  const keyOf = ({ sink }: Publisher): string => toJson(sink.table.schema.primaryKey?.columns);
  const keepsTypes = wanted.program.plan.fields.every(({ name, type }) =>
    current.program.plan.fields.every((old) => old.name !== name || sameType(old.type, type)),
  );
  const stateOf = ({ program }: Publisher): string =>
    toJson(
      program.physical?.operators.filter(keepsState).map((one) => [one.id, one.state, "fields" in one && one.fields]),
    );
  return keepsTypes && keyOf(current) === keyOf(wanted) && stateOf(current) === stateOf(wanted);
}
