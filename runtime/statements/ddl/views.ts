/** CREATE [OR REPLACE] VIEW and ALTER VIEW. */

import type { AlterView, CreateView } from "../../../core/sql/ast/statement.ts";
import { isMaterialized, type MaterializedTable, type View } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import { checkDependants, dependantsThroughViews } from "../../ddl/changes/dependants.ts";
import { replanMaterialized } from "../../ddl/materialized/materialized.ts";
import { planView } from "../../ddl/tables/views.ts";
import { rebuildAll, withFollowers } from "../../jobs/transitions/followers.ts";
import { newestVersion } from "../../jobs/transitions/versions.ts";
import { newId } from "../../system/ids.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition, rehearseDefinition } from "../context/definitions.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { requireAlterable } from "./alter.ts";
import { claimName, findReplaced, register } from "./create.ts";
import { rename } from "./rename.ts";

export async function createView(context: StatementContext, statement: CreateView): Promise<Outcome> {
  const replaced = statement.orReplace ? findReplaced(context, statement, "view") : undefined;
  const name = replaced?.name ?? claimName(context, statement);
  if (!name) return OK;
  const view = await context.planner.settle(() => planView(context, { id: replaced?.id ?? newId(), name }, statement));
  return replaced && !statement.temporary ? replaceView(context, view) : register(context, view, statement.temporary);
}

export async function alterView(context: StatementContext, { name, change }: AlterView): Promise<Outcome> {
  const current = requireAlterable(context, name, "view");
  if (change.kind === "rename") return rename(context, current, change.to);
  const clauses = { query: change.query, columnNames: [], comment: current.comment, temporary: false };
  return replaceView(context, await context.planner.settle(() => planView(context, current, clauses)));
}

async function replaceView(context: StatementContext, view: View): Promise<Outcome> {
  const record = (commit: Commit): void => recordView(commit, context, view);
  await rehearseDefinition(context, record);
  await commitDefinition(context, record);
  return OK;
}

/** A table over the view is built again only if its plan changes, which it does not for a column that it never reads. */
export function recordView(commit: Commit, context: StatementContext, view: View): void {
  const { catalog } = context;
  checkDependants(context, view);
  const planOf = (table: MaterializedTable): string =>
    toJson(replanMaterialized(context, newestVersion(context, table)).program.plan);
  const tables = dependantsThroughViews(catalog, view.id).filter(isMaterialized);
  const plans = tables.map(planOf);
  withFollowers(context, view, () => {
    catalog.objects.put(view);
    const changed = tables.filter((table, index) => planOf(table) !== plans[index]);
    rebuildAll(
      commit,
      context,
      changed.flatMap(({ id }) => catalog.jobs.refreshing(id)),
      view,
    );
  });
}
