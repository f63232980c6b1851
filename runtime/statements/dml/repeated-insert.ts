/** Several executions of a prepared INSERT as one statement, which commits once. */
import type { Parameter } from "../../../core/sql/ast/expression.ts";
import type { ValuesQuery } from "../../../core/sql/ast/query.ts";
import type { Insert, Statement } from "../../../core/sql/ast/statement.ts";
import { rewriteTree, tableNamesIn } from "../../../core/sql/ast/tree.ts";

export type InsertOfValues = Insert & { readonly query: ValuesQuery };

/** No execution of such a statement can depend on an earlier one. */
export function onlyAddsValues(statement: Statement): statement is InsertOfValues {
  if (statement.kind !== "insert" || statement.overwrite || statement.partition.length > 0) return false;
  return statement.query.kind === "values" && tableNamesIn(statement.query).length === 0;
}

/** Its rows so many times over, each time with the next parameters. */
export function repeatedInsert(statement: InsertOfValues, parameters: number, times: number): Insert {
  const rowsOf = (_: unknown, time: number): ValuesQuery["rows"] =>
    rewriteTree(statement.query.rows, (node: Parameter) =>
      node.kind === "parameter" ? { ...node, index: node.index + time * parameters } : node,
    );
  return { ...statement, query: { ...statement.query, rows: Array.from({ length: times }, rowsOf).flat() } };
}
