/** CREATE and ALTER MATERIALIZED TABLE. */

import { UserError } from "../../../core/errors.ts";
import type { AlterMaterializedTable, CreateMaterializedTable } from "../../../core/sql/ast/statement.ts";
import { isLive } from "../../catalog/jobs/job.ts";
import {
  type CatalogObject,
  isMaterialized,
  isStored,
  type MaterializedTable,
} from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { checkDependants } from "../../ddl/changes/dependants.ts";
import { keepingFileColumns } from "../../ddl/changes/file-columns.ts";
import { alteredDefinition } from "../../ddl/materialized/alterations.ts";
import type { PlannedTable } from "../../ddl/materialized/materialized.ts";
import { buildVersion, createVersion, newestVersion } from "../../jobs/transitions/versions.ts";
import { CONVERSION_KEY, differingKeys } from "../../options/settings.ts";
import { newId } from "../../system/ids.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { qualify, requireMaterialized } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { partitionSpec } from "../dml/write.ts";
import { claimName } from "./create.ts";
import { evolve, planVersion } from "./evolve.ts";
import { checkReachable, costVersion, pinStarts } from "./preflight.ts";
import { rebuild, refresh, resume, suspend } from "./refresh.ts";
import { rename } from "./rename.ts";
import { checkKeepsValues } from "./retyping.ts";
import { rollBack } from "./rollback.ts";

/** `alongside` adds to the commit that records a new table. */
export async function createMaterializedTable(
  context: StatementContext,
  statement: CreateMaterializedTable,
  alongside?: (table: MaterializedTable) => void,
): Promise<Outcome> {
  const { definition } = statement;
  const { settings } = context.session;
  const existing = statement.orAlter ? context.catalog.objects.find(qualify(context, statement.name)) : undefined;
  if (existing && isMaterialized(existing)) {
    await evolve(context, existing, definition, settings);
    return OK;
  }
  const name = existing?.name ?? claimName(context, statement);
  if (!name) return OK;
  const planned = await context.planner.settle(() =>
    existing
      ? planConversion(context, existing, statement)
      : planVersion(context, { id: newId(), name }, definition, 1, settings),
  );
  await checkReachable(context, planned);
  const pinned = await costVersion(context, await pinStarts(context, planned));
  await commitDefinition(context, (commit) => {
    if (existing) return recordConversion(commit, context, existing, pinned);
    createVersion(commit, context, pinned);
    alongside?.(pinned.table);
  });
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
    case "rollback":
      return rollBack(context, table);
    case "rename":
      return rename(context, table, change.to);
    default:
      warnOfKeptSettings(context, newest);
      if (change.kind === "modify") await checkKeepsValues(context, table, change.elements);
      await evolve(
        context,
        table,
        await context.planner.settle(() =>
          keepingFileColumns(context.resolver, newest, () => alteredDefinition(context.binding, newest, change)),
        ),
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

/** The session's settings that differ from the table's. One that is at its default shows no wish to change the table. */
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
