/**
 * The `?` of a statement. In a script, one stands for the literal that spells its value, and has that literal's type.
 * In a prepared statement it has a type of its own, which is known before any value is.
 */

import { type Span, UserError } from "../../errors.ts";
import { fitTo } from "../../functions/calls/call.ts";
import { parameter, parameterPosition } from "../../functions/operators/parameter.ts";
import type { Expression, Parameter } from "../../sql/ast/expression.ts";
import { canAssign } from "../../types/coercion.ts";
import type { Expr } from "../../types/expression.ts";
import {
  BIGINT,
  BYTES,
  bareTypeName,
  isBinary,
  isInteger,
  isNumeric,
  isString,
  NULL_TYPE,
  type SqlType,
  STRING,
  typeName,
  withNullable,
} from "../../types/sql-type.ts";
import type { Plan } from "../nodes/plan.ts";
import { expressionsIn } from "../parameters.ts";

export interface Placeholders {
  /** The JSON values of the script's placeholders. A statement that is being prepared has none yet. */
  readonly params?: readonly unknown[];
  /** Set for a prepared statement. One that is missing is still to be inferred. */
  readonly parameterTypes?: readonly (SqlType | undefined)[];
}

/** The calls by which the binder gives an expression the type that its place needs. */
const CONVERSIONS = ["CAST", "$FIT", "$MEET"];

export function isBeingPrepared({ params, parameterTypes }: Placeholders): boolean {
  return parameterTypes !== undefined && params === undefined;
}

/** `bindValue` binds the syntax that spells the value. */
export function bindPlaceholder(node: Parameter, context: Placeholders, bindValue: (value: Expression) => Expr): Expr {
  const type = context.parameterTypes?.[node.index];
  if (isBeingPrepared(context)) return parameter(node.index, type ?? NULL_TYPE);
  const value = bindValue(placeholderValue(node, context));
  // The cast hides the literal from the rest of binding, so that the result has the columns that were described.
  return type ? { kind: "call", name: "CAST", args: [asParameter(value, node.index, type)], type } : value;
}

export function placeholderValue({ index, span }: Omit<Parameter, "kind">, { params = [] }: Placeholders): Expression {
  if (index >= params.length) {
    throw new UserError(`Placeholder ${index + 1} has no value: "params" holds ${params.length}.`, span);
  }
  return spelled(params[index], span);
}

/** Converts a value as INSERT would for a column of the parameter's type, except that text may spell any type. */
export function asParameter(value: Expr, index: number, type: SqlType): Expr {
  const isNarrowed = isNumeric(value.type) && isNumeric(type) && (isInteger(value.type) || !isInteger(type));
  if (canAssign(value.type, type) || isNarrowed || isString(value.type) || isString(type)) {
    return fitTo(value, type, `parameter ${index + 1}`);
  }
  const given = bareTypeName(value.type);
  throw new UserError(`Parameter ${index + 1} is ${typeName(type)}, and cannot take ${given}.`);
}

/**
 * The types of the first `count` parameters of a plan in which they had none. Each takes the type that the binder
 * converted it to, or else is a STRING. One that the plan lacks was a count, as in LIMIT.
 */
export function inferParameterTypes(plans: readonly Plan[], count: number): SqlType[] {
  const used = new Set<number>();
  const converted = new Map<number, SqlType>();
  for (const expr of plans.values().flatMap(expressionsIn)) {
    const own = parameterPosition(expr);
    if (own !== undefined) used.add(own);
    const operand =
      expr.kind === "call" && CONVERSIONS.includes(expr.name) ? parameterPosition(expr.args[0]) : undefined;
    if (operand !== undefined) converted.getOrInsert(operand, expr.type);
  }
  return Array.from({ length: count }, (_, position) => {
    const type = converted.get(position) ?? (used.has(position) ? STRING : BIGINT);
    // With a length, a value that is too long would be cut, and could then equal another.
    return isString(type) ? STRING : isBinary(type) ? BYTES : withNullable(type, true);
  });
}

function spelled(value: unknown, span: Span): Expression {
  if (value === null || value === undefined) return { kind: "null", span };
  if (typeof value === "boolean") return { kind: "boolean", value, span };
  if (typeof value === "string") return { kind: "string", value, span };
  if (typeof value !== "object") return { kind: "number", text: String(value), span };
  if (JSON.isRawJSON(value)) return { kind: "number", text: value.rawJSON, span };
  if (value instanceof Uint8Array) return { kind: "binary", value, span };
  const items: unknown[] = Array.isArray(value) ? value : Object.entries(value).flat();
  const args = items.map((item) => spelled(item, span));
  return { kind: "operation", name: Array.isArray(value) ? "ARRAY" : "MAP", args, span };
}
