/**
 * An error may quote the row that caused it. A grant on a view or a materialized table is no grant on its sources, so
 * the cause is shown only to a caller who may read those too. It may also quote an expression, and so the body of a function.
 */

import { stemsFrom, UserError } from "../../../core/errors.ts";
import { LimitError } from "../../../core/limits.ts";
import type { Access } from "../../access/access.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { inputsOf } from "../../catalog/jobs/program.ts";
import { isReplica, ReplicaError } from "../../catalog/jobs/replicas.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import type { Resolver } from "../../planner/resolver.ts";
import type { Log } from "../../system/log.ts";
import { comesFromTask } from "../../workers/worker.ts";
import { inlinesHiddenFunction } from "./hidden-functions.ts";

export const WITHHELD = "The cause is withheld, as it may quote a source that you may not read. An admin can see it.";

interface Caller {
  readonly access: Access;
  readonly catalog: Catalog;
}

/** What the caller is shown of a text about the input of the jobs that write this table. */
export function shownCause<Text extends string | null | undefined>(
  caller: Caller,
  tableId: string,
  cause: Text,
): Text | string {
  return !cause || maySeeInput(caller, tableId) ? cause : WITHHELD;
}

/** `formerIds` are other tables that the text may quote. Nobody has a grant on one that has been dropped. */
export function maySeeInput(caller: Caller, tableId: string, formerIds: readonly string[] = []): boolean {
  if (caller.access.isAdmin) return true;
  const { jobs, objects } = caller.catalog;
  const inputs = jobs.writing(tableId).flatMap(({ program }) => inputsOf(program));
  const table = objects.byId(tableId);
  const own = isReplica(table) ? [tableId] : [];
  return (
    formerIds.every((id) => objects.byId(id)) &&
    mayRead(caller, [...inputs, ...own, ...formerIds]) &&
    !inlinesHiddenFunction(caller, table?.dependencies ?? [])
  );
}

/** What the caller is shown of an error in their own statement. The log gets what they are not. */
export function shownError(
  caller: Caller & { readonly resolver: Resolver; readonly log: Log },
  error: unknown,
): unknown {
  const mayQuoteRows =
    error instanceof UserError &&
    (comesFromTask(error) || stemsFrom(error, ReplicaError)) &&
    !stemsFrom(error, LimitError);
  if (!mayQuoteRows) return error;
  const { readTableIds, checkedIds } = caller.resolver;
  const mayReadRows = mayRead(caller, readTableIds);
  if (mayReadRows && !inlinesHiddenFunction(caller, checkedIds)) return error;
  caller.log("warning", `A query of the user '${caller.access.user}' failed: ${error.message}`);
  return new UserError(`The query failed${mayReadRows ? "" : " on the rows of a view"}. ${WITHHELD}`);
}

function mayRead({ access, catalog }: Caller, tableIds: Iterable<string>): boolean {
  return [...tableIds].every((id) => {
    const table = catalog.objects.byId(id);
    return table ? access.has("SELECT", table) : access.isAdmin || pathOfId(id) === undefined;
  });
}
