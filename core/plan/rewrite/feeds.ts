/**
 * Which values of some output columns each input row can affect. A relation's feed is a plan with no state over
 * that relation alone: the output rows that have given values depend on no row whose feed lacks those values.
 */

import { canFail, tryCastTo, volatilityOf } from "../../functions/calls/call.ts";
import { columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import * as build from "../build.ts";
import { type Join, nodesOf, type Plan, type Project, type Scan, type UnaryPlan, type Window } from "../nodes/plan.ts";
import { partitionOf, sourceColumn } from "../properties.ts";
import { filtered, termsOf } from "./terms.ts";

/** By relation id. A relation that is left out may affect any output row. */
export function feedsOf(plan: Plan, columns: readonly number[]): Map<string, Plan> {
  const scans = Map.groupBy(scansOf(plan), (scan) => scan.relation.id);
  const feeds = new Map<string, Plan>();
  for (const [id, paths] of Map.groupBy(trace(plan, columns), (path) => scansOf(path)[0].relation.id)) {
    if (paths.length === scans.get(id)?.length) feeds.set(id, paths.length === 1 ? paths[0] : build.union(paths));
  }
  return feeds;
}

function scansOf(plan: Plan): Scan[] {
  return [...nodesOf(plan)].filter((node) => node.kind === "scan");
}

/** For each scan that decides the columns, a plan from it to them. */
function trace(node: Plan, columns: readonly number[]): Plan[] {
  switch (node.kind) {
    case "scan":
      return [build.pick(node, columns)];
    case "values":
      return [];
    case "filter": {
      if (node.input.kind !== "scan") return trace(node.input, columns);
      return [
        build.pick(
          filtered(
            node.input,
            termsOf(node.predicate).filter((term) => isSafe(term, "error")),
          ),
          columns,
        ),
      ];
    }
    case "project":
      return traceProject(node, columns);
    case "window":
      return traceWindow(node, columns);
    case "union":
      return node.inputs.flatMap((input) => trace(input, columns));
    case "join":
      return traceJoin(node, columns);
    case "temporalJoin":
      return columns.every((column) => column < node.left.fields.length) ? trace(node.left, columns) : [];
    default: {
      const sources = columns.flatMap((column) => sourceColumn(node, column) ?? []);
      return sources.length === columns.length && keepsApart(node, sources) ? trace(node.input, sources) : [];
    }
  }
}

/** Whether input rows that differ in these columns never meet in the node. */
function keepsApart(node: UnaryPlan, columns: readonly number[]): boolean {
  const partition = partitionOf(node);
  return !partition || columns.every((column) => partition.includes(column));
}

function traceProject({ input, exprs }: Project, columns: readonly number[]): Plan[] {
  const wanted = columns.map((column) => tolerant(exprs[column]));
  // A feed is run with losses accepted. A row that overflows fails the query, if the query comes to see it.
  if (!wanted.every((expr) => isSafe(expr, "flink"))) return [];
  const read = columnsRead(...wanted);
  const renumbered = wanted.map((expr) => renumberColumns(expr, (column) => read.indexOf(column)));
  return trace(input, read).map((path) => build.project(path, renumbered));
}

function traceWindow(node: Window, columns: readonly number[]): Plan[] {
  const width = node.input.fields.length;
  if (columns.every((column) => column < width)) return trace(node.input, columns);
  const read = [...new Set([node.time, ...columns.filter((column) => column < width)])];
  const picked = columns.map((column) => (column < width ? read.indexOf(column) : read.length + column - width));
  return trace(node.input, read).map((path) => build.pick(build.window(path, { ...node, time: 0 }), picked));
}

/** The columns must come from a side that is never padded. Keys of the join carry them to the other side. */
function traceJoin({ type, left, right, keys }: Join, columns: readonly number[]): Plan[] {
  const width = left.fields.length;
  const isWhole = (column: number): boolean => type !== "full" && type !== (column < width ? "right" : "left");
  if (!columns.every(isWhole)) return [];
  const onLeft = columns.flatMap((at) =>
    at < width ? at : (keys.find((key) => key.right === at - width)?.left ?? []),
  );
  const onRight = columns.flatMap((at) =>
    at < width ? (keys.find((key) => key.left === at)?.right ?? []) : at - width,
  );
  return [
    ...(onLeft.length === columns.length ? trace(left, onLeft) : []),
    ...(onRight.length === columns.length ? trace(right, onRight) : []),
  ];
}

/** A feed also sees the rows that a join or a later filter keeps from the query's own expression. */
function tolerant(expr: Expr): Expr {
  if (expr.kind !== "call") return expr;
  const args = expr.args.map(tolerant);
  const type = { ...expr.type, nullable: expr.type.nullable || canFail(expr, "flink") };
  return expr.name === "CAST" && canFail(expr, "flink") ? tryCastTo(args[0], type) : { ...expr, args, type };
}

function isSafe(expr: Expr, lossyValues: LossyValues): boolean {
  return !canFail(expr, lossyValues) && !volatilityOf(expr);
}
