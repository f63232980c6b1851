/** One SELECT, clause by clause in the order in which they apply. */
import { UserError } from "../../errors.ts";
import type { OrderedQuery, Select } from "../../sql/ast/query.ts";
import type { Expr } from "../../types/expression.ts";
import { aggregateRows } from "./algebra.ts";
import { callsIn, isGroupingCall, windowKeys } from "./calls.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression } from "./expressions.ts";
import { bindFrom } from "./from.ts";
import { bindGrouping } from "./grouping.ts";
import { applyOrder, bindOrder } from "./ordering.ts";
import { withSelectedKeys } from "./ordinals.ts";
import { applyOverCalls } from "./over.ts";
import { fingerprint, type Ordering, oneRow, type Result } from "./rows.ts";
import { EMPTY_SCOPE } from "./scope.ts";
import { itemName, withoutStars } from "./select-list.ts";
import { StateTtl } from "./state-ttl.ts";
import { applyCondition } from "./where.ts";

/** Its ORDER BY is bound with it, since that may read columns and aggregates which are not selected. */
export function bindSelect(node: Select, ordered: OrderedQuery | null, environment: Environment): Result {
  const ttl = new StateTtl(node.hints);
  const takesEveryColumn = node.items.some(({ expression }) => expression.kind === "star");
  const from = node.from
    ? bindFrom(node.from, { ...environment, takesEveryColumn }, ttl)
    : { rows: oneRow(environment.space), scope: EMPTY_SCOPE };
  ttl.check(from.scope);
  const where = new Clause("WHERE", environment, from);
  applyCondition(node.where, where, "WHERE");
  const source = { rows: where.rows, scope: from.scope };

  const items = withoutStars(node, source, environment);
  const selected = items.map(({ expression }) => expression);
  const late = [
    ...(node.qualify ? [node.qualify] : []),
    ...(ordered?.orderBy.map(({ expression }) => expression) ?? []),
  ];
  const named = node.windows.flatMap(({ window }) => windowKeys(window));
  const calls = callsIn([...selected, ...(node.having ? [node.having] : []), ...named, ...late], (call) =>
    isGroupingCall(call, environment),
  );
  const groupBy = withSelectedKeys(node.groupBy ?? [], items, source.scope, environment);
  const clause =
    node.groupBy || node.having || calls.length > 0
      ? bindGrouping(source, { ...node, groupBy }, calls, environment, ttl.of(source.scope))
      : new Clause("this place", environment, source);
  applyCondition(node.having, clause, "HAVING");

  applyOverCalls(selected, node.windows, clause);
  const columns = items.map((item, position) => ({
    name: itemName(item, position),
    expr: bindExpression(item.expression, clause),
  }));
  // A column that is selected twice is not ambiguous.
  clause.aliases = [
    ...new Map(columns.map((column) => [`${fingerprint(column.expr)} ${column.name}`, column])).values(),
  ];
  applyOverCalls(late, node.windows, clause);
  applyCondition(node.qualify, clause, "QUALIFY");

  const order = ordered ? bindOrder(ordered, columns, clause) : [];
  const all = { rows: clause.rows, columns };
  const [result, keys] = node.distinct ? distinct(all, order, ordered, ttl.of(source.scope)) : [all, order];
  return ordered ? applyOrder(ordered, result, keys, environment) : result;
}

function distinct(
  { rows: input, columns }: Result,
  order: readonly Ordering[],
  ordered: OrderedQuery | null,
  ttlMs: number | undefined,
): [Result, Ordering[]] {
  const exprs = columns.map(({ expr }) => expr);
  const [rows, refs] = aggregateRows(input, exprs, [], ttlMs);
  const keys = new Map(exprs.map((expr, index) => [fingerprint(expr), refs[index]]));
  const overKeys = (expr: Expr, position: number): Expr => {
    const key = expr.kind === "literal" ? expr : keys.get(fingerprint(expr));
    if (key) return key;
    if (expr.kind === "call") return { ...expr, args: expr.args.map((arg) => overKeys(arg, position)) };
    throw new UserError(
      "With SELECT DISTINCT, ORDER BY can use only what is selected.",
      ordered?.orderBy[position].span,
    );
  };
  return [
    { rows, columns: columns.map(({ name }, index) => ({ name, expr: refs[index] })) },
    order.map((key, position) => ({ ...key, expr: overKeys(key.expr, position) })),
  ];
}
