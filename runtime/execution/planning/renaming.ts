import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { Expression, Identifier } from "../../../core/sql/ast/expression.ts";
import type { Query, TableExpression } from "../../../core/sql/ast/query.ts";
import { identifier, NOWHERE, nameOf } from "../../../core/sql/ast/synthetic.ts";
import { rewriteTree } from "../../../core/sql/ast/tree.ts";

type Node = Expression | TableExpression;

/** The query must be expanded. Where columns are qualified by the old name, that lives on as an alias. */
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
    if (
      (node.kind !== "window" && node.kind !== "changelog") ||
      node.input.kind !== "table" ||
      !startsWith(node.input.name.parts, to)
    )
      return node;
    // The table of a table function takes no alias, and has no neighbour to be told from.
    const partitionBy = node.partitionBy.map((name) => {
      const qualifier = name.parts.slice(0, -1).findIndex((part) => part.name === shortName);
      return { ...name, parts: name.parts.slice(qualifier + 1) };
    });
    return { ...node, input: { ...node.input, alias: null }, partitionBy };
  });
}
