/**
 * The cost of a plan is the bytes that its operators hold on the dataflow. For a job, that is its state. It stands for
 * time too, since each row that is held was first made, hashed and written. A join with no key also pays for its pairs.
 */

import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import { positionsOf } from "../build.ts";
import { type Aggregate, inputsOf, type Join, type Plan } from "../nodes/plan.ts";
import { declares } from "../nodes/registry.ts";
import { isAppendOnly } from "../properties.ts";
import { type Estimator, groupCount } from "./estimate.ts";
import type { Estimate } from "./selectivity.ts";

/** What a stored row takes besides its values: its count, and its places in the indexes. */
const ROW_BYTES = 32;
/** Testing a pair of rows takes about as long as storing this much. */
const PAIR_BYTES = 4;

export function costOf(plan: Plan, estimate: Estimator): number {
  return inputsOf(plan).reduce((cost, input) => cost + costOf(input, estimate), ownCost(plan, estimate));
}

export function storedBytes({ rows, columns }: Estimate): number {
  let bytes = ROW_BYTES;
  for (const column of columns.values()) bytes += column.bytes;
  return rows * bytes;
}

export function costOfAllPairs(left: Estimate, right: Estimate): number {
  return left.rows * right.rows * PAIR_BYTES;
}

function ownCost(node: Plan, estimate: Estimator): number {
  if (!declares(node, "keepsState")) return 0;
  switch (node.kind) {
    case "values":
    case "number":
      return 0;
    case "join":
      return joinCost(node, estimate);
    case "aggregate":
      return aggregateCost(node, estimate);
    case "rank":
    case "sort":
      return storedBytes(estimate(isAppendOnly(node.input) ? node : node.input));
    case "normalize":
    case "over":
    case "temporalJoin":
    case "session":
    case "clockFilter":
      return storedBytes(estimate(node));
  }
}

/** The right of a semi or anti join is a set. */
function joinCost({ type, left, right, keys }: Join, estimate: Estimator): number {
  const [own, all] = [estimate(left), estimate(right)];
  const other = type === "semi" || type === "anti" ? { ...all, rows: groupCount(all, positionsOf(right)) } : all;
  return storedBytes(own) + storedBytes(other) + (keys.length === 0 ? costOfAllPairs(own, other) : 0);
}

function aggregateCost(node: Aggregate, estimate: Estimator): number {
  const input = estimate(node.input);
  const values = node.calls.map((call) => {
    const { kind } = primitiveOf(call);
    if (kind === "list") return storedBytes(input);
    const keepsValues = call.distinct || (kind === "extreme" && !isAppendOnly(node.input));
    return keepsValues ? storedBytes({ ...input, rows: groupCount(input, [...node.keys, ...call.args]) }) : 0;
  });
  return values.reduce((a, b) => a + b, storedBytes(estimate(node)));
}
