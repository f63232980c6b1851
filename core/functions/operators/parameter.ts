/** A parameter of a plan is a call with no value yet. Its one argument is its position among the plan's values. */
import { type Call, type Expr, literal, subexpressions } from "../../types/expression.ts";
import { INT, type SqlType } from "../../types/sql-type.ts";
import type { InternalFunction } from "../definition.ts";

export const PARAMETER: InternalFunction<"$PARAMETER"> = {
  name: "$PARAMETER",
  compile() {
    throw new Error("A plan must be given the values of its parameters before it runs");
  },
};

export function parameter(position: number, type: SqlType): Call {
  return { kind: "call", name: PARAMETER.name, args: [literal(position, INT)], type };
}

/** Undefined unless the expression is a parameter. */
export function parameterPosition(expr: Expr): number | undefined {
  const position = expr.kind === "call" && expr.name === PARAMETER.name ? expr.args[0] : undefined;
  return position?.kind === "literal" ? Number(position.value) : undefined;
}

export function hasParameters(expr: Expr): boolean {
  return subexpressions(expr).some((part) => parameterPosition(part) !== undefined);
}
