/** Expressions as text close to SQL, for EXPLAIN and for error messages. */

import { nameOf } from "../functions/calls/call.ts";
import type { ByFunction } from "../functions/calls/registry.ts";
import type { Call, Expr } from "../types/expression.ts";
import { bareTypeName, isBinary, isInterval, isString, isTimestamp, type SqlType } from "../types/sql-type.ts";
import { formatValue, quoteText } from "../types/text.ts";
import type { Value } from "../types/value.ts";

/** How tightly each infix operator binds. */
const PRECEDENCE: ByFunction<number> = {
  OR: 1,
  AND: 2,
  ...Object.fromEntries(
    ["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"].map((name) => [name, 4]),
  ),
  LIKE: 4,
  "SIMILAR TO": 4,
  "+": 5,
  "-": 5,
  "*": 6,
  "/": 6,
  "%": 6,
  "||": 6,
};
const NOT_PRECEDENCE = 3;
const TEST_PRECEDENCE = 4;
const TIGHTEST = 7;

/** Stands in a message for what has no name that the user would know. */
export const UNNAMED = "…";

export function describeExpr(expr: Expr, columnNames: readonly string[]): string {
  return describeForUser(expr, (column) => columnNames[column]);
}

/** A column's text may be a whole expression, which then needs parentheses beside an operator. */
export function describeForUser(expr: Expr, textOf: (column: number) => string | undefined): string {
  const show = (inner: Expr, outerPrecedence: number): string => {
    if (inner.kind === "column") {
      // The plan of a job that an earlier release has stored still has numbers for names.
      const text = textOf(inner.index)?.replace(/(?<![\w'$])\$\d+\b/g, UNNAMED) ?? UNNAMED;
      return outerPrecedence > 0 && hasOuterSpace(text) ? `(${text})` : text;
    }
    if (inner.kind === "literal") return describeValue(inner.value, inner.type);
    const [text, precedence] = describeCall(inner, show);
    return precedence < outerPrecedence ? `(${text})` : text;
  };
  return show(expr, 0);
}

function hasOuterSpace(text: string): boolean {
  let depth = 0;
  return [...text].some((character) => {
    depth += Number(character === "(") - Number(character === ")");
    return depth === 0 && character === " ";
  });
}

export function describeValue(value: Value, type: SqlType): string {
  if (value === null) return "NULL";
  if (isBinary(type)) return `x${quoteText(Buffer.from(value as Uint8Array).toString("hex"))}`;
  const text = formatValue(value, type, "UTC");
  if (isString(type)) return quoteText(text);
  if (type.kind === "VARIANT") return `PARSE_JSON(${quoteText(text)})`;
  if (isInterval(type)) {
    return `INTERVAL '${text}' ${type.kind === "INTERVAL_DAY_TIME" ? "DAY TO SECOND" : "YEAR TO MONTH"}`;
  }
  return type.kind === "DATE" || type.kind === "TIME" || isTimestamp(type) ? `${type.kind} '${text}'` : text;
}

function describeCall(call: Call, show: (expr: Expr, outer: number) => string): [string, number] {
  const [name, { args, type }] = [nameOf(call), call];
  const list = (items: readonly Expr[]): string => items.map((item) => show(item, 0)).join(", ");
  const precedence = PRECEDENCE[name];
  if (precedence && (args.length === 2 || precedence < NOT_PRECEDENCE)) {
    return [
      args.map((arg, index) => show(arg, index === 0 ? precedence : precedence + 1)).join(` ${name} `),
      precedence,
    ];
  }
  if (name.startsWith("IS ") && args.length === 1) return [`${show(args[0], TIGHTEST)} ${name}`, TEST_PRECEDENCE];
  switch (name) {
    case "NOT":
      return [`NOT ${show(args[0], TIGHTEST)}`, NOT_PRECEDENCE];
    case "NEGATE":
      return [`-${show(args[0], TIGHTEST + 1)}`, TIGHTEST];
    case "IN":
      return [`${show(args[0], TEST_PRECEDENCE + 1)} IN (${list(args.slice(1))})`, TEST_PRECEDENCE];
    case "$IN_ROWS":
      return [`${show(args[0], TEST_PRECEDENCE + 1)} IN ${show(args[1], 0)}`, TEST_PRECEDENCE];
    case "CAST":
    case "TRY_CAST":
      return [`${name}(${show(args[0], 0)} AS ${bareTypeName(type)})`, Infinity];
    case "$FIT":
    case "$KEEP":
    case "$MEET":
      return describeCall({ kind: "call", name: "CAST", args, type }, show);
    // A function's argument that is computed once, and read in several places of its body.
    case "$LET":
      return [show(args[2], TIGHTEST), Infinity];
    case "$BOUND":
      return [UNNAMED, Infinity];
    case "CASE": {
      const keyword = (index: number): string => (index === args.length - 1 ? "ELSE" : ["WHEN", "THEN"][index % 2]);
      return [`CASE ${args.map((arg, index) => `${keyword(index)} ${show(arg, 0)}`).join(" ")} END`, Infinity];
    }
    case "ITEM":
      return [`${show(args[0], TIGHTEST)}[${show(args[1], 0)}]`, Infinity];
    case "FIELD": {
      const [row, position] = args;
      const field = row.type.kind === "ROW" && position.kind === "literal" && row.type.fields[Number(position.value)];
      return [field ? `${show(row, TIGHTEST)}.${field.name}` : `FIELD(${list(args)})`, Infinity];
    }
    default:
      // A mean or a variance is worked out from a total, and goes by the terms of that.
      if (name.startsWith("$"))
        return [`${name.slice(1)}(${show(args[0], 0).replace(/^SUM\((.*)\)$/s, "$1")})`, Infinity];
      return [`${name}(${list(args)})`, Infinity];
  }
}
