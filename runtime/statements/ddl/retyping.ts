/** What is checked before a column gets another type, since neither its values nor its readers' rows may be lost. */

import { TABLE_FORMATS } from "../../../core/formats/registry.ts";
import { keepAs } from "../../../core/functions/calls/call.ts";
import { isWidening } from "../../../core/functions/operators/keeping.ts";
import { bindQuery } from "../../../core/plan/bind/index.ts";
import * as build from "../../../core/plan/build.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { TableElement } from "../../../core/sql/ast/table.ts";
import { parseQuery } from "../../../core/sql/grammar/parser.ts";
import { canCast } from "../../../core/types/coercion.ts";
import { sameType } from "../../../core/types/sql-type.ts";
import { tableColumnsRead } from "../../catalog/jobs/program.ts";
import { fullName, isMaterialized, type MaterializedTable, type Table } from "../../catalog/objects/definitions.ts";
import { changedKeys } from "../../ddl/changes/credentials.ts";
import type { TableChange } from "../../ddl/changes/table-change.ts";
import { replanMaterialized } from "../../ddl/materialized/materialized.ts";
import type { StatementContext } from "../context/context.ts";
import { rowsOfQuery } from "../query/query.ts";
import { checkReplayable } from "./preflight.ts";

export function allRowsOf({ binding }: StatementContext, table: Table): Plan {
  return bindQuery(parseQuery(`SELECT * FROM ${fullName(table.name)}`), binding).plan;
}

/** Guards MODIFY of a materialized table. It throws at a stored value that its column's new type would alter. */
export async function checkKeepsValues(
  context: StatementContext,
  table: MaterializedTable,
  elements: readonly TableElement[],
): Promise<void> {
  const rows = allRowsOf(context, table);
  const narrowed = elements.flatMap((element) => {
    if (element.kind !== "physical") return [];
    const column = rows.fields.findIndex(({ name }) => name === element.name.name);
    const from = rows.fields[column]?.type;
    if (!from || !canCast(from, element.type) || isWidening(from, element.type)) return [];
    return [keepAs(build.columnOf(rows, column), element.type, `column '${element.name.name}'`)];
  });
  if (narrowed.length === 0) return;
  for await (const _ of rowsOfQuery(context, build.project(rows, narrowed)));
}

/**
 * The tables that read a retyped column, or a source that now decodes its records otherwise, are built again. That takes
 * all the input that they were made from.
 */
export async function checkReadersReplay(context: StatementContext, change: TableChange): Promise<void> {
  const [{ catalog }, { table, origins }] = [context, change];
  const isReread = change.action === "reread" && !movesSource(change);
  const retyped = table.schema.columns.flatMap(({ name, type }) =>
    sameType(origins.get(name)?.type ?? type, type) ? [] : name,
  );
  for (const { tableId, program, role } of isReread || retyped.length > 0 ? catalog.jobs.reading(table.id) : []) {
    const reader = catalog.objects.byId(tableId);
    const readsRetyped = tableColumnsRead(program, table.id).some(({ name }) => retyped.includes(name));
    if ((isReread || readsRetyped) && role === "serves" && reader && isMaterialized(reader)) {
      await checkReplayable(context, await context.planner.settle(() => replanMaterialized(context, reader)));
    }
  }
}

/** Whether an option has changed that is not its format's. The user then asks for other input, and not for the same again. */
function movesSource({ current, table }: TableChange): boolean {
  const isOfFormat = (key: string): boolean =>
    key.split(".").some((part) => part === "format" || TABLE_FORMATS.has(part));
  return !changedKeys(current.options, table.options).every(isOfFormat);
}
