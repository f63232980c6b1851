/** What a plan depends on: each answer that the catalog gave while it was bound. */
import { UserError } from "../../core/errors.ts";
import type { CatalogQuery, CatalogTable, CatalogView } from "../../core/plan/catalog-view.ts";

/** Asks a catalog the same question, and says whether the answer is the same too. */
export type Dependency = (catalog: CatalogView) => boolean;

/** The same catalog, which adds to `dependencies` as it answers. */
export function recording(catalog: CatalogView, dependencies: Dependency[]): CatalogView {
  return {
    database: catalog.database,
    userFunction(name) {
      const signature = catalog.userFunction?.(name);
      dependencies.push((current) => current.userFunction?.(name) === signature);
      return signature;
    },
    resolve(name, options) {
      const object = catalog.resolve(name, options);
      const [definition, own] = apart(object);
      const inside: Dependency[] = [];
      dependencies.push((current) => {
        const [currentDefinition, currentOwn] = apart(current.resolve(name, options));
        // A view that has no catalog of its own has its names resolved, and recorded, in its reader's.
        if (!own !== !currentOwn || !Bun.deepEquals(definition, currentDefinition)) return false;
        return !currentOwn || stillHold(inside, currentOwn);
      });
      return own && object.kind === "view" ? { ...object, catalog: recording(own, inside) } : object;
    },
  };
}

/** A refusal counts as a change. Binding the query again then reports it, with its place in the text. */
export function stillHold(dependencies: readonly Dependency[], catalog: CatalogView): boolean {
  try {
    return dependencies.every((holds) => holds(catalog));
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
}

function apart(object: CatalogTable | CatalogQuery): [definition: object, own: CatalogView | undefined] {
  return object.kind === "table" ? [object, undefined] : [{ ...object, catalog: undefined }, object.catalog];
}
