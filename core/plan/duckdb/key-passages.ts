/**
 * Where a join's keys come from, and how far down a filter by them may go. A row whose key is not among those of the other
 * side can be dropped as it is scanned, unless the join keeps it unmatched.
 */

import { canFilterBy, type KeyFilter } from "../../expression/key-filter.ts";
import { isCallOf } from "../../functions/calls/call.ts";
import { widthOf } from "../../types/physical.ts";
import { isInteger } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { type Join, type JoinKey, nodesOf, type Plan, type Scan, type UnaryPlan } from "../nodes/plan.ts";
import { declares } from "../nodes/registry.ts";
import { partitionOf, sourceColumn } from "../properties.ts";
import { mapInputs } from "../traverse.ts";

export interface ScanColumn {
  readonly scan: Scan;
  readonly column: number;
}

/** The plan gives the same rows if `to` has only those whose value is among the values of `from`. */
export interface Passage {
  readonly from: ScanColumn;
  readonly to: ScanColumn;
}

type Side = "left" | "right";

export function passagesOf(plan: Plan): Passage[] {
  const nodes = [...nodesOf(plan)];
  // A table that is read twice must keep the rows of both readers.
  const isReadOnce = ({ scan }: ScanColumn): boolean => nodes.indexOf(scan) === nodes.lastIndexOf(scan);
  const between = (join: Join, key: JoinKey, from: Side, to: Side): Passage[] => {
    const targets = targetsOf(join[to], key[to]).filter(isReadOnce);
    return sourcesOf(join[from], key[from]).flatMap((source) =>
      targets.map((target) => ({ from: source, to: target })),
    );
  };
  return nodes.flatMap((node) =>
    node.kind !== "join"
      ? []
      : usableKeys(node).flatMap((key) => [
          ...(node.type === "right" || node.type === "full" ? [] : between(node, key, "left", "right")),
          ...(node.type === "right" || dropsUnmatched(node) ? between(node, key, "right", "left") : []),
        ]),
  );
}

/** The plan without some of the rows whose column fails the filter. */
export function withKeyFilter(plan: Plan, column: number, filter: KeyFilter): Plan {
  return sink(plan, column, (node, at) => build.filter(node, filter(build.columnOf(node, at))));
}

function usableKeys({ keys, left }: Join): JoinKey[] {
  return keys.filter((key) => !key.nullsMatch && canFilterBy(left.fields[key.left].type));
}

function dropsUnmatched({ type }: Join): boolean {
  return type === "inner" || type === "semi";
}

/** The columns of the two sides that have the value of an output column, in every row in which that is not NULL. */
function equalColumns(join: Join, column: number): { readonly side: Side; readonly column: number }[] {
  const width = join.left.fields.length;
  const [side, other] = column < width ? (["left", "right"] as const) : (["right", "left"] as const);
  const own = column < width ? column : column - width;
  const partners = dropsUnmatched(join) ? usableKeys(join).filter((key) => key[side] === own) : [];
  return [{ side, column: own }, ...partners.map((key) => ({ side: other, column: key[other] }))];
}

/** As `sourceColumn`, but it also looks through a cast to a wider integer. */
function inputColumn(node: UnaryPlan, column: number): number | undefined {
  const expr = node.kind === "project" ? node.exprs[column] : undefined;
  if (!expr || !isCallOf(expr, "CAST")) return sourceColumn(node, column);
  const [operand] = expr.args;
  const widens = isInteger(operand.type) && isInteger(expr.type) && widthOf(operand.type) <= widthOf(expr.type);
  return widens && operand.kind === "column" ? operand.index : undefined;
}

/** Each of these holds all the values of the column. */
function sourcesOf(node: Plan, column: number): ScanColumn[] {
  if (node.kind === "scan") return [{ scan: node, column }];
  if (node.kind === "join") return equalColumns(node, column).flatMap((one) => sourcesOf(node[one.side], one.column));
  const source = "input" in node ? inputColumn(node, column) : undefined;
  return "input" in node && source !== undefined ? sourcesOf(node.input, source) : [];
}

function targetsOf(plan: Plan, column: number): ScanColumn[] {
  const targets: ScanColumn[] = [];
  sink(plan, column, (node, at) => {
    if (node.kind === "scan") targets.push({ scan: node, column: at });
    return node;
  });
  return targets;
}

/**
 * Has `filter` rewrite the lowest nodes at which dropping the rows of a value drops just the plan's rows of that value.
 * It stops short of one that has state beneath it, where a filter would cut a stage in two.
 */
function sink(node: Plan, column: number, filter: (node: Plan, column: number) => Plan): Plan {
  if (node.kind === "join") {
    const pads = (side: Side): boolean => node.type === "full" || node.type === (side === "left" ? "right" : "left");
    const sides = { left: node.left, right: node.right };
    for (const { side, column: own } of equalColumns(node, column)) {
      if (!pads(side)) sides[side] = sink(sides[side], own, filter);
    }
    return { ...node, ...sides };
  }
  if (
    node.kind === "project" ||
    node.kind === "filter" ||
    node.kind === "aggregate" ||
    node.kind === "rank" ||
    node.kind === "over"
  ) {
    const source = inputColumn(node, column);
    const keepsOtherRows = source !== undefined && (partitionOf(node)?.includes(source) ?? true);
    if (keepsOtherRows) return { ...node, input: sink(node.input, source, filter) };
  }
  if (!nodesOf(node).every((below) => declares(below, "streams"))) return node;
  return node.kind === "union" ? mapInputs(node, (input) => sink(input, column, filter)) : filter(node, column);
}
