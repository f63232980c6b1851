/**
 * The `?` of a statement. In a script, one stands for the literal that spells its value, and has that literal's type.
 * In a prepared statement it has a type of its own, which is known before any value is.
 */

import { type Span, UserError } from "../../errors.ts";
import { foldConstant } from "../../expression/constant.ts";
import { fitTo } from "../../functions/calls/call.ts";
import { parameter, parameterPosition } from "../../functions/operators/parameter.ts";
import type { Expression, Parameter } from "../../sql/ast/expression.ts";
import { canAssign, childTypes } from "../../types/coercion.ts";
import { type Expr, literal } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  BIGINT,
  BYTES,
  bareTypeName,
  DOUBLE,
  INT,
  isBinary,
  isInteger,
  isString,
  NULL_TYPE,
  quoteName,
  type SqlType,
  STRING,
  typeName,
  withNullable,
} from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { variantOfCell } from "../../types/variant.ts";
import type { Plan } from "../nodes/plan.ts";
import { expressionsIn } from "../parameters.ts";
import { canNarrow } from "./assignment.ts";

export interface Placeholders {
  /** The JSON values of the script's placeholders. A statement that is being prepared has none yet. */
  readonly params?: readonly unknown[];
  /** Set if they are instead `Value`s of the parameters' types. */
  readonly areTyped?: boolean;
  /** Set for a prepared statement. One that is missing is still to be inferred. */
  readonly parameterTypes?: readonly (SqlType | undefined)[];
}

/** The calls by which the binder gives an expression the type that its place needs. */
const CONVERSIONS = ["CAST", "$FIT", "$MEET"];

export function isBeingPrepared({ params, parameterTypes }: Placeholders): boolean {
  return parameterTypes !== undefined && params === undefined;
}

/** `bindValue` binds the syntax that spells the value. */
export function bindPlaceholder(
  node: Parameter,
  context: Placeholders & Semantics,
  bindValue: (value: Expression) => Expr,
): Expr {
  const type = context.parameterTypes?.[node.index];
  if (isBeingPrepared(context)) return parameter(node.index, type ?? NULL_TYPE);
  if (!type) return bindValue(placeholderValue(node, context));

  const bindAs = (value: unknown, type: SqlType): Expr => {
    const parts = type.kind === "VARIANT" && value !== null ? variantOfCell(value) : partsOf(value, type, valueAs);
    return parts ? literal(parts, type) : asParameter(bindValue(spelled(value, node.span)), node.index, type);
  };
  const valueAs = (part: unknown, type: SqlType): Value => {
    const constant = foldConstant(bindAs(part, type), context);
    if (constant && (constant.value !== null || type.nullable)) return constant.value;
    throw new UserError(`A part of parameter ${node.index + 1} does not fit ${typeName(type)}.`);
  };
  const given = context.params?.[node.index];
  const value = context.areTyped ? literal(given as Value, type) : bindAs(given, type);
  // The cast hides the literal from the rest of binding, so that the result has the columns that were described.
  return { kind: "call", name: "CAST", args: [value], type };
}

export function placeholderValue({ index, span }: Omit<Parameter, "kind">, { params = [] }: Placeholders): Expression {
  if (index >= params.length) {
    throw new UserError(`Placeholder ${index + 1} has no value: "params" holds ${params.length}.`, span);
  }
  return spelled(params[index], span);
}

/** Converts a value as INSERT would for a column of the parameter's type, except that text may spell any type. */
export function asParameter(value: Expr, index: number, type: SqlType): Expr {
  const refusal = (given: string): UserError =>
    new UserError(`Parameter ${index + 1} is ${typeName(type)}, and cannot take ${given}.`);
  const place = `parameter ${index + 1}`;
  if (value.kind === "literal" && typeof value.value === "string") {
    // A cast would drop the fraction, and would take the letters of Base64 for the bytes.
    if (isInteger(type) && value.value.includes(".")) throw refusal(quoteText(value.value));
    if (!isBinary(type)) return fitTo(value, type, place);
    try {
      return fitTo(literal(Uint8Array.fromBase64(value.value), BYTES), type, place);
    } catch (error) {
      throw error instanceof SyntaxError ? refusal("a string that is not Base64") : error;
    }
  }
  if (canAssign(value.type, type) || canNarrow(value.type, type) || isString(type)) return fitTo(value, type, place);
  throw refusal(bareTypeName(value.type));
}

/**
 * Converts each part of an array or object by itself, as no literal spells an empty collection or names a ROW's fields.
 * Undefined unless the value has the shape that results give to this type.
 */
function partsOf(value: unknown, type: SqlType, convert: (part: unknown, type: SqlType) => Value): Value[] | undefined {
  if (type.kind === "ARRAY" && Array.isArray(value)) return Array.from(value, (item) => convert(item, type.element));
  if (typeof value !== "object" || !value || Object.getPrototypeOf(value) !== Object.prototype) return undefined;
  const members = new Map(Object.entries(value));
  if (type.kind === "ROW") {
    const unknown = members.keys().find((key) => !type.fields.some(({ name }) => name === key));
    if (unknown !== undefined) throw new UserError(`${typeName(type)} has no field ${quoteName(unknown)}.`);
    return type.fields.map((field) => convert(members.get(field.name), field.type));
  }
  if (type.kind !== "MAP" && type.kind !== "MULTISET") return undefined;
  const [keyType, valueType = INT] = childTypes(type);
  return Array.from(members, ([key, member]) => [convert(key, keyType), convert(member, valueType)]);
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
  if (typeof value === "number" && !Number.isFinite(value)) {
    return { kind: "cast", name: "CAST", operand: spelled(String(value), span), type: DOUBLE, span };
  }
  if (typeof value !== "object") return { kind: "number", text: String(value), span };
  if (JSON.isRawJSON(value)) return { kind: "number", text: value.rawJSON, span };
  if (value instanceof Uint8Array) return { kind: "binary", value, span };
  const items: unknown[] = Array.isArray(value) ? value : Object.entries(value).flat();
  const args = items.map((item) => spelled(item, span));
  return { kind: "operation", name: Array.isArray(value) ? "ARRAY" : "MAP", args, span };
}
