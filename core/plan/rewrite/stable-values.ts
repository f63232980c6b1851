/**
 * NOW() or RAND() would give a delete another value than the insert that it undoes. So over an updating input the
 * value is computed first, and a bag keeps it with its row.
 */
import { UserError } from "../../errors.ts";
import { volatilityOf } from "../../functions/calls/call.ts";
import type { Expr } from "../../types/expression.ts";
import * as build from "../build.ts";
import { exprText } from "../column-text.ts";
import { inputsOf, type LookupJoin, type Plan } from "../nodes/plan.ts";
import { isAppendOnly } from "../properties.ts";
import { exprsOf, mapExprs } from "../traverse.ts";

export function stabilizeValues(node: Plan): Plan {
  if (node.kind === "lookupJoin") return isAppendOnly(node.input) ? node : withPartnersKept(node);
  const volatile = exprsOf(node).filter((expr) => volatilityOf(expr));
  if (volatile.length === 0 || inputsOf(node).every(isAppendOnly)) return node;
  if (node.kind === "join") {
    const condition = exprText(volatile[0], node.left, node.right);
    throw new UserError(
      `The join condition ${condition} reads the clock or a random value, which is not supported over rows that change. Compute the value in a subquery, or use REFRESH_MODE = FULL.`,
    );
  }
  if (!("input" in node) || awaitsNormalize(node.input)) return node;

  const width = node.input.fields.length;
  const kept = build.normalize(build.extend(node.input, volatile), { mode: "bag", key: build.positionsOf(node.input) });
  let next = width;
  const stable = mapExprs(
    { ...node, input: kept },
    (expr): Expr => (volatilityOf(expr) ? build.columnOf(kept, next++) : expr),
  );
  if (node.kind === "project" || node.kind === "expand") return stable;
  const widened = { ...stable, fields: [...kept.fields, ...node.fields.slice(width)] };
  return build.pick(
    widened,
    build.positionsOf(node).map((column) => (column < width ? column : column + volatile.length)),
  );
}

/** A source may have changed between a row's insert and its delete, so what was looked up is such a value too. */
function withPartnersKept(node: LookupJoin): Plan {
  const columns = build.positionsOf(node.input);
  const collected = build.lookupJoin(node.input, { ...node, collects: true });
  const kept = build.normalize(collected, { mode: "bag", key: columns });
  const collection = build.columnOf(kept, columns.length);
  const joined = build.unnest(kept, { collection, ordinality: false, outer: node.type === "left" });
  return build.pick(joined, build.positionsOf(joined).toSpliced(columns.length, 1));
}

/** Upserts are not yet deletes of whole rows, and whatever makes them so keeps the values. */
function awaitsNormalize(node: Plan): boolean {
  if (node.kind === "scan") return node.relation.changes === "upsert";
  return (node.kind === "project" || node.kind === "filter" || node.kind === "number") && awaitsNormalize(node.input);
}
