/** Keys are compared by their bytes, but two maps are equal whatever the order of their entries. So a key's maps are sorted. */

import { internalCall, isCallOf } from "../../functions/calls/call.ts";
import { holdsMap } from "../../functions/operators/sorted-maps.ts";
import type { Expr } from "../../types/expression.ts";
import * as build from "../build.ts";
import type { Plan } from "../nodes/plan.ts";

export function withSortedMaps(expr: Expr): Expr {
  return holdsMap(expr.type) && !isCallOf(expr, "$SORTED_MAPS")
    ? internalCall("$SORTED_MAPS", [expr], expr.type)
    : expr;
}

/** A join's keys are seen to where they are extracted. */
export function sortMapKeys(node: Plan): Plan {
  if (!("input" in node)) return node;
  const { input } = node;
  const keys = keysOf(node).filter((column) => holdsMap(input.fields[column].type));
  if (keys.length === 0) return node;
  const columns = build
    .columnsOf(input)
    .map((column) => (keys.includes(column.index) ? withSortedMaps(column) : column));
  const names = input.fields.map(({ name }) => name);
  return { ...node, input: build.project(input, columns, names) };
}

/** The input's columns by which the node tells groups, partitions or distinct values apart. */
function keysOf(node: Plan): readonly number[] {
  const calls =
    node.kind === "over"
      ? node.calls.flatMap((one) => (one.kind === "aggregate" ? one.call : []))
      : node.kind === "aggregate"
        ? node.calls
        : [];
  const groups = node.kind === "aggregate" ? node.keys : "partition" in node ? node.partition : [];
  return [...groups, ...calls.flatMap(({ name, distinct, args }) => (distinct || name === "COLLECT" ? args : []))];
}
