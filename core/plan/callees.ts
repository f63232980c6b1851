import type { AggregateCall } from "../functions/aggregates/call.ts";
import type { Callee } from "../functions/definition.ts";
import { type Expr, subexpressions } from "../types/expression.ts";
import { nodesOf, type Plan } from "./nodes/plan.ts";
import { exprsOf } from "./traverse.ts";

/** The users' functions that a plan calls, each as often as it does. */
export function calleesOf(plan: Plan): Callee[] {
  return [...nodesOf(plan)].flatMap((node) => [
    ...calleesIn(exprsOf(node)),
    ...aggregateCallsOf(node).flatMap(({ callee }) => callee ?? []),
  ]);
}

function calleesIn(exprs: readonly Expr[]): Callee[] {
  return exprs
    .values()
    .flatMap(subexpressions)
    .flatMap((expr) => (expr.kind === "call" && expr.user ? [{ name: expr.name, user: expr.user }] : []))
    .toArray();
}

function aggregateCallsOf(node: Plan): readonly AggregateCall[] {
  if (node.kind === "aggregate") return node.calls;
  const parts = node.kind === "over" ? node.calls : node.kind === "match" ? [...node.operands, ...node.measures] : [];
  return parts.flatMap((part) => (part.kind === "aggregate" ? [part.call] : []));
}
