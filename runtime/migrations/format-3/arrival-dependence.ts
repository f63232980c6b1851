/** Whether building a table again from the same input could give other rows than its job has made. */
import { volatilityOfCall } from "../../../core/functions/calls/call.ts";
import { nodesOf, type Plan, type Scan } from "../../../core/plan/nodes/plan.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { clockColumns } from "../../../core/plan/rewrite/clock-values.ts";
import { forgets } from "../../../core/plan/rewrite/state-ttl.ts";
import { exprsOf } from "../../../core/plan/traverse.ts";
import { type Expr, subexpressions } from "../../../core/types/expression.ts";
import type { Program, Source } from "../../catalog/jobs/program.ts";

/** `rebuiltId` is a table whose rows are about to be written again, and so to get another `$rowtime`. */
export function dependsOnArrival({ plan, sources }: Program, rebuiltId: string): boolean {
  const depends = (node: Plan): boolean => {
    if (node.kind === "scan") return readsOtherRows(node, sources[node.relation.id], rebuiltId);
    if (node.kind === "temporalJoin") return node.time === null || nodesOf(node.right).some(lacksHistory);
    return forgets(node) || exprsOf(node).some((expr) => subexpressions(expr).some(differsNextTime));
  };
  return clockColumns(plan).includes(true) || nodesOf(plan).some(depends);
}

function readsOtherRows({ relation, columns }: Scan, source: Source, rebuiltId: string): boolean {
  const readsRowtime = columns.some((column) => relation.columns[column].metadata === ROWTIME);
  if (source.kind === "stored") return readsRowtime && source.tableId === rebuiltId;
  const { connector } = source.table.options;
  // A file that has grown since would give its old rows its new time.
  return connector === "datagen" || (connector === "filesystem" && readsRowtime);
}

/** A join sees only those versions of such a table that were made while it ran. */
function lacksHistory(node: Plan): boolean {
  return node.kind === "scan" && node.relation.stored && !node.relation.keepsHistory;
}

function differsNextTime(expr: Expr): boolean {
  return expr.kind === "call" && (expr.name === "PROCTIME" || volatilityOfCall(expr) === "random");
}
