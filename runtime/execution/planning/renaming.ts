/** Giving a table, a view or a column another name in the syntax that mentions it. */
import { UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Expression, Identifier } from "../../../core/sql/ast-expression.ts";
import type { Query, TableExpression } from "../../../core/sql/ast-query.ts";
import type { TableClauses, TableElement } from "../../../core/sql/ast-table.ts";
import { rewriteTree } from "../../../core/sql/tree.ts";
import { indexOfColumn, isColumn } from "./alterations.ts";
import { identifier, NOWHERE, nameOf } from "./clauses.ts";

type Node = Expression | TableExpression;

/** In an expanded query. Where columns are qualified by the old name, that lives on as an alias. */
export function withTableRenamed(query: Query, from: QualifiedName, to: QualifiedName): Query {
  const [, , shortName] = from;
  const startsWith = (parts: readonly Identifier[], names: readonly string[]): boolean =>
    names.every((name, index) => parts[index]?.name === name);
  let needsAlias = false;
  const shortened = rewriteTree(query, (node: Node): Node => {
    if (node.kind !== "name") return node;
    const { parts } = node;
    const skipped = [0, 1, 2].find((start) => parts.length > 3 - start && startsWith(parts, from.slice(start)));
    if (skipped === undefined) return node;
    needsAlias ||= shortName !== to[2];
    return { ...node, parts: parts.slice(2 - skipped) };
  });
  const alias = needsAlias ? { name: identifier(shortName), columns: [], span: NOWHERE } : null;
  return rewriteTree(shortened, (node: Node): Node => {
    if (node.kind === "table" && startsWith(node.name.parts, from)) {
      return { ...node, name: nameOf(to), alias: node.alias ?? alias };
    }
    if (node.kind !== "window" || node.input.kind !== "table" || !startsWith(node.input.name.parts, to)) return node;
    // The table of a window function takes no alias, and has no neighbour to be told from.
    const partitionBy = node.partitionBy.map((name) => {
      const qualifier = name.parts.slice(0, -1).findIndex((part) => part.name === shortName);
      return { ...name, parts: name.parts.slice(qualifier + 1) };
    });
    return { ...node, input: { ...node.input, alias: null }, partitionBy };
  });
}

/** Also in the key, the watermark, the computed columns, the partitioning and the distribution. */
export function withColumnRenamed(clauses: TableClauses, from: Identifier, to: Identifier): TableClauses {
  const { elements, partitionBy, distribution } = clauses;
  indexOfColumn(elements, from);
  if (elements.some((element) => isColumn(element) && element.name.name === to.name)) {
    throw new UserError(`The column '${to.name}' already exists.`, to.span);
  }
  const renamed = (name: Identifier): Identifier => (name.name === from.name ? to : name);
  const within = (expression: Expression): Expression =>
    rewriteTree(expression, (node: Expression) =>
      node.kind === "name" ? { ...node, parts: node.parts.with(0, renamed(node.parts[0])) } : node,
    );
  const element = (old: TableElement): TableElement => {
    switch (old.kind) {
      case "primaryKey":
        return { ...old, columns: old.columns.map(renamed) };
      case "watermark":
        return { ...old, column: renamed(old.column), expression: within(old.expression) };
      case "computed":
        return { ...old, name: renamed(old.name), expression: within(old.expression) };
      default:
        return { ...old, name: renamed(old.name) };
    }
  };
  return {
    ...clauses,
    elements: elements.map(element),
    partitionBy: partitionBy.map(renamed),
    distribution: distribution && { ...distribution, columns: distribution.columns.map(renamed) },
  };
}
