/** USE, SET, RESET and FLUSH. */

import { at, UserError } from "../../../core/errors.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { Option } from "../../../core/sql/ast/query.ts";
import { STRING } from "../../../core/types/sql-type.ts";
import type { Run } from "../../catalog/jobs/history.ts";
import { isReplica, NO_TABLE } from "../../catalog/jobs/replicas.ts";
import { type CatalogObject, fullName, isMaterialized, type Namespace } from "../../catalog/objects/definitions.ts";
import { defaultDatabaseOf } from "../../ddl/outside/default-database.ts";
import { withoutSecrets } from "../../execution/planning/secrets.ts";
import { checkSetting } from "../../options/settings.ts";
import { shownCause } from "../context/causes.ts";
import { type StatementContext, statusesOf } from "../context/context.ts";
import { partsOf, qualifyDatabase, requireObject } from "../context/names.ts";
import { OK, type Outcome, rowsOutcome } from "../context/outcome.ts";

export function useCatalog({ session, resolver, catalog }: StatementContext, name: Name): Outcome {
  const [chosen] = partsOf(name);
  at(name.span, () => resolver.requireCatalog(chosen));
  session.catalog = chosen;
  session.database = defaultDatabaseOf(catalog.objects.catalog(chosen) as Namespace);
  return OK;
}

export function useDatabase(context: StatementContext, name: Name): Outcome {
  const [catalog, database] = qualifyDatabase(context, name);
  at(name.span, () => context.resolver.requireDatabase(catalog, database));
  Object.assign(context.session, { catalog, database });
  return OK;
}

export function set({ session, warn }: StatementContext, option: Option | null): Outcome {
  if (!option)
    return rowsOutcome({ key: STRING, value: STRING }, Object.entries(withoutSecrets(session.settings)).sort());
  const warning = at(option.span, () => checkSetting(option.key, option.value));
  if (warning) warn(warning);
  session.settings = { ...session.settings, [option.key]: option.value };
  return OK;
}

export function reset({ session, defaultSettings }: StatementContext, key: string | null): Outcome {
  const kept = Object.entries(session.settings).filter(([name]) => key !== null && name !== key);
  session.settings = { ...defaultSettings, ...Object.fromEntries(kept) };
  return OK;
}

export async function flush(context: StatementContext, name: Name | null): Promise<Outcome> {
  const tablesUnder = (object: CatalogObject | undefined): string[] => {
    if (!object) return [];
    if (object.kind === "table") return [object.id];
    return object.dependencies.flatMap((id) => tablesUnder(context.catalog.objects.byId(id)));
  };
  await flushTables(context, name ? tablesUnder(requireObject(context, name)) : tablesToFlush(context));
  return OK;
}

/** They are found by their jobs, as one may write a temporary table, which the catalog does not hold. */
export function tablesToFlush({ catalog: { objects, jobs }, access }: StatementContext): string[] {
  const replicas = objects.all().filter(isReplica);
  const ids = [...jobs.all().map(({ tableId }) => tableId), ...replicas.map(({ id }) => id)];
  return ids.filter((id) => id !== NO_TABLE && access.seesTable(id));
}

/** Throws if one of them has failed, or one that it reads. */
export async function flushTables(context: StatementContext, tableIds: readonly string[]): Promise<void> {
  const { objects } = context.catalog;
  const refreshes = takeRefreshes(context, tableIds);
  await context.supervisor.flush(tableIds, context.signal, (tableId, cause) => shownCause(context, tableId, cause));
  for (const [tableId, runIds] of refreshes) checkRefreshes(context, tableId, runIds);
  const statuses = statusesOf(context);
  for (const table of [...new Set(tableIds)].flatMap((id) => objects.byId(id) ?? []).filter(isMaterialized)) {
    const stalls = statuses.stallsOf(table);
    if (stalls) context.warn(`'${table.name[2]}' is not current, as it waits for ${stalls}.`);
  }
}

function takeRefreshes(
  { session: { refreshes } }: StatementContext,
  tableIds: readonly string[],
): [string, string[]][] {
  const taken = [...(refreshes ?? [])].filter(([tableId]) => tableIds.includes(tableId));
  for (const [tableId] of taken) refreshes?.delete(tableId);
  return taken;
}

/** A scheduler must learn that its run has failed, though the table is suspended or another partition's run has succeeded. */
function checkRefreshes(context: StatementContext, tableId: string, runIds: readonly string[]): void {
  const { history, objects } = context.catalog;
  const runs = history.runs(tableId);
  const mends = (later: Run, { scope }: Run): boolean =>
    later.status === "FINISHED" && !later.ticks && (later.scope.length === 0 || Bun.deepEquals(later.scope, scope));
  const failed = runs.find(
    (run, index) =>
      run.status === "FAILED" && runIds.includes(run.id) && !runs.slice(index).some((later) => mends(later, run)),
  );
  if (!failed) return;
  const name = fullName(objects.byId(tableId)?.name ?? []);
  throw new UserError(`The refresh of ${name} failed: ${shownCause(context, tableId, failed.error)}`);
}
