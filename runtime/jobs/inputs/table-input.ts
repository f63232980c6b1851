/** What a continuous job is given from a stored table. */
import type { Catalog } from "../../catalog/catalog.ts";
import { isLive, type Job, ROLES } from "../../catalog/jobs/job.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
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
}

export function tableStateAt({ jobs, segments }: Catalog, id: string, commitNumber: number): TableState {
  // Later commits may be the rest of a load.
  if (segments.version(id) > commitNumber) return { commitNumber, ended: false, isAtEnd: false, isLoading: true };
  const isLoading = jobs.writing(id).some(isLoadingTable);
  return { commitNumber, ended: jobs.hasCompleted(id), isAtEnd: jobs.isAtEnd(id), isLoading };
}

/** The commits after the cursor. A reader that has no cursor yet gets all the rows. */
export function tableInput(
  { segments }: Catalog,
  { id, layout, options, canLookUp }: StoredTable,
  { commitNumber, ended, isAtEnd, isLoading }: TableState,
  cursor: number | undefined,
): TableInput {
  const whole = (): TableVersion => ({ layout, segments: segments.liveAt(id, commitNumber) });
  const state = { ended, isAtEnd, isLoading, options, ...(canLookUp && { whole: whole() }) };
  return cursor === undefined
    ? { ...state, snapshot: whole() }
    : { ...state, layout, commits: segments.commitsBetween(id, cursor, commitNumber) };
}

function isLoadingTable(job: Job): boolean {
  return isLive(job) && ROLES[job.role].writesInPlace && (job.progress.lastStep?.isLoading ?? !job.progress.loaded);
}
