/** A SELECT that gives its changes, as they come. */

import type { Batch } from "../../../core/batch/batch.ts";
import { batchOf, constantColumn } from "../../../core/batch/values.ts";
import { KIND_FIELD } from "../../../core/consolidate/row-kinds.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { Query } from "../../../core/sql/ast/query.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { SortKey } from "../../../core/types/sort-key.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import { StreamingQuery } from "../../jobs/continuous/streaming-query.ts";
import { costProgram } from "../../jobs/inputs/costing.ts";
import { rowsOfQuery } from "../../statements/query/query.ts";
import type { StatementContext } from "../context/context.ts";
import type { Outcome } from "../context/outcome.ts";
import { awaitSnapshots } from "./whole-transactions.ts";

/** An empty batch follows each consistent state of the result. */
export async function selectChanges(context: StatementContext, query: Query): Promise<Outcome> {
  const { resolver, settings, planner } = context;
  const bound = await planner.bind(query, context.binding);
  const fields = [KIND_FIELD, ...bound.fields];
  const mark = batchOf(
    fields.map(({ type }) => type),
    [],
  );
  const changelog = { order: orderOf(bound) };
  const sources = Object.values(resolver.sourcesOf(bound));
  if (settings.isBatch || sources.length === 0 || sources.some(({ kind }) => kind === "rows")) {
    return { fields, batches: asInserts(rowsOfQuery(context, bound), mark), changelog };
  }
  const { plan, physical, finalRows } = await planner.run("planStream", bound, settings);
  const { idleTimeoutMs } = settings;
  const program = {
    plan,
    physical,
    sources: resolver.lastingSourcesOf(plan),
    ...semanticsOf(settings),
    idleTimeoutMs,
    commitIntervalMs: null,
  };
  await awaitSnapshots(context, storedInputs(program));
  const streaming = new StreamingQuery(context, await costProgram(context, program), plan, () => resolver.checkAgain());
  const batches = streaming.changes(context.changelogs, { mark, finalRows, signal: context.signal });
  return { fields, batches, changelog };
}

async function* asInserts(rows: Outcome["batches"], mark: Batch): AsyncGenerator<Batch> {
  for await (const batch of rows) {
    const kinds = constantColumn(KIND_FIELD.type, "+I", batch.length);
    if (batch.length > 0) yield { ...batch, columns: [kinds, ...batch.columns] };
  }
  yield mark;
}

/** The leading sort keys that are among the plan's columns. */
function orderOf(plan: Plan): readonly SortKey[] {
  if (plan.kind !== "project") return plan.kind === "sort" ? plan.order : [];
  const keys = orderOf(plan.input).map((key) => ({
    ...key,
    column: plan.exprs.findIndex((expr) => expr.kind === "column" && expr.index === key.column),
  }));
  const hidden = keys.findIndex(({ column }) => column < 0);
  return hidden < 0 ? keys : keys.slice(0, hidden);
}
