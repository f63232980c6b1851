/** What the commit of a FULL table's run records. */

import type { Run } from "../../catalog/jobs/history.ts";
import type { Job, RefreshJob } from "../../catalog/jobs/job.ts";
import { excusedAfter, type RunFingerprints } from "../../catalog/jobs/job-progress.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Services } from "../../services/services.ts";
import type { Owner } from "../../services/storage.ts";
import type { Partition } from "../../storage/tables/layout.ts";
import { promote } from "../transitions/versions.ts";
import { isWholeTable } from "./partitions/scope.ts";
import type { RunOutcome } from "./run.ts";

/** How many partitions a warning names. */
const NAMED_PARTITIONS = 5;

export interface FinishedRun {
  readonly job: Job;
  /** The version that the job writes. */
  readonly table: MaterializedTable;
  readonly owner: Owner;
  readonly run: Run;
  readonly outcome: RunOutcome;
  readonly fingerprints: RunFingerprints;
  readonly servedUntilMs: number;
}

export interface RecordedRun {
  /** As it then is. A job that has built its version serves it from this commit on. */
  readonly job: Job;
  readonly rows: { readonly rowsRead: number; readonly rowsWritten: number };
  readonly hasChanged: boolean;
}

export function recordRun(commit: Commit, services: Services, finished: FinishedRun): RecordedRun {
  const { catalog, storage, log } = services;
  const { job, table, owner, run, outcome } = finished;
  const { scope, added, removed, dated } = outcome;
  storage.change(commit, owner, added, removed);
  // This comes before the new ledger, as an evolution keeps the old one.
  const recorded = recordJob(commit, services, finished);
  const changed = [...added, ...removed].map(({ partition }) => partition);
  if (dated) dated.record(commit, scope, changed, outcome.held);
  else forgetDates(commit, services, job);
  const warning = outcome.warning ?? expiryWarning(table, outcome.refused);
  if (warning) commit.afterwards(() => log("warning", warning));
  const rows = { rowsRead: outcome.rowsRead, rowsWritten: added.reduce((sum, segment) => sum + segment.rows, 0) };
  catalog.history.endRun(commit, run, { status: "FINISHED", partitions: pathsOf(changed), ...rows, error: warning });
  return { job: recorded, rows, hasChanged: changed.length > 0 };
}

function recordJob(commit: Commit, services: Services, finished: FinishedRun): Job {
  const { jobs, skipped } = services.catalog;
  const { job, run, fingerprints, servedUntilMs } = finished;
  const { shape, scope, skippedRecords, skippedPage, passedRows } = finished.outcome;
  if (!finished.outcome.restored) skipped.clear(job.id);
  skipped.add(commit, job, skippedPage);
  // A statement may have changed the job's status or its next version meanwhile.
  const current = jobs.byId(job.id) as RefreshJob;
  const behindSinceMs = run.scope.length > 0 ? current.progress.behindSinceMs : undefined;
  const ended = { loaded: true, servedUntilMs, lastRun: fingerprints, behindSinceMs, failedOn: undefined };
  // A run of some partitions has not met the failing rows of the others.
  const excusedRows = isWholeTable(scope) ? undefined : excusedAfter([job]);
  const progress = { ...job.progress, ...ended, skippedRecords, passedRows, excusedRows, skipsFailed: false };
  const state = { progress, status: current.status === "SUSPENDED" ? "SUSPENDED" : "RUNNING", error: null } as const;
  if (current.role === "builds") {
    return promote(commit, services, { ...current, ...state, next: { ...current.next, ...shape } });
  }
  const served = { ...current, ...state, evolutionError: current.error === null ? current.evolutionError : undefined };
  jobs.put(served);
  return served;
}

/** The table may have had date-formatters. */
function forgetDates(commit: Commit, { catalog, storage }: Services, { id, tableId, program }: Job): void {
  catalog.history.removeLedger(tableId);
  catalog.jobs.forgetPlace(id);
  for (const inputId of storedInputs(program)) storage.collect(commit, inputId);
}

function pathsOf(partitions: readonly Partition[]): string[] {
  return [...new Set(partitions.map(({ path }) => path))].sort();
}

function expiryWarning({ name }: MaterializedTable, refused: readonly Partition[]): string | undefined {
  const paths = pathsOf(refused);
  if (paths.length === 0) return undefined;
  const more = paths.length > NAMED_PARTITIONS ? ` and ${paths.length - NAMED_PARTITIONS} more` : "";
  return (
    `Some input of '${name[2]}' has expired, so these partitions keep their rows: ${paths.slice(0, NAMED_PARTITIONS).join(", ")}${more}. ` +
    "To build them from what is left, set the table's option 'evolution.allow-data-loss' = 'true'."
  );
}
