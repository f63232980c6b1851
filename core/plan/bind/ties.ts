/**
 * A named query that is used twice, or the rows from which a subquery takes its domain, is one subtree with
 * several consumers. Each gets a copy of its own, so the copies must agree on which of two tied rows comes first.
 */

import { ordered } from "../arrival-order.ts";
import * as build from "../build.ts";
import { inputsOf, type Over, type OverCall, type Plan, type Rank, type Sort, withInputs } from "../nodes/plan.ts";

/** Within shared subtrees, arrival breaks the ties that could change a result. */
export function withSharedTiesBroken(root: Plan): Plan {
  const uses = new Map<Plan, number>();
  const count = (node: Plan): void => {
    uses.set(node, (uses.get(node) ?? 0) + 1);
    if (uses.get(node) === 1) inputsOf(node).forEach(count);
  };
  count(root);
  const rewritten = (node: Plan, isBelowShared: boolean): Plan => {
    const isShared = isBelowShared || uses.get(node) !== 1;
    const rebuilt = withInputs(
      node,
      inputsOf(node).map((input) => rewritten(input, isShared)),
    );
    return isShared && dependsOnTies(rebuilt) ? byArrival(rebuilt) : rebuilt;
  };
  return rewritten(root, false);
}

function dependsOnTies(node: Plan): node is Sort | Rank | Over {
  if (node.kind === "sort") return node.limit !== null || node.offset > 0;
  return node.kind === "rank" || (node.kind === "over" && node.calls.every(isPositional));
}

function isPositional(call: OverCall): boolean {
  if (call.kind === "aggregate") return call.frame.unit === "rows";
  return call.kind !== "rank" || call.name === "ROW_NUMBER";
}

function byArrival(node: Sort | Rank | Over): Plan {
  const width = node.input.fields.length;
  const input = ordered(node.input);
  const gained = input.plan.fields.length - width;
  const fields = [...input.plan.fields, ...node.fields.slice(width)];
  const plan = { ...node, input: input.plan, order: [...node.order, ...input.order], fields };
  return build.pick(
    plan,
    build.positionsOf(node).map((column) => (column < width ? column : column + gained)),
  );
}
