/** What a continuous job is given from a stored table. */

import { watermarkedScans } from "../../../core/plan/reads.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isLive, type Job, ROLES } from "../../catalog/jobs/job.ts";
import { lastStepOf } from "../../catalog/jobs/job-progress.ts";
import { isMaterialized, type StoredTable } from "../../catalog/objects/definitions.ts";
import type { TableInput } from "../../execution/stream/job-messages.ts";
import type { TableVersion } from "../../storage/tables/table-reader.ts";

/** A stored table as of one commit. */
export interface TableState {
  readonly commitNumber: number;
  /** Whether its sources have all ended. */
  readonly ended: boolean;
  /** Whether they would have, if it did not follow its files. */
  readonly isAtEnd: boolean;
  /** Its rows may come in any order while it is being loaded, so its readers' watermarks wait for the load to end. */
  readonly isLoading: boolean;
  /** The watermark of its source, if it has inherited that. */
  readonly relayedMs?: number;
}

export function tableStateAt(catalog: Catalog, id: string, commitNumber: number): TableState {
  const { jobs, segments } = catalog;
  // Later commits may be the rest of a load.
  if (segments.version(id) > commitNumber) return { commitNumber, ended: false, isAtEnd: false, isLoading: true };
  const isLoading = jobs.writing(id).some(isLoadingTable);
  return {
    commitNumber,
    ended: jobs.hasCompleted(id),
    isAtEnd: jobs.isAtEnd(id),
    isLoading,
    relayedMs: relayedMsOf(catalog, id),
  };
}

/** As of the last commit. Undefined if the table's readers go by its own rows. */
export function relayedMsOf({ jobs, objects }: Catalog, tableId: string): number | undefined {
  const table = objects.byId(tableId);
  const server = table && isMaterialized(table) && table.materialization.inheritedWatermark && jobs.serving(tableId);
  if (!server || watermarkedScans(server.program.plan).length === 0) return undefined;
  return lastStepOf(server).watermarkMs ?? -Infinity;
}

/** The commits after the cursor. A reader that has no cursor yet gets all the rows. */
export function tableInput(
  { segments }: Catalog,
  { id, layout, options, canLookUp }: StoredTable,
  { commitNumber, ended, isAtEnd, isLoading, relayedMs }: TableState,
  cursor: number | undefined,
): TableInput {
  const whole = (): TableVersion => ({ layout, segments: segments.liveAt(id, commitNumber) });
  const state = { ended, isAtEnd, isLoading, relayedMs, options, ...(canLookUp && { whole: whole() }) };
  return cursor === undefined
    ? { ...state, snapshot: whole() }
    : { ...state, layout, commits: segments.commitsBetween(id, cursor, commitNumber) };
}

function isLoadingTable(job: Job): boolean {
  return isLive(job) && ROLES[job.role].writesInPlace && (job.progress.lastStep?.isLoading ?? !job.progress.loaded);
}
