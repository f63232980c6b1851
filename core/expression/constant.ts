import type { FunctionContext } from "../functions/definition.ts";
import type { Expr } from "../plan/expression.ts";
import type { Value } from "../types/value.ts";
import { compileExpr } from "./row-function.ts";

/** The value of an expression that reads no column. */
export function evaluateConstant(expr: Expr, context: FunctionContext): Value {
  return compileExpr(expr, context)([]);
}
