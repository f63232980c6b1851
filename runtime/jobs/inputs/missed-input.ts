import { UnreachableError } from "../../../core/errors.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { KeepingJob } from "../../catalog/jobs/job.ts";
import { positionsOf } from "../../catalog/jobs/jobs.ts";
import { sourceOf } from "../../connectors/registry.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";
import { lostRange } from "./current-tables.ts";

/**
 * A sentence on input that came after the previous version was replaced, and that has already left its source. Of a
 * connector, only the table's present job can tell. A FULL table without dates makes nothing of input that has gone.
 */
export async function findMissedInput(services: Services, keeper: KeepingJob): Promise<string | undefined> {
  const { catalog, workers } = services;
  const { jobs, segments } = catalog;
  const { id, tableId, mode, program, standing } = keeper;
  if (mode === "FULL" && !standing.ledger) return undefined;
  for (const [inputId, cursor] of jobs.cursors(id)) {
    if (segments.changesLostTo(inputId, cursor)) return lostRange(services, inputId);
  }
  const [present] = jobs.refreshing(tableId);
  for (const [relation, source] of Object.entries(program.sources)) {
    if (source.kind !== "connector") continue;
    const table = currentConnectorTable(services, source);
    const [read, kept] = [present.id, id].map((jobId) => positionsOf(jobs.positions(jobId), relation));
    const positions = sourceOf(table).positionsSince?.(read, kept);
    if (!positions?.size) continue;
    const loss = await workers.quick.call("findLoss", { table, positions, ...semanticsOf(program) }).catch((error) => {
      // A topic's reader finds the gap by itself, once its brokers are back.
      if (!(error instanceof UnreachableError)) throw error;
    });
    if (loss) return loss;
  }
  return undefined;
}
