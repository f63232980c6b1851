import { withExactSums } from "../../plan/exact-sums.ts";
import type { Aggregate, Over } from "../../plan/nodes/plan.ts";
import type { Expr } from "../../types/expression.ts";
import { type Input, inputFrom } from "./definition.ts";

/** The projection that brings an operator's exact sums into the types that the query gives them. */
export interface Fitting {
  readonly input: Input;
  readonly exprs: readonly Expr[];
}

export function lowerSums<Node extends Aggregate | Over>(node: Node): { calls: Node["calls"]; fitting?: Fitting } {
  const { exact, fitted } = withExactSums(node);
  return { calls: exact.calls, fitting: fitted && { input: inputFrom(exact), exprs: fitted } };
}
