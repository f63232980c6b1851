/** A SELECT that gives its changes, as they come. */

import type { Batch } from "../../../core/batch/batch.ts";
import { batchOf, constantColumn } from "../../../core/batch/values.ts";
import { KIND_FIELD } from "../../../core/consolidate/row-kinds.ts";
import * as build from "../../../core/plan/build.ts";
import type { Plan, Project } from "../../../core/plan/nodes/plan.ts";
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
  const selected = await planner.bind(query, context.binding);
  const bound = context.sortKeys ? withSortKeys(selected) : selected;
  const fields = [KIND_FIELD, ...bound.fields];
  const mark = batchOf(
    fields.map(({ type }) => type),
    [],
  );
  const changelog = { order: orderOf(bound), sortKeys: bound.fields.length - selected.fields.length || undefined };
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

/** The plan's columns, and then those that it is ordered by but leaves out. */
function withSortKeys(plan: Plan): Plan {
  if (plan.kind !== "project") return plan;
  const input = withSortKeys(plan.input);
  const missing = orderOf(input).filter(({ column }) => placeIn(plan, column) < 0);
  const exprs = [...plan.exprs, ...missing.map(({ column }) => build.columnOf(input, column))];
  return { ...plan, input, exprs, fields: [...plan.fields, ...missing.map(({ column }) => input.fields[column])] };
}

function placeIn({ exprs }: Project, column: number): number {
  return exprs.findIndex((expr) => expr.kind === "column" && expr.index === column);
}

/** The leading sort keys that are among the plan's columns. */
function orderOf(plan: Plan): readonly SortKey[] {
  if (plan.kind !== "project") return plan.kind === "sort" ? plan.order : [];
  const keys = orderOf(plan.input).map((key) => ({ ...key, column: placeIn(plan, key.column) }));
  const hidden = keys.findIndex(({ column }) => column < 0);
  return hidden < 0 ? keys : keys.slice(0, hidden);
}
