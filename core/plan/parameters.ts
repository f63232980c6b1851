/**
 * A generic plan has parameters in the place of some constants, so it is bound and optimized once for all their values.
 * Each execution puts its own values in, so what runs has only literals, which readers use to skip files and find keys.
 */
import { UserError } from "../errors.ts";
import { foldConstant } from "../expression/constant.ts";
import { meetAs } from "../functions/calls/call.ts";
import { parameterPosition } from "../functions/operators/parameter.ts";
import { type Expr, type Literal, subexpressions } from "../types/expression.ts";
import type { Semantics } from "../types/semantics.ts";
import { isString, type SqlType } from "../types/sql-type.ts";
import { nodesOf, type Plan } from "./nodes/plan.ts";
import { exprsOf } from "./traverse.ts";

/** Every expression in the plan, and all those inside them. */
export function expressionsIn(plan: Plan): IteratorObject<Expr> {
  return nodesOf(plan).flatMap(exprsOf).flatMap(subexpressions);
}

/** The types of the plan's parameters, by position. */
export function parametersOf(plan: Plan): Map<number, SqlType> {
  const types = new Map<number, SqlType>();
  for (const expr of expressionsIn(plan)) {
    const position = parameterPosition(expr);
    if (position !== undefined) types.set(position, expr.type);
  }
  return types;
}

/** Converts a value as a comparison in that type would. Undefined if that fails, as the error must wait for a row. */
export function comparedAs(value: Literal, type: SqlType, semantics: Semantics): Literal | undefined {
  if (isString(value.type) && isString(type)) return value;
  try {
    const constant = foldConstant(meetAs(value, type), semantics);
    return constant?.value === null ? undefined : constant;
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

export function withValues(expr: Expr, values: readonly Literal[]): Expr {
  if (expr.kind !== "call") return expr;
  const position = parameterPosition(expr);
  if (position !== undefined) return values[position];
  return { ...expr, args: expr.args.map((arg) => withValues(arg, values)) };
}
