/** What a plan depends on: each answer that the catalog gave while it was bound. */
import { UserError } from "../../core/errors.ts";
import type { UserSignature } from "../../core/functions/calls/user.ts";
import type { CatalogQuery, CatalogTable, CatalogView } from "../../core/plan/catalog-view.ts";

/** It is plain data. A closure would keep the first caller's resolver alive, and with it that caller's session and values. */
export type Dependency =
  | { readonly kind: "function"; readonly name: readonly string[]; readonly signature: UserSignature | undefined }
  | {
      readonly kind: "object";
      readonly request: Parameters<CatalogView["resolve"]>;
      readonly definition: object;
      /** Set for a view with a catalog of its own. Any other has its names resolved, and recorded, in its reader's. */
      readonly inside: readonly Dependency[] | undefined;
    };

/** The same catalog, which adds to `dependencies` as it answers. */
export function recording(catalog: CatalogView, dependencies: Dependency[]): CatalogView {
  return {
    database: catalog.database,
    userFunction(name) {
      const signature = catalog.userFunction?.(name);
      dependencies.push({ kind: "function", name, signature });
      return signature;
    },
    resolve(...request) {
      const object = catalog.resolve(...request);
      const [definition, own] = apart(object);
      const inside: Dependency[] = [];
      dependencies.push({ kind: "object", request, definition, inside: own && inside });
      return own && object.kind === "view" ? { ...object, catalog: recording(own, inside) } : object;
    },
  };
}

/** A refusal counts as a change. Binding the query again then reports it, with its place in the text. */
export function stillHold(dependencies: readonly Dependency[], catalog: CatalogView): boolean {
  try {
    return dependencies.every((dependency) => holds(dependency, catalog));
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
}

function holds(dependency: Dependency, catalog: CatalogView): boolean {
  if (dependency.kind === "function")
    return Bun.deepEquals(catalog.userFunction?.(dependency.name), dependency.signature);
  // Only the files can tell what their columns are now.
  if ("path" in dependency.request[0]) return false;
  const [definition, own] = apart(catalog.resolve(...dependency.request));
  if (!Bun.deepEquals(definition, dependency.definition)) return false;
  return own && dependency.inside ? stillHold(dependency.inside, own) : !own && !dependency.inside;
}

function apart(object: CatalogTable | CatalogQuery): [definition: object, own: CatalogView | undefined] {
  return object.kind === "table" ? [object, undefined] : [{ ...object, catalog: undefined }, object.catalog];
}
