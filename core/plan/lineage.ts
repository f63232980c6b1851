import type { Expr } from "../types/expression.ts";
import type { UnaryPlan } from "./nodes.ts";

/** The input column that an output column copies unchanged, if it is such a copy. */
export function sourceColumn(node: UnaryPlan, column: number): number | undefined {
  switch (node.kind) {
    case "project":
      return copied([node.exprs[column]]);
    case "expand":
      return copied(node.projections.map((exprs) => exprs[column]));
    case "aggregate":
      return node.keys.at(column);
    default:
      return column < node.input.fields.length ? column : undefined;
  }
}

function copied([first, ...others]: readonly Expr[]): number | undefined {
  if (first.kind !== "column") return undefined;
  return others.every((other) => other.kind === "column" && other.index === first.index) ? first.index : undefined;
}
