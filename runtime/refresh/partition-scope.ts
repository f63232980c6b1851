/** Which partitions a FULL run covers. */
import { allOf, call, volatilityOf } from "../../core/functions/call.ts";
import { columnOf, filter } from "../../core/plan/build.ts";
import { literal } from "../../core/plan/expression.ts";
import { nodesOf, type Plan } from "../../core/plan/nodes.ts";
import { planSnapshot } from "../../core/plan/planning.ts";
import { exprsOf } from "../../core/plan/rewrite/traverse.ts";
import { compareValues } from "../../core/types/value.ts";
import type { MaterializedTable } from "../catalog/definitions.ts";
import type { PartitionSpec, Run } from "../catalog/history.ts";
import type { Program } from "../catalog/jobs.ts";
import { freshnessMs } from "../planning/freshness.ts";
import { refreshOptionsOf } from "../planning/refresh-options.ts";
import type { Partition } from "../storage/layout.ts";

/** Any partition may have late input, so a scheduled run looks at all, unless the table opts for Flink's rule. */
export function scheduledScope(table: MaterializedTable, tickMs: number): PartitionSpec {
  const { formatters, scheduledOnly } = refreshOptionsOf(table);
  const timeMs = tickMs - freshnessMs(table.materialization.freshness);
  return scheduledOnly ? formatters.map(({ column, valueAt }) => [column, valueAt(timeMs)]) : [];
}

/** A table of dated partitions outlives its sources, so only REFRESH PARTITION empties one. */
export function dropsMissingPartitions(table: MaterializedTable, { kind, scope }: Run): boolean {
  return refreshOptionsOf(table).formatters.length === 0 || (kind === "MANUAL" && scope.length > 0);
}

export function isInScope(partition: Partition, scope: PartitionSpec): boolean {
  const values = new Map(partition.values);
  return scope.every(([column, value]) => compareValues(values.get(column) ?? null, value) === 0);
}

/** Planning again takes the scope down to the sources, which then skip what lies outside it. */
export function scopedPlan({ plan, timeZone }: Program, table: MaterializedTable, scope: PartitionSpec): Plan {
  if (scope.length === 0) return plan;
  const conditions = scope.map(([name, value]) => {
    const column = columnOf(
      plan,
      table.layout.fields.findIndex((field) => field.name === name),
    );
    return value === null ? call("IS NULL", [column]) : call("=", [column, literal(value, column.type)]);
  });
  return planSnapshot(filter(plan, allOf(conditions)), { timeZone, unordered: true });
}

/** Whether the same input always gives the same rows: the query reads no clock and no random value. */
export function isRepeatable(plan: Plan): boolean {
  return [...nodesOf(plan)].flatMap(exprsOf).every((expr) => volatilityOf(expr) === undefined);
}
