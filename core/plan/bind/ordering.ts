/** ORDER BY, OFFSET and LIMIT. */

import { UserError } from "../../errors.ts";
import type { Expression } from "../../sql/ast/expression.ts";
import type { OrderedQuery } from "../../sql/ast/query.ts";
import type { Expr } from "../../types/expression.ts";
import { reversed } from "../../types/sort-key.ts";
import { sortRows } from "./algebra.ts";
import { isProcessingTime, withArrival } from "./arrival.ts";
import { compute } from "./correlation.ts";
import type { Clause, Environment } from "./environment.ts";
import { bindExpression, emptyClause, orderingOf, requireCount } from "./expressions.ts";
import type { Ordering, Output, Result } from "./rows.ts";

export function bindOrder({ orderBy }: OrderedQuery, columns: readonly Output[], clause: Clause): Ordering[] {
  return orderBy.map((item) => orderingOf(item, sortKey(item.expression, columns, clause)));
}

/** A whole number is the position of a column. */
function sortKey(node: Expression, columns: readonly Output[], clause: Clause): Expr {
  if (node.kind !== "number" || !Number.isInteger(Number(node.text))) return bindExpression(node, clause);
  const column = columns[Number(node.text) - 1];
  if (!column) {
    throw new UserError(`ORDER BY ${node.text} is out of range: there are ${columns.length} columns.`, node.span);
  }
  return column.expr;
}

export function applyOrder(
  node: OrderedQuery,
  result: Result,
  keys: readonly Ordering[],
  environment: Environment,
): Result {
  const count = (expression: Expression | null, name: string): number | null =>
    expression && requireCount(expression, emptyClause(name, environment), name);
  const byClock = keys.map(({ expr }) => isProcessingTime(result.rows, expr));
  const [numbered, arrival] = byClock.includes(true) ? withArrival(result.rows) : [result.rows, []];
  const order = keys.flatMap((key, index) => (!byClock[index] ? [key] : key.descending ? reversed(arrival) : arrival));
  // Computed together, so that a random column is sorted by the value that it shows.
  const [rows, refs] = compute(
    numbered,
    [...result.columns, ...order].map(({ expr }) => expr),
  );
  const sorted = order.map((key, index) => ({ ...key, expr: refs[result.columns.length + index] }));
  return {
    rows: sortRows(rows, sorted, count(node.offset, "OFFSET") ?? 0, count(node.limit, "LIMIT")),
    columns: result.columns.map(({ name }, index) => ({ name, expr: refs[index] })),
  };
}
