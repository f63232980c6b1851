/** Which partitions a FULL run covers. */

import { allOf, call, volatilityOf } from "../../../../core/functions/calls/call.ts";
import { columnOf, filter } from "../../../../core/plan/build.ts";
import { nodesOf, type Plan } from "../../../../core/plan/nodes/plan.ts";
import { planSnapshot } from "../../../../core/plan/rewrite/planning.ts";
import { addTimeRanges } from "../../../../core/plan/rewrite/time-ranges.ts";
import { exprsOf, rewriteUp } from "../../../../core/plan/traverse.ts";
import { type Expr, exprKey, literal } from "../../../../core/types/expression.ts";
import { type Semantics, semanticsOf } from "../../../../core/types/semantics.ts";
import { compareValues } from "../../../../core/types/value.ts";
import type { PartitionSpec, Ticks } from "../../../catalog/jobs/history.ts";
import type { MaterializedTable } from "../../../catalog/objects/definitions.ts";
import { toJson } from "../../../catalog/sqlite/plain-json.ts";
import { freshnessMs } from "../../../options/freshness.ts";
import { refreshOptionsOf } from "../../../options/refresh.ts";
import { scheduleOf } from "../../../options/schedule.ts";
import type { Partition } from "../../../storage/tables/layout.ts";
import { LIMITS } from "../../../system/limits.ts";

/** The partitions that match any of these, which all name the same columns. */
export type Scope = readonly PartitionSpec[];

export const WHOLE_TABLE: Scope = [[]];

export function isWholeTable(scope: Scope): boolean {
  return scope.some((spec) => spec.length === 0);
}

export function scopeOf(specs: Iterable<PartitionSpec>): Scope {
  const distinct = new Map<string, PartitionSpec>();
  for (const spec of specs) {
    distinct.set(toJson(spec), spec);
    if (spec.length === 0 || distinct.size > LIMITS.scopedPartitions) return WHOLE_TABLE;
  }
  return [...distinct.values()];
}

/** From a freshness before the first tick to the last; or with `scheduled-only`, just a freshness before each. */
export function* scheduledPartitions(table: MaterializedTable, { firstMs, lastMs }: Ticks): Generator<PartitionSpec> {
  const { formatters, scheduledOnly } = refreshOptionsOf(table);
  const lagMs = freshnessMs(table.materialization.freshness);
  const stepMs = Math.min(...formatters.map((formatter) => formatter.stepMs));
  const schedule = scheduleOf(table);
  for (let timeMs = firstMs - lagMs; timeMs <= (scheduledOnly ? lastMs - lagMs : lastMs); ) {
    yield formatters.map(({ column, valueAt }) => [column, valueAt(timeMs)]);
    timeMs = (Math.floor(timeMs / stepMs) + 1) * stepMs;
    if (scheduledOnly) timeMs = schedule.next(timeMs + lagMs - 1) - lagMs;
  }
}

export function isInScope(partition: Partition, spec: PartitionSpec): boolean {
  const values = new Map(partition.values);
  return spec.every(([column, value]) => compareValues(values.get(column) ?? null, value) === 0);
}

/** Planning again takes the scope down to the sources, which then skip the folders and row groups outside it. */
export function scopedPlan(plan: Plan, scope: Scope, semantics: Semantics): Plan {
  if (isWholeTable(scope)) return plan;
  const replan = (bound: Plan): Plan => planSnapshot(bound, { ...semanticsOf(semantics), unordered: true });
  const pushed = replan(filter(plan, conditionOf(plan, scope)));
  return replan(rewriteUp(pushed, (node) => addTimeRanges(node, semantics)));
}

/** Whether the same input always gives the same rows: the query reads no clock and no random value. */
export function isRepeatable(plan: Plan): boolean {
  return [...nodesOf(plan)].flatMap(exprsOf).every((expr) => volatilityOf(expr) === undefined);
}

/** It has a term for each column alone, as a source may know only one of them. */
function conditionOf(plan: Plan, scope: Scope): Expr {
  const anyOf = (choices: readonly Expr[]): Expr => (choices.length === 1 ? choices[0] : call("OR", choices));
  const allows = (specs: Scope, position: number): Expr => {
    const [name] = specs[0][position];
    const index = plan.fields.findIndex((field) => field.name === name);
    const column = columnOf(plan, index);
    const given = specs.map((spec) => literal(spec[position][1], column.type));
    const values = [...new Map(given.map((one) => [exprKey(one), one])).values()].filter(({ value }) => value !== null);
    return anyOf([
      ...(values.length > 0 ? [call(values.length === 1 ? "=" : "IN", [column, ...values])] : []),
      ...(given.some(({ value }) => value === null) ? [call("IS NULL", [column])] : []),
    ]);
  };
  const byColumn = (specs: Scope): Expr[] => specs[0].map((_, position) => allows(specs, position));
  const isExact = scope.length === 1 || scope[0].length === 1;
  return allOf([...byColumn(scope), ...(isExact ? [] : [anyOf(scope.map((spec) => allOf(byColumn([spec]))))])]);
}
