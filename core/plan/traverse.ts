import type { Expr } from "../types/expression.ts";
import { inputsOf, type Plan, withInputs } from "./nodes/plan.ts";
import { nodeDefinition } from "./nodes/registry.ts";

export function mapInputs(node: Plan, rewrite: (input: Plan) => Plan): Plan {
  return withInputs(
    node,
    inputsOf(node).map((input) => rewrite(input)),
  );
}

/** Applies the rule to every node, inputs first. A rule keeps its node's columns. */
export function rewriteUp(plan: Plan, rule: (node: Plan) => Plan): Plan {
  return rule(mapInputs(plan, (input) => rewriteUp(input, rule)));
}

export function mapExprs(node: Plan, rewrite: (expr: Expr) => Expr): Plan {
  return nodeDefinition(node).mapExprs(node, rewrite);
}

export function exprsOf(node: Plan): Expr[] {
  const exprs: Expr[] = [];
  mapExprs(node, (expr) => {
    exprs.push(expr);
    return expr;
  });
  return exprs;
}
