import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { type CatalogObject, isMaterialized } from "../../catalog/objects/definitions.ts";
import { pathOfId } from "../../catalog/objects/path-ids.ts";
import type { Resolver } from "../../planner/resolver.ts";
import { definitionOf } from "../materialized/definition.ts";

/** Runs work that binds the object's next query, in which each path keeps the columns that it has in the present one. */
export function keepingFileColumns<T>({ files }: Resolver, current: CatalogObject | undefined, work: () => T): T {
  if (!current?.dependencies.some(pathOfId)) return work();
  if (current.kind === "view") return files.succeeding(unparsedQuery(current.query), work);
  return isMaterialized(current) ? files.succeeding(definitionOf(current).query, work) : work();
}
