/** `x::type` is Postgres's cast, which rounds where a CAST drops the fraction, and writes a boolean in lower case. */
import { call, castTo } from "../../functions/calls/call.ts";
import type { Cast } from "../../sql/ast/expression.ts";
import { callOf } from "../../sql/grammar/postgres-spellings.ts";
import type { Expr } from "../../types/expression.ts";
import { isInteger, isNumeric, isString } from "../../types/sql-type.ts";
import type { Environment } from "./environment.ts";

/** The canonical text says the same in Flink's SQL. */
export function postfixCast(node: Cast, operand: Expr, { expansion }: Environment): Expr {
  const { isPostfix: _, ...cast } = node;
  const { type, span } = node;
  if (isInteger(type) && isNumeric(operand.type) && !isInteger(operand.type)) {
    expansion.replace<object>(node, { ...cast, operand: callOf("ROUND", [node.operand], span) });
    return castTo(call("ROUND", [operand]), type);
  }
  const isLowered = isString(type) && operand.type.kind === "BOOLEAN";
  expansion.replace<object>(node, isLowered ? callOf("LOWER", [cast], span) : cast);
  return isLowered ? call("LOWER", [castTo(operand, type)]) : castTo(operand, type);
}
