/** A SQL function's body takes the place of its call, so the plan is the one that the body written out would give. */
import { UserError } from "../../errors.ts";
import { fitTo, volatilityOf } from "../../functions/calls/call.ts";
import { isConverted } from "../../functions/calls/user.ts";
import { boundValue, letting } from "../../functions/operators/binding.ts";
import type { Expression } from "../../sql/ast/expression.ts";
import { canAssign } from "../../types/coercion.ts";
import { type Expr, subexpressions } from "../../types/expression.ts";
import { bareTypeName, type SqlType } from "../../types/sql-type.ts";
import { hasSubquery } from "./calls.ts";
import { Clause, type Environment } from "./environment.ts";
import { oneRow } from "./rows.ts";

export interface Body {
  readonly parameterNames: readonly string[];
  readonly expression: Expression;
  readonly returns: SqlType;
}

/** The arguments already have the types of the parameters. */
export function inline(
  { parameterNames, expression, returns }: Body,
  args: readonly Expr[],
  environment: Environment,
  bind: (node: Expression, clause: Clause) => Expr,
): Expr {
  if (hasSubquery(expression)) {
    throw new UserError(
      "A function cannot have a subquery. Pass its value as an argument, or use a view.",
      expression.span,
    );
  }
  const { space } = environment;
  const bindOver = (values: readonly Expr[]): Expr => {
    const columns = parameterNames.map((name, index) => ({ name, expr: values[index] }));
    const source = { rows: oneRow(space), scope: { ranges: [], columns } };
    const result = bind(expression, new Clause("a function's body", environment, source));
    if (canAssign(result.type, returns) || isConverted(result.type, returns)) {
      return fitTo(result, returns, "the result of a function");
    }
    const types = `returns ${bareTypeName(returns)}, and its body is ${bareTypeName(result.type)}`;
    throw new UserError(`The function ${types}. Add a CAST.`, expression.span);
  };
  const plain = bindOver(args);
  const isDrawnTwice = (arg: Expr): boolean =>
    volatilityOf(arg) === "random" &&
    !subexpressions(plain)
      .filter((part) => part === arg)
      .drop(1)
      .next().done;
  const numbers = args.map((arg) => (isDrawnTwice(arg) ? space.newId() : null));
  if (numbers.every((number) => number === null)) return plain;
  const values = numbers.map((number, index) => (number === null ? args[index] : boundValue(number, args[index].type)));
  return numbers.reduce(
    (body, number, index) => (number === null ? body : letting(number, args[index], body)),
    bindOver(values),
  );
}
