/** Other forms of the semi and anti joins that EXISTS and IN become. In each, the right side has one row for a key. */

import { anyOf, call, isCallOf } from "../../functions/calls/call.ts";
import { columnRef, columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import { withNullable } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { type Join, type Plan, typesOf } from "../nodes/plan.ts";
import { isUniqueOn } from "../properties.ts";
import { readsOnly } from "../rewrite/terms.ts";
import { hasOneForm, isFree } from "./graph.ts";

/** A semi join on keys alone, as an inner join with the distinct keys. Its left rows then need not count their partners. */
export function overDistinctKeys({ type, left, right, keys, condition, closes }: Join): Plan | undefined {
  if (type !== "semi" || condition || closes || keys.length === 0) return undefined;
  const values = build.pick(
    right,
    keys.map((key) => key.right),
  );
  if (!typesOf(values).every(hasOneForm)) return undefined;
  const columns = build.positionsOf(values);
  const distinct = isUniqueOn(values, columns) ? values : build.aggregate(values, { keys: columns, calls: [] });
  const on = keys.map((key, index) => ({ ...key, right: index }));
  return build.pick(build.join(left, distinct, { type: "inner", keys: on, condition: null }), build.positionsOf(left));
}

/**
 * An EXISTS whose rows are compared by order, or by `<>`, need only look at the least and the greatest of each key:
 *
 *   EXISTS (… WHERE b.k = a.k AND b.v <> a.v)   holds if   MIN(b.v) <> a.v OR MAX(b.v) <> a.v
 *
 * That compares one pair for each left row, but takes rows back as an extreme moves.
 */
export function overExtremes(join: Join, lossyValues: LossyValues): Plan | undefined {
  const { type, left, right, keys, condition } = join;
  if ((type !== "semi" && type !== "anti") || join.closes || !condition || !isFree(condition, lossyValues)) return;
  if (!isCallOf(condition, "<>", "<", "<=", ">", ">=")) return;
  const width = left.fields.length;
  const at = condition.args.findIndex((arg) => columnsRead(arg)[0] >= width);
  if (at < 0 || !readsOnly(condition.args[1 - at], (column) => column < width)) return;
  const value = renumberColumns(condition.args[at], (column) => column - width);
  const groups = keys.map((key) => build.columnOf(right, key.right));
  if (![value, ...groups].every((expr) => hasOneForm(expr.type))) return;

  const isGreater = condition.name.startsWith(">") === (at === 0);
  const names = condition.name === "<>" ? (["MIN", "MAX"] as const) : ([isGreater ? "MAX" : "MIN"] as const);
  const extreme = withNullable(value.type, true);
  const extremes = build.aggregate(build.project(right, [...groups, value]), {
    keys: [...keys.keys()],
    calls: names.map((name) => build.aggregateCall(name, [keys.length], extreme)),
  });
  const holds = anyOf(
    names.map((_, index): Expr => {
      const args = condition.args.with(at, columnRef(width + keys.length + index, extreme));
      return call(condition.name, args);
    }),
  );
  const on = keys.map((key, index) => ({ ...key, right: index }));
  const joined =
    type === "semi"
      ? build.join(left, extremes, { type: "inner", keys: on, condition: holds })
      : build.filter(
          build.join(left, extremes, { type: "left", keys: on, condition: null }),
          call("IS NOT TRUE", [holds]),
        );
  return build.pick(joined, build.positionsOf(left));
}
