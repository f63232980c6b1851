/** The body of CREATE FUNCTION … LANGUAGE SQL, checked against its parameters and its result. */
import type { Expression } from "../../sql/ast/expression.ts";
import { columnRef } from "../../types/expression.ts";
import type { Field, SqlType } from "../../types/sql-type.ts";
import type { BindContext, BoundQuery } from "./environment.ts";
import { bindExpression } from "./expressions.ts";
import { inline } from "./inlining.ts";
import { newEnvironment } from "./query.ts";

/** The expression is kept as text, so it can hold no placeholder. */
export function bindFunctionBody(
  { parameters, returns }: { readonly parameters: readonly Field[]; readonly returns: SqlType },
  expression: Expression,
  context: BindContext,
): Omit<BoundQuery, "plan"> {
  const environment = newEnvironment({ ...context, params: [] });
  const args = parameters.map(({ type }) => columnRef(environment.space.newId(), type));
  inline(
    { parameterNames: parameters.map(({ name }) => name), expression, returns },
    args,
    environment,
    bindExpression,
  );
  return {
    expanded: environment.expansion.printExpression(expression),
    dependencies: [...environment.dependencies.values()],
  };
}
