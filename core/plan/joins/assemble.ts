/** Puts a graph's joins together again, in their cheapest order. */

import { type Expr, renumberColumns } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import * as build from "../build.ts";
import type { Estimator } from "../cost/estimate.ts";
import type { Plan } from "../nodes/plan.ts";
import { extractJoinKeys } from "../rewrite/join-keys.ts";
import { conditionOf, filtered } from "../rewrite/terms.ts";
import type { JoinGraph, Member } from "./graph.ts";
import { cheapestOrder, type JoinTree } from "./search.ts";

export interface Costing {
  readonly estimate: Estimator;
  readonly lossyValues: LossyValues;
}

/** The plan gives the graph's outputs. Its joins still hold columns that nothing reads. */
export function assemble(graph: JoinGraph, { estimate, lossyValues }: Costing): { plan: Plan; isAsWritten: boolean } {
  const { tree, isAsWritten } = cheapestOrder(graph, estimate);
  const { plan, columns } = planOf(tree, lossyValues);
  return { plan: build.project(plan, placed(graph.outputs, columns)), isAsWritten };
}

/** The expressions of a graph, over a plan that has these of its columns. */
export function placed(exprs: readonly Expr[], columns: readonly number[]): Expr[] {
  return exprs.map((expr) => renumberColumns(expr, (column) => columns.indexOf(column)));
}

function planOf(tree: JoinTree, lossyValues: LossyValues): Member {
  if ("plan" in tree) return tree;
  const [left, right] = [planOf(tree.left, lossyValues), planOf(tree.right, lossyValues)];
  const both = [...left.columns, ...right.columns];
  const condition = conditionOf(placed(tree.condition, both));
  const join = build.join(left.plan, right.plan, { type: tree.type, keys: [], condition });
  const plan = filtered(extractJoinKeys(join, lossyValues), placed(tree.filter, both));
  return { plan, columns: both.slice(0, plan.fields.length) };
}
