/** Subqueries in expressions. Each is joined to the rows of its clause, and leaves an expression over the joined columns. */
import { UserError } from "../../errors.ts";
import type { AggregateName } from "../../functions/aggregates/registry.ts";
import { allOf, anyOf, call } from "../../functions/calls/call.ts";
import type { Comparison } from "../../sql/ast/expression.ts";
import { type ColumnRef, columnRef, type Expr, literal } from "../../types/expression.ts";
import { BOOLEAN, withNullable } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { aggregateRows, filterRows, joinRows } from "./algebra.ts";
import { compare, compareLists, valuesOf } from "./comparisons.ts";
import { localize } from "./correlation.ts";
import type { Clause } from "./environment.ts";
import { asNullable, type Result, type Rows } from "./rows.ts";

const TRUE = literal(true, BOOLEAN);
const OPPOSITES = { "=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<" } as const;

export function scalarSubquery(clause: Clause, { rows, columns }: Result): Expr {
  if (columns.length !== 1) {
    throw new UserError(`A subquery that is used as a value must have one column, and this has ${columns.length}.`);
  }
  const [{ expr }] = columns;
  if (rows.single) {
    attachSingle(clause, rows, [expr]);
    return asNullable(expr, true);
  }
  // Two rows under a key that no outer row has are no error, so the domain removes them first.
  return reduced(clause, localize(rows).rows, "SINGLE_VALUE", expr);
}

/** The marker has no count in it, so an outer row changes only when the answer does. */
export function exists(clause: Clause, rows: Rows): Expr {
  const [marked, [marker]] = aggregateRows(rows, [TRUE], []);
  clause.attach(marked.pending, (outer) => joinRows(outer, marked, "left", []));
  return call("IS NOT NULL", [asNullable(marker, true)]);
}

export function quantified(
  clause: Clause,
  operand: Expr,
  comparison: Comparison,
  quantifier: "ANY" | "ALL",
  result: Result,
): Expr {
  if (quantifier === "ALL") return call("NOT", [quantified(clause, operand, OPPOSITES[comparison], "ANY", result)]);
  const found = anyHolds(clause, operand, comparison, result);
  const unknown = anyUnknown(clause, operand, comparison, result);
  return unknown ? call("CASE", [found, TRUE, unknown, literal(null, BOOLEAN), literal(false, BOOLEAN)]) : found;
}

/** Keeps the rows where `operand IN (result)` is TRUE, or those where it is FALSE. */
export function filterByMembership(clause: Clause, operand: Expr, result: Result, wanted: boolean): void {
  clause.rows = joinRows(clause.rows, result.rows, wanted ? "semi" : "anti", [matches(operand, "=", result)]);
  const unknown = !wanted && anyUnknown(clause, operand, "=", result);
  if (unknown) clause.rows = filterRows(clause.rows, [call("NOT", [unknown])]);
}

function attachSingle(clause: Clause, rows: Rows, reads: readonly Expr[]): void {
  const type = rows.pending.length > 0 ? "left" : "inner";
  clause.attach([...rows.pending, ...reads], (outer) => joinRows(outer, { ...rows, single: false }, type, []));
}

function reduced(clause: Clause, rows: Rows, name: AggregateName, value: Expr): ColumnRef {
  const result = columnRef(rows.space.newId(), withNullable(value.type, true));
  const [single] = aggregateRows(
    rows,
    [],
    [{ id: result.index, operands: [value], build: (at) => build.aggregateCall(name, [at(value)], result.type) }],
  );
  attachSingle(clause, single, []);
  return result;
}

/** The comparison of the operand with one row of the subquery. */
function matches(operand: Expr, comparison: Comparison, { columns }: Result): Expr {
  if (columns.length === 1) return compare(comparison, operand, columns[0].expr);
  const values = valuesOf(operand);
  if (values.length !== columns.length) {
    throw new UserError(
      `The subquery of IN, ANY or ALL has ${columns.length} columns, but is compared with ${values.length}.`,
    );
  }
  return compareLists(
    comparison,
    values,
    columns.map(({ expr }) => expr),
  );
}

/** Whether the comparison is TRUE for some row. An inequality need only look at the extremes. */
function anyHolds(clause: Clause, operand: Expr, comparison: Comparison, result: Result): Expr {
  const condition = matches(operand, comparison, result);
  if (comparison === "=" || condition.kind !== "call" || condition.name !== comparison) {
    return exists(clause, filterRows(result.rows, [condition]));
  }
  // These are cast to one type, in whose order the extremes must be taken.
  const [left, right] = condition.args;
  const extremes =
    comparison === "<>" ? (["MIN", "MAX"] as const) : ([comparison.startsWith("<") ? "MAX" : "MIN"] as const);
  const tests = extremes.map((name) => call(comparison, [left, reduced(clause, result.rows, name, right)]));
  return call("IS TRUE", [anyOf(tests)]);
}

/** Whether the comparison is UNKNOWN for some row; undefined if it never is. */
function anyUnknown(clause: Clause, operand: Expr, comparison: Comparison, result: Result): Expr | undefined {
  const { rows, columns } = result;
  const condition = matches(operand, comparison, result);
  if (!condition.type.nullable) return undefined;
  const isNull = (expr: Expr): Expr => call("IS NULL", [expr]);
  if (columns.length > 1 || operand.type.kind === "ROW") {
    return exists(clause, filterRows(rows, [isNull(condition)]));
  }
  const [{ expr }] = columns;
  if (!operand.type.nullable) return exists(clause, filterRows(rows, [isNull(expr)]));
  if (!expr.type.nullable) return allOf([isNull(operand), exists(clause, rows)]);
  // One value answers both questions, and so takes one join. It is NULL if there are no rows.
  const hasNull = reduced(clause, rows, "MAX", isNull(expr));
  return anyOf([call("IS TRUE", [hasNull]), allOf([isNull(operand), call("IS NOT NULL", [hasNull])])]);
}
