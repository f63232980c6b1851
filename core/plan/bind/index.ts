/** The binder: from a syntax tree to a typed plan, with Flink's types, nullability and column names. */
import { UserError } from "../../errors.ts";
import type { Query } from "../../sql/ast-query.ts";
import type { BindContext, BoundQuery } from "./environment.ts";
import { finish, newEnvironment } from "./query.ts";

export type { BindContext, BoundQuery } from "./environment.ts";
export { assignTo, bindConstant, bindDelete, bindInsert, bindUpdate } from "./modification.ts";
export { bindSchema } from "./schema.ts";

export function bindQuery(query: Query, context: BindContext): BoundQuery {
  const environment = newEnvironment(context);
  const plan = finish(environment.bindQuery(query, environment), environment);
  const untyped = plan.fields.find(({ type }) => type.kind === "NULL");
  if (untyped) {
    throw new UserError(`Column '${untyped.name}' is a NULL with no type. Write CAST(NULL AS type).`, query.span);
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
