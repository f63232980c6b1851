/**
 * PIVOT and UNPIVOT, as the plain queries that they stand for. Those become the canonical text, so that a column which the
 * input gains later does not become a key.
 */

import { type Span, UserError } from "../../errors.ts";
import type { Expression, Identifier, OperationName } from "../../sql/ast/expression.ts";
import type { PivotTable, Select, SelectItem, UnnestTable, UnpivotTable } from "../../sql/ast/query.ts";
import { selectFrom } from "../../sql/ast/synthetic.ts";
import { branchesOf, rewriteTree } from "../../sql/ast/tree.ts";
import { printExpression } from "../../sql/print/queries.ts";
import { commonType } from "../../types/coercion.ts";
import { typeName } from "../../types/sql-type.ts";
import { callsIn, isGroupingCall } from "./calls.ts";
import type { Environment } from "./environment.ts";
import type { Expansion } from "./expansion.ts";
import { lookUp, requireColumn, type Scope, type ScopeColumn } from "./scope.ts";

/** Groups by every column that it does not name, and has a column for each cell and aggregate. */
export function pivoted(
  { input, aggregates, axes, cells, span }: PivotTable,
  scope: Scope,
  environment: Environment,
): Select {
  const read = branchesOf(aggregates).flatMap((node) => {
    const expression = node as Expression;
    return expression.kind === "name" ? (lookUp(scope, expression.parts)?.column.name ?? []) : [];
  });
  const keys = otherColumns(scope, axes, span).filter(({ name }) => !read.includes(name));
  const items = cells.flatMap((cell) => {
    requireCount(cell.values, axes, "value", cell.span);
    const tests = axes.map((axis, at) => operation("=", [column(axis), cell.values[at]], cell.span));
    const cellName = cell.alias?.name ?? cell.values.map(printExpression).join("_");
    return aggregates.map(({ expression, alias }) => {
      const name = alias ? `${cellName}_${alias.name}` : cellName;
      return item(filtered(expression, tests, environment), { name, span: cell.span });
    });
  });
  const groupBy = keys.length > 0 ? [{ kind: "keys" as const, keys: keys.map(column), span }] : null;
  return { ...selectFrom(distinctlyNamed([...keys.map(kept), ...items], "PIVOT"), input, span), groupBy };
}

/** Has a row for each row and cell. A number that is unnested beside the row picks the cell, which takes no state. */
export function unpivoted(node: UnpivotTable, scope: Scope, expansion: Expansion): Select {
  const { input, measures, axes, cells, span } = node;
  const name = expansion.newAlias(span);
  const cell = { name: "EXPR$cell", span };
  const number = (at: number): Expression => ({ kind: "number", text: String(at), span });
  const numbers: UnnestTable = {
    kind: "unnest",
    collections: [operation("ARRAY", [...cells.keys()].map(number), span)],
    ordinality: false,
    alias: { name, columns: [cell], span },
    span,
  };
  const byCell = (choices: readonly Expression[]): Expression => ({
    kind: "case",
    operand: { kind: "name", parts: [name, cell], span },
    branches: choices.slice(0, -1).map((result, at) => ({ when: [number(at)], result })),
    otherwise: choices[choices.length - 1],
    span,
  });
  const chosen = (choices: readonly Expression[]): Expression => (choices.length > 1 ? byCell(choices) : choices[0]);

  const labels = cells.map(({ columns, values, span }): readonly Expression[] => {
    requireCount(columns, measures, "column", span);
    if (values.length === 0) return axes.map(() => ({ kind: "string", value: joinedNames(columns), span }));
    requireCount(values, axes, "value", span);
    return values;
  });
  const axisItems = axes.map((axis, at) => item(chosen(labels.map((values) => values[at])), axis));
  const measureItems = measures.map((measure, at) => {
    const sources = cells.map(({ columns }) => columns[at]);
    requireCommonType(scope, sources, measure);
    return item(chosen(sources.map(column)), measure);
  });
  const used = cells.flatMap(({ columns }) => columns);
  const items = distinctlyNamed(
    [...otherColumns(scope, used, span).map(kept), ...axisItems, ...measureItems],
    "UNPIVOT",
  );
  const present = measureItems.map(({ expression }) => operation("IS NOT NULL", [expression], span));
  const from = { kind: "join", type: "cross", left: input, right: numbers, condition: null, span } as const;
  return { ...selectFrom(items, from, span), where: node.includesNulls ? null : joined("OR", present, span) };
}

/** The expression, with each of its aggregates kept to the rows that pass the tests. */
function filtered(expression: Expression, tests: readonly Expression[], environment: Environment): Expression {
  if (callsIn([expression], (call) => isGroupingCall(call, environment)).length === 0) {
    throw new UserError("PIVOT needs an aggregate before FOR, such as SUM(amount).", expression.span);
  }
  return rewriteTree<Expression, Expression>(expression, (node) =>
    node.kind === "call" && isGroupingCall(node, environment)
      ? { ...node, filter: joined("AND", node.filter ? [...tests, node.filter] : tests, node.span) }
      : node,
  );
}

function inputColumns({ columns }: Scope, names: readonly Identifier[]): ScopeColumn[] {
  return names.map((name) => requireColumn(columns, name, "the table before it"));
}

function otherColumns(scope: Scope, used: readonly Identifier[], span: Span): Identifier[] {
  const found = inputColumns(scope, used);
  return scope.columns.filter((one) => !one.hidden && !found.includes(one)).map(({ name }) => ({ name, span }));
}

function requireCommonType(scope: Scope, sources: readonly Identifier[], measure: Identifier): void {
  const columns = inputColumns(scope, sources);
  if (commonType(columns.map(({ expr }) => expr.type))) return;
  const listed = columns.map(({ name, expr }) => `${name} ${typeName(expr.type)}`).join(", ");
  throw new UserError(
    `UNPIVOT cannot put these into the one column '${measure.name}': ${listed}. CAST them to one type in a subquery.`,
    measure.span,
  );
}

function requireCount(given: readonly unknown[], names: readonly Identifier[], noun: string, span: Span): void {
  if (given.length === names.length) return;
  throw new UserError(`This needs one ${noun} for each of ${names.map(({ name }) => name).join(", ")}.`, span);
}

function distinctlyNamed(items: readonly SelectItem[], word: string): readonly SelectItem[] {
  const names = new Set<string | undefined>();
  for (const { alias, span } of items) {
    if (names.has(alias?.name)) {
      throw new UserError(`${word} would have two columns named '${alias?.name}'. Give one another name.`, span);
    }
    names.add(alias?.name);
  }
  return items;
}

function joinedNames(names: readonly Identifier[]): string {
  return names.map(({ name }) => name).join("_");
}

function column(name: Identifier): Expression {
  return { kind: "name", parts: [name], span: name.span };
}

function item(expression: Expression, alias: Identifier): SelectItem {
  return { expression, alias, span: alias.span };
}

function kept(name: Identifier): SelectItem {
  return item(column(name), name);
}

function operation(name: OperationName, args: readonly Expression[], span: Span): Expression {
  return { kind: "operation", name, args, span };
}

function joined(name: "AND" | "OR", terms: readonly Expression[], span: Span): Expression {
  return terms.length > 1 ? operation(name, terms, span) : terms[0];
}
