/** The short list: the scalar operations that DuckDB is trusted to do exactly as our evaluator does, by type. */

import { functionOf, nameOf } from "../../functions/calls/call.ts";
import { digitsOf } from "../../types/coercion.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { widthOf } from "../../types/physical.ts";
import { isFloating, isInteger, isString, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { castSql, duckDbType, isOrderable, literalSql } from "./representation.ts";

/** DuckDB's parser and binder recurse on a small stack. */
const MAX_DEPTH = 24;

/** Prints a call from its printed arguments. */
type Template = (args: readonly string[]) => string;

export function isListed(expr: Expr, depth = 0): boolean {
  if (expr.kind !== "call") return true;
  return depth < MAX_DEPTH && templateOf(expr) !== undefined && expr.args.every((arg) => isListed(arg, depth + 1));
}

export function scalarSql(expr: Expr, columnSql: (index: number) => string): string {
  if (expr.kind === "column") return columnSql(expr.index);
  if (expr.kind === "literal") return literalSql(expr.value, expr.type);
  const template = templateOf(expr);
  if (!template) throw new Error(`${expr.name} is not on DuckDB's list`);
  return `(${template(expr.args.map((arg) => scalarSql(arg, columnSql)))})`;
}

function templateOf(call: Call): Template | undefined {
  const name = nameOf(call);
  const types = call.args.map((arg) => arg.type);
  const areBoolean = types.every((type) => type.kind === "BOOLEAN");
  const areComparable = areAlike(types) && isOrderable(types[0]);
  const areExact = areComparable && !isFloating(types[0]);
  switch (name) {
    case "AND":
    case "OR":
      return areBoolean ? (args) => args.join(` ${name} `) : undefined;
    case "NOT":
      return areBoolean ? ([a]) => `NOT ${a}` : undefined;
    case "IS TRUE":
    case "IS NOT TRUE":
    case "IS FALSE":
    case "IS NOT FALSE":
      return areBoolean ? ([a]) => `${a} ${name}` : undefined;
    case "IS NULL":
    case "IS NOT NULL":
      return ([a]) => `${a} ${name}`;
    case "=":
    case "<>":
    case "<":
    case "<=":
    case ">":
    case ">=":
      if (areExact) return ([a, b]) => `${a} ${name} ${b}`;
      // For DuckDB, NaN is the greatest number and equals itself. The sum is NULL if either side is.
      if (!areComparable) return undefined;
      return ([a, b]) =>
        `CASE WHEN isnan(${a})::INT + isnan(${b})::INT > 0 THEN ${name === "<>"} ELSE ${a} ${name} ${b} END`;
    case "IS DISTINCT FROM":
    case "IS NOT DISTINCT FROM":
      return areExact ? ([a, b]) => `${a} ${name} ${b}` : undefined;
    case "IN":
      return areExact ? ([a, ...items]) => `${a} IN (${items.join(", ")})` : undefined;
    case "COALESCE":
      return areAlike([call.type, ...types]) ? (args) => `COALESCE(${args.join(", ")})` : undefined;
    case "CASE":
      return caseTemplate(call.type, types);
    case "+":
    case "-":
    case "*":
      return arithmeticTemplate(call);
    case "CAST":
      return castTemplate(types[0], call.type);
    default:
      return undefined;
  }
}

/** Whether the same physical value means the same in each type. */
function areAlike(types: readonly SqlType[]): boolean {
  const meaningOf = (type: SqlType): string =>
    `${isString(type) ? "VARCHAR" : type.kind} ${duckDbType(type)} ${type.kind === "DECIMAL" ? type.scale : ""}`;
  return new Set(types.map(meaningOf)).size === 1;
}

function caseTemplate(type: SqlType, argTypes: readonly SqlType[]): Template | undefined {
  const last = argTypes.length - 1;
  const isCondition = (index: number): boolean => index % 2 === 0 && index < last;
  const fits = argTypes.every((arg, index) => (isCondition(index) ? arg.kind === "BOOLEAN" : areAlike([type, arg])));
  const keyword = (index: number): string => (isCondition(index) ? "WHEN" : index < last ? "THEN" : "ELSE");
  return fits ? (args) => `CASE ${args.map((arg, index) => `${keyword(index)} ${arg}`).join(" ")} END` : undefined;
}

/** Only what cannot overflow, since DuckDB may test a term on rows that the query would have kept from it. */
function arithmeticTemplate(call: Call): Template | undefined {
  const {
    name,
    args: [left, right],
    type,
  } = call;
  if (functionOf(call).canOverflow?.(call)) return undefined;
  const isWhole = (operand: SqlType): boolean =>
    isInteger(operand) || (operand.kind === "DECIMAL" && operand.scale === 0);
  if ([type, left.type, right.type].every(isWhole)) {
    return ([a, b]) => castSql(`CAST(${a} AS ${widthOf(type) > 8 ? "HUGEINT" : "BIGINT"}) ${name} ${b}`, type);
  }
  const shiftMs = right.kind === "literal" && right.type.kind === "INTERVAL_DAY_TIME" ? right.value : null;
  const movesMicros = isTimestamp(type) && widthOf(type) === 8 && areAlike([type, left.type]);
  if (!movesMicros || typeof shiftMs !== "number") return undefined;
  return ([a]) => `${a} ${name} (${BigInt(shiftMs) * 1000n})`;
}

/** DuckDB gets only the casts that cannot fail, round or pad. */
function castTemplate(from: SqlType, to: SqlType): Template | undefined {
  const convert: Template = ([a]) => castSql(a, to);
  if (isInteger(from) && isInteger(to)) return widthOf(from) <= widthOf(to) ? convert : undefined;
  if (to.kind === "DOUBLE") return isInteger(from) || isFloating(from) ? convert : undefined;
  if (isString(from) && to.kind === "VARCHAR") return from.length <= to.length ? convert : undefined;
  if (isTimestamp(from) && isTimestamp(to)) {
    return areAlike([from, to]) && from.precision <= to.precision ? convert : undefined;
  }
  if (to.kind !== "DECIMAL" || !(isInteger(from) || from.kind === "DECIMAL")) return undefined;
  const { precision, scale } = digitsOf(from);
  if (scale > to.scale || precision - scale > to.precision - to.scale) return undefined;
  return ([a]) => castSql(`CAST(${a} AS HUGEINT) * ${10n ** BigInt(to.scale - scale)}`, to);
}
