/** The terms of a condition: the parts that AND joins, each of which a row must satisfy. */

import { allOf, canFail, functionOf, nameOf, volatilityOf } from "../../functions/calls/call.ts";
import { columnsRead, conjuncts, type Expr, exprKey } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import * as build from "../build.ts";
import type { Plan } from "../nodes/plan.ts";

export interface Comparison {
  readonly left: Expr;
  readonly operator: "=" | "<" | "<=" | ">" | ">=";
  readonly right: Expr;
}

/** The operator that says the same with its operands swapped. */
export const MIRRORED = { "=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<=" } as const;

export function termsOf(condition: Expr | null): Expr[] {
  return condition ? conjuncts(condition).filter((term) => term.kind !== "literal" || term.value !== true) : [];
}

export function conditionOf(terms: readonly Expr[]): Expr | null {
  const distinct = new Map(terms.map((term, index) => [volatilityOf(term) === "random" ? index : exprKey(term), term]));
  return terms.length === 0 ? null : allOf([...distinct.values()]);
}

export function filtered(input: Plan, terms: readonly Expr[]): Plan {
  const predicate = conditionOf(terms);
  return predicate ? build.filter(input, predicate) : input;
}

/** Whether the term may be tested on rows that it would not have seen, or once for several of them. */
export function isMovable(term: Expr, lossyValues?: LossyValues): boolean {
  return !canFail(term, lossyValues) && volatilityOf(term) !== "random";
}

export function readsOnly(expr: Expr, isAllowed: (column: number) => boolean): boolean {
  return columnsRead(expr).every(isAllowed);
}

/** Returns the items that pass the test, and then the others. */
export function split<T>(items: readonly T[], test: (item: T) => boolean): [T[], T[]] {
  const { true: passing = [], false: failing = [] } = Object.groupBy(items, (item) => `${test(item)}` as const);
  return [passing, failing];
}

/** The comparison both ways round, or nothing if the term is not one. */
export function comparisonsOf(term: Expr): Comparison[] {
  if (term.kind !== "call" || !(term.name in MIRRORED)) return [];
  const operator = term.name as Comparison["operator"];
  const [left, right] = term.args;
  return [
    { left, operator, right },
    { left: right, operator: MIRRORED[operator], right: left },
  ];
}

/** Whether the term cannot be TRUE when all of those columns are NULL. */
export function rejectsNulls(term: Expr, isNull: (column: number) => boolean): boolean {
  if (term.kind !== "call") return becomesNull(term, isNull);
  switch (nameOf(term)) {
    case "AND":
    case "IS TRUE":
      return term.args.some((arg) => rejectsNulls(arg, isNull));
    case "OR":
      return term.args.every((arg) => rejectsNulls(arg, isNull));
    case "IS NOT NULL":
    case "IS FALSE":
    case "IN":
      return becomesNull(term.args[0], isNull);
    default:
      return becomesNull(term, isNull);
  }
}

function becomesNull(expr: Expr, isNull: (column: number) => boolean): boolean {
  if (expr.kind !== "call") return expr.kind === "column" && isNull(expr.index);
  return !functionOf(expr).takesNulls && expr.args.some((arg) => becomesNull(arg, isNull));
}
