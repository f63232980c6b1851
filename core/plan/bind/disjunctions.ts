/**
 * A long OR of equalities with literals becomes a search of a list, so that a row does not pay for each term. A list of
 * rows after IN is such an OR, and programs write many others: `(a = 1 AND b = 'x') OR (a = 2 AND b = 'y') OR …`.
 */

import { allOf, anyOf, call, canFail, internalCall, isCallOf, volatilityOf } from "../../functions/calls/call.ts";
import { conjuncts, type Expr, exprKey, type Literal, literal } from "../../types/expression.ts";
import {
  arrayOf,
  BOOLEAN,
  isFloating,
  isNested,
  isString,
  STRING,
  sameType,
  withNullable,
} from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";

/** Fewer terms are as fast one by one, and the optimizer sees more in them. */
const LEAST_TERMS = 16;

/** A term that holds where each operand equals its value. */
interface Match {
  readonly operands: readonly Expr[];
  readonly values: Row;
}

export function disjunctionOf(terms: readonly Expr[]): Expr {
  if (terms.length < LEAST_TERMS) return anyOf(terms);
  const alike = Map.groupBy(
    terms.map((term) => ({ term, match: matchOf(term) })),
    ({ term, match }) => match?.operands.map(exprKey).join() ?? term,
  );
  return anyOf(
    [...alike.values()].flatMap((group) => {
      const matches = group.flatMap(({ match }) => match ?? []);
      const isSearched = matches.length >= LEAST_TERMS && canBeComputedOnce(matches[0].operands);
      return isSearched ? search(matches) : group.map(({ term }) => term);
    }),
  );
}

/** An operand after the first must fail only for a row that has passed the equalities before it in some term. */
function canBeComputedOnce(operands: readonly Expr[]): boolean {
  return !operands.some(volatilityOf) && !operands.slice(1).some((operand) => canFail(operand));
}

function matchOf(term: Expr): Match | undefined {
  const operands: Expr[] = [];
  const values = [];
  for (const part of conjuncts(term)) {
    if (!isCallOf(part, "=")) return undefined;
    const [operand, constant] = part.args[0].kind === "literal" ? part.args.toReversed() : part.args;
    if (constant.kind !== "literal" || !comparesByIdentity(operand, constant)) return undefined;
    operands.push(operand);
    values.push(constant.value);
  }
  return { operands, values };
}

function comparesByIdentity({ type }: Expr, constant: Literal): boolean {
  if (constant.value === null || isFloating(type) || isNested(type)) return false;
  // Half of a surrogate pair is compared as U+FFFD.
  return isString(type) ? (constant.value as string).isWellFormed() : sameType(type, constant.type);
}

/** The list for each operand lets a scan skip rows and a table be read by key. Only the rows that pass them all are looked up. */
function search(matches: readonly Match[]): Expr {
  const { operands } = matches[0];
  const rows = matches.map(({ values }) => values);
  const lists = operands.map((operand, index) => {
    const type = isString(operand.type) ? STRING : operand.type;
    const values = new Set(rows.map((row) => row[index]));
    return call("IN", [operand, ...values.values().map((value) => literal(value, type))]);
  });
  if (operands.length === 1) return lists[0];
  const row = call("ROW", operands);
  const isNullable = operands.some(({ type }) => type.nullable);
  return allOf([
    ...lists,
    internalCall("$IN_ROWS", [row, literal(rows, arrayOf(row.type))], withNullable(BOOLEAN, isNullable)),
  ]);
}
