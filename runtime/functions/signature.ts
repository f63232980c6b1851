/** What holds for a function's name and types, whether a plug-in or the catalog has it. */
import { UserError } from "../../core/errors.ts";
import { findAggregate } from "../../core/functions/aggregates/registry.ts";
import { findFunction } from "../../core/functions/calls/registry.ts";
import type { UserSignature } from "../../core/functions/calls/user.ts";
import { parseExpression } from "../../core/sql/grammar/parser.ts";
import type { UserForm } from "../../core/types/expression.ts";
import { arrayOf, notNull, rowOf, type SqlType, withNullable } from "../../core/types/sql-type.ts";

/** The name is in lower case. */
export function checkFunctionName(name: string): void {
  if (findFunction(name) || findAggregate(name.toUpperCase())) {
    throw new UserError("A built-in function has that name.");
  }
  // The planner looks names up in plain objects.
  if (!/^[a-z][a-z0-9_]*$/.test(name) || name in Object.prototype) {
    throw new UserError("A name is a letter, followed by letters, digits and underscores.");
  }
  parseExpression(`${name}()`);
}

/** Any argument and any result may be NULL. A table function declares the ROW of its columns. */
export function typesOfCall(
  form: UserForm | undefined,
  parameters: readonly SqlType[],
  declared: SqlType,
): Pick<UserSignature, "parameters" | "returns"> {
  const nullable = (type: SqlType): SqlType => withNullable(type, true);
  if (declared.kind === "ROW" && declared.fields.length === 0) throw new UserError("It needs at least one column.");
  const returns = form === "table" && declared.kind === "ROW" ? arrayOf(notNull(rowOf(declared.fields))) : declared;
  return { parameters: parameters.map(nullable), returns: nullable(returns) };
}
