/** The tables that a job was planned for, as the catalog has them today. */

import { UserError } from "../../../core/errors.ts";
import { isInsert, type Job, nextVersionOf, type SinkTarget, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { isMaterialized, isStored, type Materialization, type StoredTable } from "../../catalog/objects/definitions.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import { hinted, sinkTableOf } from "../../options/connector-table.ts";
import { freshnessMs } from "../../options/freshness.ts";
import type { Services } from "../../services/services.ts";

export function storedTable({ catalog }: Services, id: string): StoredTable {
  const table = catalog.objects.byId(id);
  if (table && isStored(table)) return table;
  throw new UserError("A table that this statement uses has been dropped.");
}

export function lostRange(services: Services, tableId: string): string {
  return `Rows of '${storedTable(services, tableId).name[2]}' passed their retention before they were read.`;
}

/** A plain table may have gained columns or changed its options since its job was planned. */
export function currentSinkTable({ catalog }: Services, job: Job): ConnectorTable {
  const { table, hints } = sinkTargetOf(job) as SinkTarget;
  const current = isInsert(job) ? catalog.objects.byId(job.tableId) : undefined;
  // Others may have renamed the columns of an outside table, which its sink then finds by their ids.
  const base =
    current?.kind === "table" ? { ...sinkTableOf(current), ...(current.outside && { schema: table.schema }) } : table;
  return hinted({ table: base, hints });
}

/** Undefined for an INSERT job, which writes a plain table. */
export function materializationOf({ catalog }: Services, job: Job): Materialization | undefined {
  const table = nextVersionOf(job) ?? catalog.objects.byId(job.tableId);
  return table && isMaterialized(table) ? table.materialization : undefined;
}

/** An INSERT job promises no freshness, so its own is Infinity. */
export function freshnessMsOf(services: Services, job: Job): number {
  const materialization = materializationOf(services, job);
  return materialization ? freshnessMs(materialization.freshness) : Infinity;
}
