/** Gives a lifetime to the state that no watermark frees. A STATE_TTL hint has already set its own, and wins. */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { ascending } from "../../types/sort-key.ts";
import * as build from "../build.ts";
import { type Aggregate, nodesOf, type Plan } from "../nodes/plan.ts";
import { declares } from "../nodes/registry.ts";

export function withTtl(node: Plan, ttlMs: number): Plan {
  // A key that was forgotten comes back as a plain insert, which is no duplicate: it replaces the table's row.
  if (node.kind === "normalize" && node.mode === "unique" && nodesOf(node.input).some(forgets)) return node.input;
  if (node.kind === "aggregate" && node.calls.some(isSingleValue) && nodesOf(node.input).some(forgets)) {
    return withTtl(withLatestValues(node, ttlMs), ttlMs);
  }
  if (ttlMs === 0 || !declares(node, "keepsState")) return node;
  switch (node.kind) {
    case "aggregate":
    case "rank":
      return node.closes ? node : { ...node, ttlMs: node.ttlMs ?? ttlMs };
    case "normalize":
    case "over":
      return { ...node, ttlMs: node.ttlMs ?? ttlMs };
    case "join":
      return node.closes
        ? node
        : { ...node, ttlMs: { left: node.ttlMs?.left ?? ttlMs, right: node.ttlMs?.right ?? ttlMs } };
    case "values":
    case "number":
    case "sort":
    case "temporalJoin":
    case "session":
    case "match":
    case "clockFilter":
      return node;
  }
}

const isSingleValue = (call: AggregateCall): boolean => call.name === "SINGLE_VALUE";

/** Nor is the row that follows a forgotten one a second row of a scalar subquery: it takes that one's place. */
function withLatestValues(node: Aggregate, ttlMs: number): Aggregate {
  const key = build.positionsOf(node.input);
  const input = withTtl(build.normalize(build.numberRows(node.input), { mode: "bag", key }), ttlMs);
  const order = ascending([key.length]);
  const calls = node.calls.map(
    (call): AggregateCall => (isSingleValue(call) ? { ...call, name: "LAST_VALUE", keepNulls: true, order } : call),
  );
  return { ...node, input, calls };
}

export function forgets(node: Plan): boolean {
  if (node.kind === "join") return Boolean(node.ttlMs?.left || node.ttlMs?.right);
  return "ttlMs" in node && Boolean(node.ttlMs);
}
