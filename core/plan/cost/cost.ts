/**
 * The cost of a plan is the bytes that its operators hold on the dataflow. For a job, that is its state. It stands for
 * time too, since each row that is held was first made, hashed and written. A join also pays for the pairs that it tests.
 */

import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import { type Aggregate, inputsOf, type Join, type Plan } from "../nodes/plan.ts";
import { declares } from "../nodes/registry.ts";
import { isAppendOnly } from "../properties.ts";
import { type Estimator, groupCount } from "./estimate.ts";
import type { Estimate } from "./selectivity.ts";

/** What a stored row takes besides its values: its count, and its places in the indexes. */
const ROW_BYTES = 32;
/** A join that keeps its rows in slots links them to another for each key. */
const KEY_BYTES = 64;
/** Rows that a join packs take about this share of that. */
const PACKED_SHARE = 1 / 4;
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
    case "match":
      return storedBytes(estimate(node.input));
  }
}

function joinCost(node: Join, estimate: Estimator): number {
  const sides = sideCost(node, "left", estimate) + sideCost(node, "right", estimate);
  if (node.keys.length > 0 && !node.condition) return sides;
  return sides + estimate({ ...node, type: "inner", condition: null }).rows * PAIR_BYTES;
}

/** This follows what `physical/operators/join.ts` keeps of each side. */
function sideCost({ type, keys, condition, ...inputs }: Join, side: "left" | "right", estimate: Estimator): number {
  const rows = estimate(inputs[side]);
  const keyCount = groupCount(
    rows,
    keys.map((key) => key[side]),
  );
  const filters = type === "semi" || type === "anti";
  if (filters && side === "right" && !condition) return storedBytes({ ...rows, rows: keyCount }) + keyCount * KEY_BYTES;
  const countsPartners = type === "full" || type === side || (filters && side === "left");
  const isPacked = isAppendOnly(inputs[side]) && !countsPartners;
  return isPacked ? storedBytes(rows) * PACKED_SHARE + keyCount * ROW_BYTES : storedBytes(rows) + keyCount * KEY_BYTES;
}

function aggregateCost(node: Aggregate, estimate: Estimator): number {
  const input = estimate(node.input);
  const values = node.calls.map((call) => {
    const { kind } = primitiveOf(call);
    if (kind === "list" || kind === "tally") return storedBytes(input);
    const keepsValues = call.distinct || (kind === "extreme" && !isAppendOnly(node.input));
    return keepsValues ? storedBytes({ ...input, rows: groupCount(input, [...node.keys, ...call.args]) }) : 0;
  });
  return values.reduce((a, b) => a + b, storedBytes(estimate(node)));
}
