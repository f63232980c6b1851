/** DROP of tables, views and functions, with all that belongs to them. */

import { messageOf, UserError } from "../../../core/errors.ts";
import type { Drop } from "../../../core/sql/ast/statement.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { isInsert, isLive, type Job, type KeepingJob, shownIdOf } from "../../catalog/jobs/job.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import {
  type CatalogObject,
  fullName,
  isMaterialized,
  isStored,
  kindOf,
  type MaterializedTable,
} from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { hasConnector } from "../../connectors/registry.ts";
import { DependantsError } from "../../ddl/changes/dependants.ts";
import { editOutside, isInOutsideCatalog } from "../../ddl/outside/outside-tables.ts";
import { endJob, removeJob } from "../../jobs/transitions/job-records.ts";
import { changeRights } from "../../jobs/transitions/job-rights.ts";
import { sinkTableOf } from "../../options/connector-table.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { filedAs, qualify, requireKind } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { awaitRemoteStop } from "./remote-stop.ts";
import { awaitSlotRelease } from "./replicas.ts";

export async function dropObject(context: StatementContext, statement: Drop): Promise<Outcome> {
  const noun = statement.object === "materializedTable" ? "materialized table" : statement.object;
  const name = qualify(context, filedAs(noun, statement.name));
  const { span } = statement.name;
  const temporary = context.session.temporary.get(fullName(name));
  if (statement.ifExists && !(statement.temporary ? temporary : context.resolver.find(name))) return OK;
  const object = requireKind(context, statement.name, noun, "DROP");
  if (statement.temporary !== (temporary !== undefined)) {
    const advice = temporary ? "temporary. Use DROP TEMPORARY" : "not temporary. Leave TEMPORARY out";
    throw new UserError(`The ${noun} '${name[2]}' is ${advice}.`, span);
  }
  if (temporary) context.session.temporary.delete(fullName(name));
  else await dropAll(context, [object], statement.cascade);
  if (object.kind === "table" && object.outside?.yields && !object.outside.isGone) {
    context.warn(`The topic '${name[2]}' stays, and so is still listed. Kafka's own tools delete it.`);
  }
  return OK;
}

interface DropOptions {
  /** It joins the same commit. */
  readonly andThen?: (commit: Commit) => void;
  /** The outside catalog that keeps its tables, which mtbin only forgets. */
  readonly spared?: string;
}

/** Refuses if anything else depends on the objects, unless it may go too. */
export async function dropAll(
  context: StatementContext,
  objects: readonly CatalogObject[],
  cascade: boolean,
  { andThen, spared }: DropOptions = {},
): Promise<void> {
  const { catalog, storage, supervisor } = context;
  const { doomed, record } = planDrop(context, objects, cascade ? null : "Add CASCADE to drop what depends on it too.");
  const change = (commit: Commit): void => {
    record(commit);
    andThen?.(commit);
  };
  // Only before the commit is the catalog still there to say which tables are its own.
  const unspared = new Set(doomed.filter((one) => one.name[0] !== spared || !isInOutsideCatalog(catalog, one)));
  await dropOutside(context, [...unspared]);
  await catalog.freeing(() => commitDefinition(context, change));
  for (const object of doomed) {
    await supervisor.forgetFailure(object.id);
    await awaitRemoteStop(context, object.id);
    if (isStored(object)) storage.removeEmptyFolders(object.layout.directory);
    if (isMaterialized(object) && hasConnector(object.options) && unspared.has(object))
      await dropDestination(context, object);
  }
  await awaitSlotRelease(context, doomed);
}

/** What depends on the objects is refused with the advice, or if there is none goes too. */
export function planDrop(
  context: StatementContext,
  objects: readonly CatalogObject[],
  advice: string | null,
): { doomed: CatalogObject[]; record: (commit: Commit) => void } {
  const { catalog, storage } = context;
  const doomed = new Map(objects.map((object) => [object.id, object]));
  const readers = new Map<string, Job>();
  for (const object of doomed.values()) {
    const users =
      object.kind === "function"
        ? catalog.jobs.inserts().filter((job) => job.calls?.includes(object.id))
        : catalog.jobs.reading(object.id);
    const jobs = users.filter((job) => !doomed.has(job.tableId));
    // A table also depends on what only its coming version reads.
    const evolving = catalog.jobs
      .builders()
      .flatMap(({ next }) => (next.dependencies.includes(object.id) ? [next] : []));
    const dependants = [...catalog.objects.dependantsOf(object.id), ...evolving].filter(({ id }) => !doomed.has(id));
    const inserts = jobs.filter((job) => isInsert(job) && isLive(job));
    // Its rows do not come from the function, and could not be made again.
    const plain = dependants.filter((one) => object.kind === "function" && kindOf(one) === "table");
    refuseIfUsed(object, plain, [], "Drop the computed column or the watermark that calls it first.");
    if (advice) refuseIfUsed(object, dependants, inserts, advice);
    for (const dependant of dependants) doomed.set(dependant.id, catalog.objects.byId(dependant.id) ?? dependant);
    for (const job of inserts) readers.set(job.id, job);
  }

  const needsDoomed = ({ tableId, previous, program }: KeepingJob): boolean =>
    [tableId, ...previous.dependencies, ...inputsOf(program)].some((id) => doomed.has(id));
  for (const { tableId, previous } of catalog.jobs.keepers().filter(needsDoomed)) {
    if (doomed.has(tableId) || !context.access.seesTable(tableId)) continue;
    context.warn(`'${previous.name[2]}' can no longer be rolled back, as its previous version needs what is dropped.`);
  }
  const remove = (commit: Commit): void => {
    for (const keeper of catalog.jobs.keepers().filter(needsDoomed)) removeJob(commit, context, keeper);
    for (const job of readers.values()) endJob(commit, context, job, "CANCELED");
    for (const { id } of doomed.values()) for (const job of catalog.jobs.writing(id)) removeJob(commit, context, job);
    for (const { id } of doomed.values()) {
      storage.drop(commit, id);
      catalog.history.removeRuns(id);
      catalog.objects.remove(id);
    }
    catalog.skipped.forgetDropped();
  };
  // The grants on a view go with it, and a job that read it does not.
  const record = (commit: Commit): void => void changeRights(commit, context, () => remove(commit));
  return { doomed: [...doomed.values()], record };
}

/** This comes first, as a record that is left behind goes by itself, whereas a table would come back. */
async function dropOutside(context: StatementContext, objects: readonly CatalogObject[]): Promise<void> {
  const tables = objects
    .filter((object) => object.kind === "table")
    .filter(({ outside }) => outside && !outside.isGone);
  for (const table of tables)
    await editOutside(context, table.name[0], (editor) => editor.checkDrop?.(sinkTableOf(table)));
  for (const table of tables)
    await editOutside(context, table.name[0], (editor) => editor.dropTable(sinkTableOf(table)));
}

async function dropDestination({ workers, settings, warn }: StatementContext, table: MaterializedTable): Promise<void> {
  try {
    await workers.quick.call("dropSink", { table: sinkTableOf(table), ...semanticsOf(settings) });
  } catch (error) {
    warn(`The table '${table.name[2]}' is dropped, but what it published remains: ${messageOf(error)}`);
  }
}

function refuseIfUsed(
  object: CatalogObject,
  dependants: readonly CatalogObject[],
  inserts: readonly Job[],
  advice: string,
): void {
  const users = [
    ...new Set(dependants.map((dependant) => `the ${kindOf(dependant)} ${fullName(dependant.name)}`)),
    ...inserts.map((job) => `the job '${shownIdOf(job)}' (${job.name})`),
  ];
  if (users.length === 0) return;
  throw new DependantsError(
    `Cannot drop '${object.name[2]}': it is ${object.kind === "function" ? "used" : "read"} by ${users.join(", ")}. ${advice}`,
  );
}
