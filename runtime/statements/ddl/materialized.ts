/** CREATE and ALTER MATERIALIZED TABLE. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { Option } from "../../../core/sql/ast/query.ts";
import type { AlterMaterializedTable, CreateMaterializedTable } from "../../../core/sql/ast/statement.ts";
import { mapOf, STRING } from "../../../core/types/sql-type.ts";
import type { PartitionSpec, Run } from "../../catalog/history.ts";
import { isLive, type Job, keepsSuspended, resumed } from "../../catalog/job.ts";
import {
  type CatalogObject,
  isMaterialized,
  isStored,
  kindOf,
  type MaterializedTable,
} from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { checkTableFolder } from "../../ddl/changes/folder-checks.ts";
import { alteredDefinition } from "../../ddl/materialized/alterations.ts";
import { type PlannedTable, replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { atOption, optionsOf } from "../../ddl/tables/clauses.ts";
import { requestedRun } from "../../jobs/full/requested-runs.ts";
import { acceptingEdit, SAME_RESULTS_KEY } from "../../jobs/transitions/edited-functions.ts";
import { newRun } from "../../jobs/transitions/job-records.ts";
import { buildVersion, createVersion, newestVersion } from "../../jobs/transitions/versions.ts";
import { describeSink, hinted } from "../../options/connector-table.ts";
import { runsOnFlink } from "../../options/engine.ts";
import { CONVERSION_KEY, differingKeys } from "../../options/settings.ts";
import { newId } from "../../system/ids.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { qualify, requireObject } from "../context/names.ts";
import { OK, type Outcome, rowsOutcome } from "../context/outcome.ts";
import { partitionSpec } from "../dml/write.ts";
import { claimName } from "./create.ts";
import { checkReplaceable, evolve, planVersion } from "./evolve.ts";
import { checkReachable, checkReplayable, pinStarts } from "./preflight.ts";
import { awaitRemoteStop } from "./remote-stop.ts";
import { rename } from "./rename.ts";
import { checkKeepsValues } from "./retyping.ts";

export function requireMaterialized(context: StatementContext, name: Name): MaterializedTable {
  const object = requireObject(context, name, "materialized table");
  if (isMaterialized(object)) return object;
  throw new UserError(`'${object.name[2]}' is a ${kindOf(object)}, not a materialized table.`, name.span);
}

export async function createMaterializedTable(
  context: StatementContext,
  statement: CreateMaterializedTable,
): Promise<Outcome> {
  const { definition } = statement;
  const { settings } = context.session;
  const existing = statement.orAlter ? context.catalog.objects.find(qualify(context, statement.name)) : undefined;
  if (existing) {
    if (isMaterialized(existing)) await evolve(context, existing, definition, settings);
    else await convert(context, existing, statement);
    return OK;
  }
  const name = claimName(context, statement);
  if (!name) return OK;
  const planned = await context.planner.settle(() =>
    planVersion(context, { id: newId(), name }, definition, 1, settings),
  );
  await checkReachable(context, planned);
  const pinned = await pinStarts(context, planned);
  await commitDefinition(context, (commit) => createVersion(commit, context, pinned));
  return OK;
}

export async function alterMaterializedTable(
  context: StatementContext,
  statement: AlterMaterializedTable,
): Promise<Outcome> {
  if (statement.ifExists && !context.resolver.find(qualify(context, statement.name))) return OK;
  const table = requireMaterialized(context, statement.name);
  const newest = newestVersion(context, table);
  const { change } = statement;
  switch (change.kind) {
    case "suspend":
      return suspend(context, table);
    case "resume":
      warnOfKeptSettings(context, newest);
      return resume(context, table, change.options);
    case "refresh":
      return refresh(context, table, partitionSpec(context, newest, change.partition));
    case "rebuild":
      await rebuild(context, table, "EVOLUTION", newSettings(context, newest));
      return OK;
    case "rename":
      return rename(context, table, change.to);
    default:
      warnOfKeptSettings(context, newest);
      if (change.kind === "modify") await checkKeepsValues(context, table, change.elements);
      await evolve(
        context,
        table,
        await context.planner.settle(() => alteredDefinition(context.binding, newest, change)),
        newest.materialization.settings,
      );
      return OK;
  }
}

/** What CREATE OR ALTER would make of a plain table, or why it cannot. */
export function planConversion(
  context: StatementContext,
  object: CatalogObject,
  { name, definition }: CreateMaterializedTable,
): PlannedTable {
  if (object.kind === "view") {
    throw new UserError(`'${object.name[2]}' is a view, which cannot become a materialized table.`, name.span);
  }
  if (!context.settings.convertsTables) {
    throw new UserError(
      `'${object.name[2]}' is a plain table. To replace its rows with a query's for good, SET '${CONVERSION_KEY}' = 'true'.`,
      name.span,
    );
  }
  const writer = context.catalog.jobs.writing(object.id).find(isLive);
  if (writer) throw new UserError(`The job '${writer.id}' writes to '${object.name[2]}'. Stop it first.`, name.span);
  const planned = planVersion(context, object, definition, 1, context.session.settings);
  checkDependants(context, planned.table);
  return planned;
}

async function convert(
  context: StatementContext,
  object: CatalogObject,
  statement: CreateMaterializedTable,
): Promise<void> {
  const planned = await context.planner.settle(() => planConversion(context, object, statement));
  await checkReachable(context, planned);
  const pinned = await pinStarts(context, planned);
  await commitDefinition(context, (commit) => recordConversion(commit, context, object, pinned));
}

export function recordConversion(
  commit: Commit,
  context: StatementContext,
  object: CatalogObject,
  planned: PlannedTable,
): void {
  if (isStored(object)) {
    // Its rows go on being served until the query's are built.
    const { materialization, dependencies } = planned.table;
    context.catalog.objects.put({ ...object, materialization, dependencies });
    buildVersion(commit, context, planned, "INITIAL");
  } else {
    createVersion(commit, context, planned);
  }
}

/** What the session has SET that the table runs without. What the session has left alone is no wish to change it. */
function newSettings({ session, defaultSettings }: StatementContext, { materialization }: MaterializedTable): Options {
  const differing = differingKeys(materialization.settings, session.settings);
  const isSet = ([key, value]: [string, string]): boolean => differing.includes(key) && value !== defaultSettings[key];
  return Object.fromEntries(Object.entries(session.settings).filter(isSet));
}

function warnOfKeptSettings(context: StatementContext, table: MaterializedTable): void {
  for (const key of Object.keys(newSettings(context, table))) {
    context.warn(`'${table.name[2]}' keeps its own '${key}'. REBUILD or CREATE OR ALTER gives it the session's.`);
  }
}

async function rebuild(
  context: StatementContext,
  table: MaterializedTable,
  kind: Run["kind"],
  settings: Options = {},
): Promise<Run> {
  const { materialization, ...newest } = newestVersion(context, table);
  const resettled = { ...materialization, settings: { ...materialization.settings, ...settings } };
  const planned = await context.planner.settle(() => {
    const replanned = replanMaterialized(context, { ...newest, materialization: resettled });
    if (Object.keys(settings).length > 0) checkDependants(context, replanned.table);
    checkReplaceable(context, table, replanned.table);
    return replanned;
  });
  for (const [key, value] of Object.entries(settings)) {
    context.warn(`'${table.name[2]}' is rebuilt under the session's '${key}' = '${value}', and keeps it.`);
  }
  await checkReachable(context, planned);
  await checkReplayable(context, planned);
  await context.supervisor.forgetFailure(table.id);
  return commitDefinition(context, (commit) => buildVersion(commit, context, planned, kind));
}

/** What has been committed is still published. */
async function suspend(context: StatementContext, table: MaterializedTable): Promise<Outcome> {
  const { jobs } = context.catalog;
  const active = (): string[] =>
    jobs.refreshing(table.id).flatMap(({ id, status }) => (status === "RUNNING" || status === "FAILED" ? [id] : []));
  if (active().length === 0) {
    const state = jobs.hasCompleted(table.id) ? "has completed, as its sources have ended" : "is already suspended";
    context.warn(`The materialized table '${table.name[2]}' ${state}.`);
  }
  const change = (): void => {
    for (const id of active()) jobs.setStatus(id, "SUSPENDED", jobs.byId(id)?.error);
  };
  await commitDefinition(context, change, active());
  await awaitRemoteStop(context, table.id);
  return OK;
}

async function resume(
  context: StatementContext,
  table: MaterializedTable,
  options: readonly Option[],
): Promise<Outcome> {
  const { jobs, history, functions } = context.catalog;
  const given = optionsOf(options);
  const { "scan.skip-failed": _, [SAME_RESULTS_KEY]: __, ...hints } = given;
  const isOn = (key: string): boolean => atOption(options, () => new OptionReader(given).boolean(key)) ?? false;
  const [skipsFailed, hasSameResults] = [isOn("scan.skip-failed"), isOn(SAME_RESULTS_KEY)];
  const publisher = jobs.publishing(table.id).at(-1);
  if (runsOnFlink(table) && options.length > 0) {
    throw new UserError(
      "A table on Flink is resumed as it is defined. Change an option with ALTER … SET.",
      options[0].span,
    );
  }
  const sink = publisher && { ...publisher.sink, hints };
  if (sink) {
    atOption(options, () => describeSink(hinted(sink))).warnings.forEach(context.warn);
    const { program } = jobs.refreshing(table.id)[0];
    if (hints.path && hints.path !== publisher.sink.hints.path) {
      const checkContents = checkTableFolder(context, { table, program }, hints.path);
      await checkContents();
    }
  } else {
    for (const key of Object.keys(hints)) {
      context.warn(`The option '${key}' has no effect: mtbin stores this table, as Parquet.`);
    }
  }

  const haltedNow = (): Job[] => jobs.writing(table.id).filter((job) => job.status === "FAILED" || keepsSuspended(job));
  const halted = haltedNow();
  if (halted.length === 0) {
    context.warn(`The materialized table '${table.name[2]}' is not suspended, so it is already resumed.`);
  }
  if (skipsFailed && halted.every(({ mode, error }) => mode === "FULL" || error === null)) {
    context.warn("The option 'scan.skip-failed' has no effect: it is for a CONTINUOUS table that has failed.");
  }
  const accepted = (job: Job): Job | undefined => (hasSameResults ? acceptingEdit(job, functions) : undefined);
  if (hasSameResults && !halted.some(accepted)) {
    context.warn(`The option '${SAME_RESULTS_KEY}' has no effect: the table does not wait over an edited function.`);
  }
  const restart = publisher ? [publisher.id] : [];
  const change = (commit: Commit): void => {
    const current = jobs.publishing(table.id).find(({ id }) => id === publisher?.id);
    if (current && sink) jobs.put({ ...current, sink });
    // A rebuild that ends meanwhile hands the suspension on to another job.
    for (const job of haltedNow()) {
      restart.push(job.id);
      jobs.put(resumed(accepted(job) ?? job));
      if (job.error === null) continue;
      if (job.mode === "FULL") history.putRun(newRun(job, "MANUAL", commit.timeMs));
      else if (skipsFailed) jobs.setProgress(job.id, { ...job.progress, skipsFailed });
    }
  };
  await context.supervisor.forgetFailure(table.id);
  await commitDefinition(context, change, restart);
  return OK;
}

/** A CONTINUOUS table is built again beside itself, whole: its state cannot be cut along its partitions. */
async function refresh(context: StatementContext, table: MaterializedTable, scope: PartitionSpec): Promise<Outcome> {
  const { catalog, supervisor } = context;
  const newest = catalog.jobs.refreshing(table.id).at(-1);
  let run: Run;
  if (newest?.mode === "FULL") {
    run = requestedRun(newest, context.machine.clock.nowMs(), scope, undefined);
    await supervisor.forgetFailure(table.id);
    await catalog.commit(() => catalog.history.putRun(run));
    supervisor.refresherOf(newest.id)?.wake();
  } else {
    run = await rebuild(context, table, "MANUAL");
  }
  return rowsOutcome({ "job id": STRING, "cluster info": mapOf(STRING, STRING) }, [
    [run.id, [["execution.target", runsOnFlink(newestVersion(context, table)) ? "remote" : "local"]]],
  ]);
}
