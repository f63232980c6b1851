/** From the clauses of a view to its catalog entry. */

import { UserError } from "../../../core/errors.ts";
import type { BindContext } from "../../../core/plan/bind/environment.ts";
import type { CreateView } from "../../../core/sql/ast/statement.ts";
import type { View } from "../../catalog/objects/definitions.ts";
import { bindDefinition } from "../../planner/planner.ts";
import type { Resolver } from "../../planner/resolver.ts";
import type { Identity } from "./tables.ts";

type ViewClauses = Pick<CreateView, "query" | "columnNames" | "comment" | "temporary">;

export function planView(
  { resolver, binding }: { readonly resolver: Resolver; readonly binding: BindContext },
  { id, name }: Identity,
  clauses: ViewClauses,
): View {
  const { query, comment, columnNames: declared } = clauses;
  const { plan, expanded, dependencies } = bindDefinition(query, binding);
  if (!clauses.temporary && resolver.transient.length > 0) {
    throw new UserError(
      `A lasting view cannot read ${resolver.transient[0]}. Make the view TEMPORARY too.`,
      query.span,
    );
  }
  if (declared.length > 0 && declared.length !== plan.fields.length) {
    throw new UserError(
      `The view names ${declared.length} columns, and its query has ${plan.fields.length}.`,
      declared[0].span,
    );
  }
  const twice = declared.find((column, index) => declared.findIndex((other) => other.name === column.name) < index);
  if (twice) throw new UserError(`The column '${twice.name}' is named twice.`, twice.span);
  const columnNames = (declared.length > 0 ? declared : plan.fields).map((column) => column.name);
  return { kind: "view", id, name, comment, query: expanded, columnNames, dependencies: resolver.idsOf(dependencies) };
}
