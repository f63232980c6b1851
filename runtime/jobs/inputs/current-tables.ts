/** The tables that a job was planned for, as the catalog has them today. */
import { UserError } from "../../../core/errors.ts";
import { isStored, type StoredTable } from "../../catalog/definitions.ts";
import { isInsert, type Job, type SinkTarget, sinkTargetOf } from "../../catalog/job.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import { hinted, sinkTableOf } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";

export function storedTable({ catalog }: Services, id: string): StoredTable {
  const table = catalog.objects.byId(id);
  if (table && isStored(table)) return table;
  throw new UserError("A table that this statement uses has been dropped.");
}

/** A plain table may have gained columns or changed its options since its job was planned. */
export function currentSinkTable({ catalog }: Services, job: Job): ConnectorTable {
  const { table, hints } = sinkTargetOf(job) as SinkTarget;
  const current = isInsert(job) ? catalog.objects.byId(job.tableId) : undefined;
  const base = current?.kind === "table" ? sinkTableOf(current) : table;
  return hinted({ table: base, hints });
}
