/**
 * Semi-join reduction. An aggregate that is joined on a key, as a decorrelated subquery is, makes a group for every value
 * of that key. If a filtered table holds the few values that matter, a semi join with it can go below the aggregate.
 */

import * as build from "../build.ts";
import { costOf, storedBytes } from "../cost/cost.ts";
import type { Plan } from "../nodes/plan.ts";
import { sourceColumn } from "../properties.ts";
import { compact } from "../rewrite/planning.ts";
import { exprsOf } from "../traverse.ts";
import type { Costing } from "./assemble.ts";
import { equivalencesOf, isFree, type JoinGraph, type Member, partnersOf } from "./graph.ts";
import { overDistinctKeys } from "./subqueries.ts";

/** A reduction is tried if it leaves no more than this share of the key's values. */
const MOST_KEPT_SHARE = 1 / 4;

/** The member's plan as `optimize` makes it, with a reduction if that is cheaper. */
export function reduced(member: Member, graph: JoinGraph, optimize: (plan: Plan) => Plan, costing: Costing): Plan {
  const { estimate } = costing;
  const whole = optimize(member.plan);
  const valueCount = (plan: Plan, column: number): number => estimate(plan).columns.get(column)?.distinct ?? 1;
  const [reduction] = partnersOf(member, graph, equivalencesOf(graph))
    .filter(({ other }) => isCheapToRepeat(other.plan, costing))
    .map((one) => ({ ...one, share: valueCount(one.other.plan, one.otherColumn) / valueCount(whole, one.column) }))
    .filter(({ share }) => share <= MOST_KEPT_SHARE)
    .sort((a, b) => a.share - b.share)
    .flatMap(
      ({ column, other, otherColumn }) => among(member.plan, column, build.pick(other.plan, [otherColumn])) ?? [],
    );
  if (!reduction) return whole;
  const cost = (plan: Plan): number => costOf(compact(plan), estimate) + storedBytes(estimate(plan));
  const smaller = optimize(reduction);
  return cost(smaller) < cost(whole) ? smaller : whole;
}

function isCheapToRepeat(node: Plan, costing: Costing): boolean {
  if (node.kind !== "filter" && node.kind !== "project") return node.kind === "scan";
  return exprsOf(node).every((expr) => isFree(expr, costing.lossyValues)) && isCheapToRepeat(node.input, costing);
}

/** The plan with only the groups whose column is among the values. Undefined unless it is the key of an aggregate. */
function among(node: Plan, column: number, values: Plan): Plan | undefined {
  if (node.kind !== "filter" && node.kind !== "project" && (node.kind !== "aggregate" || node.closes)) return undefined;
  const source = sourceColumn(node, column);
  if (source === undefined) return undefined;
  const keys = [{ left: source, right: 0, nullsMatch: false }];
  const input =
    node.kind === "aggregate"
      ? overDistinctKeys(build.join(node.input, values, { type: "semi", keys, condition: null }))
      : among(node.input, source, values);
  return input && { ...node, input };
}
