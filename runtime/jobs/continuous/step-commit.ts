/** What the commit of a continuous job's step records. */

import type { Run } from "../../catalog/jobs/history.ts";
import { isInsert, type Job, nextVersionOf, ROLES, sinkTargetOf } from "../../catalog/jobs/job.ts";
import { type JobProgress, lastStepOf, mergeCounts, type StepProgress } from "../../catalog/jobs/job-progress.ts";
import { storedInputs } from "../../catalog/jobs/program.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { StepResult } from "../../execution/stream/job-messages.ts";
import type { Services } from "../../services/services.ts";
import type { Owner } from "../../services/storage.ts";
import { recordable } from "../controller/backlogs.ts";
import { lostRange } from "../inputs/current-tables.ts";
import { finishJob, newRun, recordRecovery } from "../transitions/job-records.ts";
import { promote } from "../transitions/versions.ts";
import type { UnreadTables } from "./resumption.ts";

export interface FinishedStep extends Pick<UnreadTables, "cursors" | "version"> {
  readonly job: Job;
  /** Undefined if the job writes to a sink. */
  readonly owner: Owner | undefined;
  readonly result: StepResult;
  readonly startedMs: number;
  /** Since when the input that it leaves out of the output has waited; Infinity if there is none. */
  readonly waitingMs: number;
  /** The rows of the whole load that the step is part of. */
  readonly rows: Pick<Run, "rowsRead" | "rowsWritten">;
}

/**
 * Since when input has waited, after a step that began at `startedMs` with a backlog from `sinceMs`. Of two busy inputs
 * one is always a little behind the other, so rows count as waiting only since the watermark last moved.
 */
export function waitingAfter(job: Job, result: StepResult, sinceMs: number, startedMs: number): number {
  const { heldBackBy, watermarkMs } = result.stats;
  if (result.hasMore) return sinceMs;
  if (heldBackBy.length === 0) return Infinity;
  const before = lastStepOf(job);
  return before.heldBackBy.length > 0 && watermarkMs !== before.watermarkMs ? startedMs : sinceMs;
}

/** An idle job writes nothing. */
export function needsCommit({ job, result, cursors, waitingMs }: FinishedStep): boolean {
  const { progress } = job;
  const { segments, checkpoint, positions } = result;
  const hasWritten = segments.length + checkpoint.parts.length + checkpoint.removed.length + positions.length > 0;
  const hasLoaded = result.caughtUpTo > 0 && !progress.loaded;
  if (hasWritten || hasLoaded || result.ended || cursors.size > 0 || progress.failedOn !== undefined) return true;
  if (recordable(waitingMs) !== progress.behindSinceMs) return true;
  const before = lastStepOf(job);
  // The counters move only with input. A job that has released its state has lost them, which is not worth recording.
  const { lateRows, skippedChanges } = before;
  return !Bun.deepEquals({ ...stepProgressOf(result), lateRows, skippedChanges }, before);
}

/** Returns the job as it then is. */
export function recordStep(commit: Commit, services: Services, step: FinishedStep): Job {
  const { catalog, storage } = services;
  const { owner, result, cursors } = step;
  if (step.job.progress.failedOn !== undefined) {
    recordRecovery(commit, services, step.job, { startedMs: step.startedMs, ...step.rows });
  }
  // A statement may have changed the job's next version, which the step itself does not depend on.
  const current = (nextVersionOf(step.job) && catalog.jobs.byId(step.job.id)) || step.job;
  let job: Job = { ...current, progress: progressAfter(step) };
  const hasReopened = (id: string): boolean =>
    !(isInsert(job) ? catalog.jobs.isAtEnd(id) : catalog.jobs.hasCompleted(id)) ||
    catalog.segments.version(id) > step.version;
  if (result.hasRunDry && ROLES[job.role].feedsTable && storedInputs(job.program).some(hasReopened)) {
    throw new Error("A table that had completed was redefined while its last rows were being read");
  }
  if (owner) storage.change(commit, owner, result.segments);
  const outdated = catalog.jobs.addCheckpoint(job.id, result.checkpoint);
  commit.afterwards(() => storage.removeFiles(outdated));
  catalog.jobs.movePositions(job.id, result.positions);
  catalog.jobs.setProgress(job.id, job.progress);
  catalog.skipped.add(commit, job, result.skippedPage);
  const recordSkip = (error: string): void =>
    catalog.history.endRun(commit, newRun(job, "SKIP", commit.timeMs), { status: "FINISHED", error });
  for (const [tableId, commitNumber] of cursors) {
    const cursor = step.job.progress.skipsFailed ? catalog.jobs.cursors(job.id).get(tableId) : undefined;
    if (cursor !== undefined && catalog.segments.changesLostTo(tableId, cursor)) {
      recordSkip(lostRange(services, tableId));
    }
    catalog.jobs.moveCursor(job.id, tableId, commitNumber);
    storage.collect(commit, tableId);
  }
  if (result.skipNote) recordSkip(result.skipNote);
  if (job.progress.loaded && !step.job.progress.loaded) {
    for (const run of catalog.history.unfinishedRuns(job)) {
      catalog.history.endRun(commit, run, { status: "FINISHED", ...step.rows });
    }
    if (job.role === "builds") job = promote(commit, services, job);
  }
  if (result.ended && !sinkTargetOf(job)) finishJob(commit, services, job);
  return job;
}

function stepProgressOf({ isLoading, isAtEnd, sinkState, stats }: StepResult): StepProgress {
  const { watermarkMs, heldBackBy, lateRows, skippedRows: skippedChanges } = stats;
  return { isLoading, isAtEnd, watermarkMs, heldBackBy, lateRows, skippedChanges, sinkState };
}

function progressAfter({ job, result, startedMs, waitingMs }: FinishedStep): JobProgress {
  const before = job.progress;
  const forgotten = result.positions.filter(({ position }) => position === null);
  const lost = Object.fromEntries(forgotten.map(({ relation, split }) => [relation, `'${split}' has been deleted.`]));
  return {
    ...before,
    loaded: before.loaded || result.caughtUpTo > 0,
    lastStep: stepProgressOf(result),
    stateBytes: result.ended ? 0 : result.stats.stateBytes,
    shards: result.wantedShards,
    skippedRecords: before.skippedRecords + result.skippedRecords,
    passedRows: mergeCounts([before.passedRows, result.passedRows], (a, b) => a + b),
    excusedRows: result.caughtUpTo > 0 ? undefined : before.excusedRows,
    lostInput: { ...before.lostInput, ...lost },
    servedUntilMs: startedMs,
    behindSinceMs: recordable(waitingMs),
    failedOn: undefined,
    replays: false,
    repeatsRows: undefined,
    skipsFailed: before.skipsFailed && !result.skipNote && result.hasMore,
  };
}
