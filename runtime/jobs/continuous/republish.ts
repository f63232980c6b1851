/**
 * Sends all of a table's rows to a sink with keys, where its changes alone would leave that wrong: after a restore, and
 * after an evolution that has taken columns away. Sending them twice does no harm, so a crash needs nothing undone.
 */

import { semanticsOf } from "../../../core/types/semantics.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import type { Services } from "../../services/services.ts";
import { currentSinkTable, storedTable } from "../inputs/current-tables.ts";
import type { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { strayKeysError } from "./restored-sinks.ts";

export function mustRepublish(job: Job): boolean {
  if (job.role !== "publishes" || job.retiresAt !== undefined) return false;
  return job.progress.restored !== undefined || job.lostColumns !== undefined;
}

/** The job must have published the changes up to the snapshot, and be closed. */
export async function republish(
  services: Services,
  job: Job,
  snapshot: SourceSnapshot,
  signal: AbortSignal,
): Promise<void> {
  const { catalog, workers } = services;
  const { id, tableId, program, progress } = job;
  const segments = catalog.segments.liveAt(tableId, snapshot.table(tableId).commitNumber);
  const version = { layout: storedTable(services, tableId).layout, segments };
  const inputs = { [tableId]: { kind: "stored", version } } as const;
  const query = { plan: program.plan, inputs, ...semanticsOf(program), useDuckDb: false };
  const destination = {
    kind: "sink",
    table: currentSinkTable(services, job),
    writerId: id,
    state: null,
    overwrite: null,
    restored: progress.restored,
    lostColumns: job.role === "publishes" ? job.lostColumns : undefined,
  } as const;
  const publication = { query, destination, version: catalog.jobs.cursors(id).get(tableId) };
  const { rows, keys = rows } = await workers.refresh.call("publish", publication, { signal });
  if (keys > rows) throw strayKeysError(services, job, keys - rows);
}
