/** Binding text that the catalog holds: a view's query, a computed column, or the body of a function. */
import { type Span, UserError } from "../../errors.ts";
import { filedName, type UserSignature } from "../../functions/calls/user.ts";
import type { CatalogView } from "../catalog-view.ts";
import type { Environment } from "./environment.ts";
import { Expansion } from "./expansion.ts";

/** Stored text has offsets of its own, so its errors point at the place that refers to it. */
export function withinDefinition<T>(owner: string, span: Span, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof UserError) throw new UserError(`In ${owner}: ${error.message}`, span, { cause: error });
    throw error;
  }
}

/** Stored text sees nothing of the statement that uses it, and adds nothing to its canonical form. */
export function detached(environment: Environment, callees?: readonly UserSignature[]): Environment {
  const { context } = environment;
  return {
    ...environment,
    context: callees ? { ...context, catalog: withCallees(context.catalog, callees) } : context,
    expansion: new Expansion(),
    dependencies: new Map(),
    named: new Map(),
    outer: null,
  };
}

function withCallees(catalog: CatalogView, callees: readonly UserSignature[]): CatalogView {
  return {
    database: catalog.database,
    resolve: (...request) => catalog.resolve(...request),
    userFunction(parts) {
      if (parts.length < 3) return catalog.userFunction?.(parts);
      const wanted = JSON.stringify(parts.with(2, filedName(parts[2])));
      return callees.find(({ object }) => JSON.stringify(object) === wanted);
    },
  };
}
