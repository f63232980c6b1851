/** CREATE [OR REPLACE] VIEW and ALTER VIEW. */

import type { AlterView, CreateView } from "../../../core/sql/ast/statement.ts";
import { isMaterialized, type MaterializedTable, type Routine, type View } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import { checkDependants, dependantsThroughViews } from "../../ddl/changes/dependants.ts";
import { runsAsDefined } from "../../ddl/changes/evolution.ts";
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
  return replaced && !statement.temporary
    ? replaceInlined(context, view)
    : register(context, view, statement.temporary);
}

export async function alterView(context: StatementContext, { name, change }: AlterView): Promise<Outcome> {
  const current = requireAlterable(context, name, "view");
  if (change.kind === "rename") return rename(context, current, change.to);
  const clauses = { query: change.query, columnNames: [], comment: current.comment, temporary: false };
  return replaceInlined(context, await context.planner.settle(() => planView(context, current, clauses)));
}

/** Views and functions become part of the plans that name them, so they are replaced alike. */
export async function replaceInlined(context: StatementContext, object: View | Routine): Promise<Outcome> {
  const record = (commit: Commit): void => recordInlined(commit, context, object);
  await rehearseDefinition(context, record);
  await commitDefinition(context, record);
  return OK;
}

/** A table that uses it is built again only if its plan changes, which it does not for a column that it never reads. */
export function recordInlined(commit: Commit, context: StatementContext, object: View | Routine): void {
  const { catalog } = context;
  checkDependants(context, object);
  const planOf = (table: MaterializedTable): string =>
    toJson(replanMaterialized(context, newestVersion(context, table)).program.plan);
  const tables = dependantsThroughViews(catalog, object.id).filter(isMaterialized);
  const plans = tables.map(planOf);
  withFollowers(context, object, () => {
    catalog.objects.put(object);
    // A ROLLBACK may have left a table running the very plan that this gives it.
    const isReunited = (table: MaterializedTable): boolean => {
      const [job, builder] = catalog.jobs.refreshing(table.id);
      if (!job.predatesReplacement || builder || !runsAsDefined(context, table, job)) return false;
      catalog.jobs.put({ ...job, predatesReplacement: false });
      return true;
    };
    const changed = tables.filter((table, index) => planOf(table) !== plans[index] && !isReunited(table));
    rebuildAll(
      commit,
      context,
      changed.flatMap(({ id }) => catalog.jobs.refreshing(id)),
      object,
    );
  });
}
