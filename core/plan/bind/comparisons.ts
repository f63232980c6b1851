/** Comparisons, where those of rows are lowered to those of their fields. */

import { UserError } from "../../errors.ts";
import { allOf, anyOf, call, isCallOf } from "../../functions/calls/call.ts";
import type { Comparison } from "../../sql/ast/expression.ts";
import type { Expr } from "../../types/expression.ts";

/** The values of `(a, b)`, or else the expression alone. */
export function valuesOf(expr: Expr): readonly Expr[] {
  return isCallOf(expr, "ROW") ? expr.args : [expr];
}

export function compare(comparison: Comparison, left: Expr, right: Expr): Expr {
  const [lefts, rights] = [valuesOf(left), valuesOf(right)];
  if (lefts[0] === left || rights[0] === right) return call(comparison, [left, right]);
  return compareLists(comparison, lefts, rights);
}

export function compareLists(comparison: Comparison, lefts: readonly Expr[], rights: readonly Expr[]): Expr {
  if (lefts.length !== rights.length) {
    throw new UserError(`Cannot compare a row of ${lefts.length} values with one of ${rights.length}.`);
  }
  if (comparison === "=" || comparison === "<>" || lefts.length === 1) {
    const pairs = lefts.map((left, index) => compare(comparison, left, rights[index]));
    return comparison === "=" ? allOf(pairs) : anyOf(pairs);
  }
  const decided = compare(comparison.startsWith("<") ? "<" : ">", lefts[0], rights[0]);
  const rest = compareLists(comparison, lefts.slice(1), rights.slice(1));
  return anyOf([decided, allOf([compare("=", lefts[0], rights[0]), rest])]);
}
