/** `x::type` is Postgres's cast, which rounds where a CAST drops the fraction, and writes a boolean in lower case. */
import { call, castTo } from "../../functions/calls/call.ts";
import type { Cast } from "../../sql/ast/expression.ts";
import { callOf } from "../../sql/grammar/postgres-spellings.ts";
import type { Expr } from "../../types/expression.ts";
import { isInteger, isJsonShaped, isNumeric, isString } from "../../types/sql-type.ts";
import type { Environment } from "./environment.ts";

/** The canonical text says the same in Flink's SQL. */
export function postfixCast(node: Cast, operand: Expr, { expansion }: Environment): Expr {
  const { isPostfix: _, isJson: __, ...cast } = node;
  const { type, span } = node;
  if (isInteger(type) && isNumeric(operand.type) && !isInteger(operand.type)) {
    expansion.replace<object>(node, { ...cast, operand: callOf("ROUND", [node.operand], span) });
    return castTo(call("ROUND", [operand]), type);
  }
  const isLowered = isString(type) && operand.type.kind === "BOOLEAN";
  expansion.replace<object>(node, isLowered ? callOf("LOWER", [cast], span) : cast);
  return isLowered ? call("LOWER", [castTo(operand, type)]) : castTo(operand, type);
}

/**
 * A CAST to STRING takes a VARIANT's text out of its quotes, and spells a collection in Flink's way. Neither is JSON. So a
 * VARIANT that is cast to JSON stays as it is, and any other JSON value becomes its JSON text. Undefined for other casts.
 */
export function jsonCast(node: Cast, operand: Expr, { expansion }: Environment): Expr | undefined {
  const { isPostfix: _, isJson, ...cast } = node;
  const followsJsonCast = isString(node.type) && node.operand.kind === "cast" && node.operand.isJson;
  if (!(isJson || followsJsonCast) || !isJsonShaped(operand.type)) {
    if (isJson && !node.isPostfix) expansion.replace<object>(node, cast);
    return undefined;
  }
  if (isJson && operand.type.kind === "VARIANT") {
    expansion.replace<object>(node, { ...cast, type: operand.type });
    return operand;
  }
  expansion.replace<object>(node, { ...cast, operand: callOf("JSON_STRING", [node.operand], node.span) });
  return castTo(call("JSON_STRING", [operand]), node.type);
}
