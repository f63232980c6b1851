/** What can be proven of a plan's output. The answers err on the side of no. */

import { isDeepStrictEqual } from "node:util";
import { volatilityOf } from "../functions/calls/call.ts";
import { covers, type Key } from "./nodes/definition.ts";
import { inputsOf, type Normalize, nodesOf, type Plan, type UnaryPlan } from "./nodes/plan.ts";
import { nodeDefinition } from "./nodes/registry.ts";
import type { Relation } from "./nodes/relation.ts";
import { exprsOf, rewriteUp } from "./traverse.ts";

/** Whether the plan, run continuously, never takes a row back. */
export function isAppendOnly(plan: Plan): boolean {
  return isAppendOnlyGiven(plan, isAppendOnly);
}

/** As `isAppendOnly`, for a snapshot. That has one flush, so an operator that emits only then has nothing to take back. */
export function emitsOnlyInserts(plan: Plan): boolean {
  if (["aggregate", "rank", "over", "sort", "match"].includes(plan.kind)) return true;
  return isAppendOnlyGiven(plan, emitsOnlyInserts);
}

function isAppendOnlyGiven(plan: Plan, inputAppends: (input: Plan) => boolean): boolean {
  const retracts = nodeDefinition(plan).retracts(plan, inputAppends);
  return retracts === "ifInputsDo" ? inputsOf(plan).every(inputAppends) : retracts === "never";
}

/** Whether the output only grows, so long as nothing is deleted from the keyless stored tables, which are used as logs. */
export function onlyAppends(plan: Plan): boolean {
  const asLog = (node: Plan): Plan => {
    if (node.kind === "scan" && node.relation.plain) {
      return { ...node, relation: { ...node.relation, changes: "append" } };
    }
    return node.kind === "normalize" && node.mode === "bag" ? node.input : node;
  };
  return isAppendOnly(rewriteUp(plan, asLog));
}

/** Whether the plan takes no row back in a step whose sources take none back, whatever they may do later. */
export function passesInsertsOn(plan: Plan): boolean {
  return nodeDefinition(plan).passesInserts(plan) && inputsOf(plan).every(passesInsertsOn);
}

/** The changelog from outside whose deletes this node is the first to match with their rows, if it is one. */
export function uncheckedRelation({ mode, input }: Normalize): Relation | undefined {
  let below = input;
  while (below.kind === "project" || below.kind === "filter") below = below.input;
  return mode === "bag" && below.kind === "scan" && below.relation.changes === "unchecked" ? below.relation : undefined;
}

/** Whether the plan passes on a changelog of upserts as it came. Every delete is then real, even if its key returns at once. */
export function readsUpserts(plan: Plan): boolean {
  if (plan.kind === "scan") return plan.relation.changes === "upsert" && !plan.relation.stored;
  const passesOn =
    plan.kind === "project" || plan.kind === "timeCheck" || (plan.kind === "normalize" && plan.mode === "history");
  return passesOn && readsUpserts(plan.input);
}

/** Sets of columns on which no two rows agree, NULLs counting as equal, smallest first. An empty one means one row at most. */
export function uniqueKeys(plan: Plan): Key[] {
  const keys = nodeDefinition(plan)
    .uniqueKeys(plan, uniqueKeys)
    .map((key) => [...new Set(key)].sort((a, b) => a - b));
  keys.sort((a, b) => a.length - b.length);
  return keys.filter((key, index) => !covers(key, keys.slice(0, index))).slice(0, MAX_KEYS);
}

/** Joins multiply keys. */
const MAX_KEYS = 8;

export function isUniqueOn(plan: Plan, columns: readonly number[]): boolean {
  return covers(columns, uniqueKeys(plan));
}

/** The input column that an output column copies unchanged, if it is such a copy. */
export function sourceColumn(node: UnaryPlan, column: number): number | undefined {
  return nodeDefinition(node).sourceColumn(node, column);
}

/** The input columns in which rows agree if they affect each other in the node, or null if no rows do. */
export function partitionOf(node: UnaryPlan): readonly number[] | null {
  return nodeDefinition(node).partition(node);
}

/** Whether two subplans always give the same rows, so that one can stand for both. */
export function canShare(a: Plan, b: Plan): boolean {
  if (!isDeepStrictEqual(a, b)) return false;
  return nodesOf(a).every((node) => exprsOf(node).every((expr) => !volatilityOf(expr)));
}
