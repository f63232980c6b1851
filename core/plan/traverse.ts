import type { Expr } from "../types/expression.ts";
import { inputsOf, type Plan, withInputs } from "./nodes.ts";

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
  switch (node.kind) {
    case "project":
      return { ...node, exprs: node.exprs.map((expr) => rewrite(expr)) };
    case "filter":
      return { ...node, predicate: rewrite(node.predicate) };
    case "expand":
      return { ...node, projections: node.projections.map((exprs) => exprs.map((expr) => rewrite(expr))) };
    case "unnest":
      return { ...node, collection: rewrite(node.collection) };
    case "join":
    case "temporalJoin":
      return { ...node, condition: node.condition && rewrite(node.condition) };
    case "clockFilter":
      return { ...node, from: node.from && rewrite(node.from), until: node.until && rewrite(node.until) };
    default:
      return node;
  }
}

export function exprsOf(node: Plan): Expr[] {
  const exprs: Expr[] = [];
  mapExprs(node, (expr) => {
    exprs.push(expr);
    return expr;
  });
  return exprs;
}
