/**
 * The body of a SQL function takes the place of its call, so a plan spells it out, and so may an error. A grant on what
 * calls a function is no grant to read it.
 */
import type { Access } from "../../access/access.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { functionIdsOf } from "../../ddl/tables/functions.ts";
import { Resolver } from "../../planner/resolver.ts";

/** Whether a query that names these objects holds the body of a function that the caller may not see. */
export function inlinesHiddenFunction(
  { access, catalog }: { readonly access: Access; readonly catalog: Catalog },
  namedIds: Iterable<string>,
): boolean {
  if (access.isAdmin) return false;
  const reached = new Set(namedIds);
  for (const id of reached) {
    const object = catalog.objects.byId(id);
    if (!object) continue;
    if (object.kind === "function" && object.body.language === "SQL" && !access.sees(object)) return true;
    // Reading a materialized table does not run its query.
    const inner = object.kind === "table" ? functionIdsOf(Resolver.over(catalog), object.schema) : object.dependencies;
    for (const next of inner) reached.add(next);
  }
  return false;
}
