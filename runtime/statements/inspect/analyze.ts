/** ANALYZE TABLE reads a whole table, and records what the planner would otherwise estimate from its first rows. */
import { rowsOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import { requireColumn } from "../../../core/plan/bind/scope.ts";
import { type Analysis, magnitudeOf } from "../../../core/plan/cost/statistics.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import type { Analyze } from "../../../core/sql/ast/statement.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { type Field, isJsonShaped, isString, quoteName } from "../../../core/types/sql-type.ts";
import type { Row } from "../../../core/types/value.ts";
import { fullName, type Table } from "../../catalog/objects/definitions.ts";
import type { StatementContext } from "../context/context.ts";
import { defining } from "../context/definitions.ts";
import { requireObject } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { select } from "../query/query.ts";

export async function analyze(context: StatementContext, statement: Analyze): Promise<Outcome> {
  const { catalog } = context;
  const table = requireObject(context, statement.table, "table");
  if (table.kind !== "table")
    throw new UserError("A view has no statistics. Analyze its tables.", statement.table.span);
  if (statement.partition.length > 0)
    context.warn("Statistics are kept for whole tables, so every partition was read.");
  const all = physicalFields(table.schema);
  const fields = statement.columns?.map((name) => requireColumn(all, name, "the table's physical columns")) ?? all;

  const [rows] = await aggregated(context, table, ["COUNT(*)"]);
  const columns: Analysis["columns"][number][] = [];
  // One column at a time keeps one set of values in memory.
  for (const field of fields) if (!isJsonShaped(field.type)) columns.push(await analyzed(context, table, field));
  const analysis = { rows: Number(rows), columns };
  await defining(context, () =>
    catalog.commit(() => {
      const current = catalog.objects.byId(table.id);
      if (current?.kind === "table") catalog.objects.put({ ...current, analysis });
      else context.warn("Only a table of the catalog keeps its statistics.");
    }),
  );
  return OK;
}

async function analyzed(
  context: StatementContext,
  table: Table,
  { name, type }: Field,
): Promise<Analysis["columns"][number]> {
  const column = quoteName(name);
  const extremes = isString(type) ? [] : [`MIN(${column})`, `MAX(${column})`];
  const [rows, values, distinct, ...ends] = await aggregated(context, table, [
    "COUNT(*)",
    `COUNT(${column})`,
    `COUNT(DISTINCT ${column})`,
    ...extremes,
  ]);
  const [least, greatest] = ends.map((value) => magnitudeOf(value, type));
  return {
    name,
    distinct: Math.max(1, Number(distinct)),
    nullShare: 1 - Number(values) / Math.max(1, Number(rows)),
    ...(least !== undefined && greatest !== undefined && { range: [least, greatest] }),
  };
}

async function aggregated(context: StatementContext, table: Table, calls: readonly string[]): Promise<Row> {
  const { batches } = select(context, parseQuery(`SELECT ${calls.join(", ")} FROM ${fullName(table.name)}`));
  return (await Array.fromAsync(batches)).flatMap(rowsOf)[0];
}
