/** The binder: from a syntax tree to a typed plan, with Flink's types, nullability and column names. */

import { bounded } from "../../effort.ts";
import { UserError } from "../../errors.ts";
import type { Query } from "../../sql/ast/query.ts";
import * as assertion from "./assertion.ts";
import type { BindContext, BoundQuery } from "./environment.ts";
import * as functionBody from "./function-body.ts";
import * as modification from "./modification.ts";
import { finish, newEnvironment } from "./query.ts";
import * as schema from "./schema.ts";
import { columnTitle } from "./scope.ts";

export type { BindContext, BoundQuery } from "./environment.ts";
export { assignTo } from "./modification.ts";

export const bindQuery = withinBounds(bindWholeQuery);
export const bindAssertion = withinBounds(assertion.bindAssertion);
export const bindInsert = withinBounds(modification.bindInsert);
export const bindUpdate = withinBounds(modification.bindUpdate);
export const bindDelete = withinBounds(modification.bindDelete);
export const bindConstant = withinBounds(modification.bindConstant);
export const bindFunctionBody = withinBounds(functionBody.bindFunctionBody);
export const bindSchema = withinBounds(schema.bindSchema);

function withinBounds<Args extends unknown[], Bound>(bind: (...args: Args) => Bound): (...args: Args) => Bound {
  return (...args) => bounded(() => bind(...args));
}

function bindWholeQuery(query: Query, context: BindContext): BoundQuery {
  const environment = newEnvironment(context);
  const plan = finish(environment.bindQuery(query, environment), environment);
  const untyped = plan.fields.find(({ type }) => type.kind === "NULL");
  if (untyped && !context.parameterTypes?.includes(undefined)) {
    throw new UserError(
      `Column ${columnTitle(untyped.name)} is a NULL with no type. Write CAST(NULL AS type).`,
      query.span,
    );
  }
  return {
    plan,
    // Only a query that is kept needs it.
    get expanded() {
      return environment.expansion.print(query);
    },
    dependencies: [...environment.dependencies.values()],
  };
}
