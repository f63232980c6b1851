/**
 * The values of a DISTINCT call can outgrow memory in a single group, which no partitioning by key helps. DuckDB can
 * spill them, but not in an aggregate that has other calls which it cannot take. Such an aggregate becomes a join of two.
 */
import { volatilityOf } from "../../functions/calls/call.ts";
import * as build from "../build.ts";
import { type Aggregate, nodesOf, type Plan, typesOf } from "../nodes/plan.ts";
import { exprsOf, rewriteUp } from "../traverse.ts";
import { isListedAggregate } from "./aggregate-sql.ts";
import { isGroupable } from "./representation.ts";

/** These give the same rows each time that they run, in whatever order they get theirs. */
const REPEATABLE_KINDS: readonly Plan["kind"][] = [
  "scan",
  "values",
  "project",
  "filter",
  "union",
  "join",
  "expand",
  "unnest",
  "window",
  "normalize",
];

export function withDistinctCallsApart(plan: Plan): Plan {
  return rewriteUp(plan, (node) => (node.kind === "aggregate" ? split(node) : node));
}

function split(node: Aggregate): Plan {
  const { input, keys, calls } = node;
  const types = typesOf(input);
  const distinct = calls.filter((call) => call.distinct && isListedAggregate(call, types));
  const isWorthIt = distinct.length > 0 && !calls.every((call) => isListedAggregate(call, types));
  if (!isWorthIt || !keys.every((key) => isGroupable(types[key])) || !canBeReadTwice(input)) return node;
  const others = calls.filter((call) => !distinct.includes(call));
  const [left, right] = [distinct, others].map((some) => build.aggregate(input, { keys, calls: some }));
  const sameKeys = keys.map((_, key) => ({ left: key, right: key, nullsMatch: true }));
  const joined = build.join(left, right, { type: "inner", keys: sameKeys, condition: null });
  const results = calls.map(
    (call) =>
      keys.length + (distinct.includes(call) ? distinct.indexOf(call) : left.fields.length + others.indexOf(call)),
  );
  return { ...build.pick(joined, [...keys.keys(), ...results]), fields: node.fields };
}

function canBeReadTwice(plan: Plan): boolean {
  return nodesOf(plan).every(
    (node) => REPEATABLE_KINDS.includes(node.kind) && exprsOf(node).every((expr) => volatilityOf(expr) === undefined),
  );
}
