import { isCallOf } from "../../functions/calls/call.ts";
import type { Expr } from "../../types/expression.ts";
import { ordered } from "../arrival-order.ts";
import type { Plan } from "../nodes/plan.ts";
import { unpadded } from "./correlation.ts";
import { type Ordering, type Rows, refsOf, stacked } from "./rows.ts";

/** The same rows, and keys that sort them from the earliest to the latest. */
export function withArrival(input: Rows): [Rows, Ordering[]] {
  const source = unpadded(input);
  const { plan, order } = ordered(source.plan);
  const rows = stacked(source, plan);
  const refs = refsOf(rows);
  return [rows, order.map(({ column, descending, nullsFirst }) => ({ descending, nullsFirst, expr: refs[column] }))];
}

/** Whether the expression is PROCTIME(), or a column that holds it. To order by it is to order by arrival. */
export function isProcessingTime(rows: Rows, expr: Expr): boolean {
  if (expr.kind !== "column") return isCallOf(expr, "PROCTIME");
  return rows.ids.includes(expr.index) && holdsProcessingTime(rows.plan, rows.ids.indexOf(expr.index));
}

function holdsProcessingTime(plan: Plan, column: number): boolean {
  if (plan.kind === "project") {
    const expr = plan.exprs[column];
    if (expr.kind === "column") return holdsProcessingTime(plan.input, expr.index);
    return isCallOf(expr, "PROCTIME");
  }
  if (plan.kind === "union") return plan.inputs.every((input) => holdsProcessingTime(input, column));
  if ("left" in plan) {
    const width = plan.left.fields.length;
    return column < width ? holdsProcessingTime(plan.left, column) : holdsProcessingTime(plan.right, column - width);
  }
  if (!("input" in plan) || ["aggregate", "expand", "match"].includes(plan.kind)) return false;
  return column < plan.input.fields.length && holdsProcessingTime(plan.input, column);
}
