/**
 * A change of a source may make records readable that were passed over. The tables that read a changed column, or that
 * read it by a changed option, are built again in any case. This sees to the others, which have left those records out too.
 */

import { UserError } from "../../../core/errors.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import { isMaterialized } from "../../catalog/objects/definitions.ts";
import type { TableChange } from "../../ddl/changes/table-change.ts";
import type { StatementContext } from "../context/context.ts";
import { rebuild } from "./refresh.ts";

export async function replayPassedOver(context: StatementContext, change: TableChange): Promise<void> {
  const { jobs, objects, skipped } = context.catalog;
  if (skipped.passedOver(change.table.id).length === 0 || !mayReadMore(change)) return;
  for (const { role, tableId, progress } of jobs.reading(change.table.id)) {
    const reader = objects.byId(tableId);
    const hasLeftOut = role === "serves" && progress.skippedRecords > 0 && !jobs.building(tableId);
    if (!hasLeftOut || !reader || !isMaterialized(reader)) continue;
    try {
      await rebuild(context, reader, "EVOLUTION");
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      context.warn(`'${reader.name[2]}' does not get the records that it has passed over. ${error.message}`);
    }
  }
}

/** A new column helps only where a record was refused for having it. */
function mayReadMore({ current, table, origins }: TableChange): boolean {
  const isStrict = Object.entries(table.options).some(([key, value]) => key.endsWith(".strict") && value === "true");
  const fields = physicalFields(table.schema);
  const kept = fields.filter(({ name, type }) => Bun.deepEquals(origins.get(name)?.type, type));
  return kept.length < physicalFields(current.schema).length || (isStrict && kept.length < fields.length);
}
