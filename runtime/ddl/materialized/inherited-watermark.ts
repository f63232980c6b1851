/**
 * A table that passes on the rows of one source keeps its event time, so that its readers' windows close as they would
 * there. Unless its rows show that watermark, its job follows it and records it with each commit, for the readers to go by.
 */
import { isCallOf } from "../../../core/functions/calls/call.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";
import { type Relation, ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { declaringRelation } from "../../../core/plan/rewrite/time-columns.ts";
import { physicalFields, type TableSchema } from "../../../core/plan/table-schema.ts";
import { rewriteUp } from "../../../core/plan/traverse.ts";
import { exprKey } from "../../../core/types/expression.ts";
import { quoteName } from "../../../core/types/sql-type.ts";
import { MS_PER_SECOND } from "../../../core/units.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { InheritedWatermark } from "../../catalog/objects/definitions.ts";
import { connectorOf } from "../../connectors/registry.ts";

/** `bound` is the query as it was bound, and `planned` what its job runs. */
export function inheritedWatermark(
  schema: TableSchema,
  { bound, planned }: Record<"bound" | "planned", Plan>,
): InheritedWatermark | undefined {
  // A table with a key and a watermark would have to keep every version.
  if (schema.watermark || schema.primaryKey) return undefined;
  // The clock changes rows long after their time, and a reader would drop those changes as late.
  if (nodesOf(planned).some(({ kind }) => kind === "clockFilter")) return undefined;
  for (const [index, { name }] of physicalFields(schema).entries()) {
    const relation = declaringRelation(bound, index);
    const delayMs = relation?.key.length === 0 ? delayOf(relation) : undefined;
    if (!relation || delayMs === undefined) continue;
    return {
      column: name,
      expression: `${quoteName(name)} - INTERVAL '${delayMs / MS_PER_SECOND}' SECOND`,
      keepsLateRows: !relation.dropsLateRows,
    };
  }
  return undefined;
}

/** The plan of a table that inherits a watermark. It has one scan, which can skip no row once it follows that. */
export function relayingWatermark(plan: Plan, sources: Program["sources"]): Plan {
  const hasFilter = nodesOf(plan).some(({ kind }) => kind === "filter");
  // The slowest partition sets a topic's watermark, and a materialized table may itself pass one on.
  const isShownByRows = ({ id, plain }: Relation, source = sources[id]): boolean =>
    !hasFilter && (source.kind === "stored" ? plain === true : connectorOf(source.table).medium !== "topics");
  return rewriteUp(plan, (node) =>
    node.kind !== "scan" || node.watermarked || isShownByRows(node.relation)
      ? node
      : { ...node, watermarked: true, relays: true },
  );
}

/** Where the rows of such a plan show the watermark. Undefined if the plan follows it. */
export function timeShownBy(
  plan: Plan,
  inherited: InheritedWatermark,
): { column: number; delayMs: number } | undefined {
  const scan = nodesOf(plan).find((node) => node.kind === "scan");
  const delayMs = scan && !scan.watermarked ? delayOf(scan.relation) : undefined;
  if (delayMs === undefined) return undefined;
  return { column: plan.fields.findIndex(({ name }) => name === inherited.column), delayMs };
}

/** Undefined unless the watermark trails a column other than `$rowtime` by a constant. */
function delayOf({ eventTime, watermark, columns }: Relation): number | undefined {
  if (!eventTime || (eventTime.kind === "column" && columns[eventTime.index].metadata === ROWTIME)) return undefined;
  if (exprKey(watermark) === exprKey(eventTime)) return 0;
  if (!isCallOf(watermark, "-")) return undefined;
  const [time, delay] = watermark.args;
  const isConstant = delay.kind === "literal" && delay.type.kind === "INTERVAL_DAY_TIME";
  return isConstant && exprKey(time) === exprKey(eventTime) ? Number(delay.value) : undefined;
}
