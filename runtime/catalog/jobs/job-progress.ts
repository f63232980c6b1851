/** How far a job has come. Each of its commits writes this, while its definition seldom changes. */

import type { RestoredSink, SinkState } from "../../connectors/connector/sink.ts";
import type { SlotPosition } from "../../connectors/postgres-cdc/slot.ts";
import type { RemoteProgress } from "./remote-jobs.ts";

/** By the `subject` of their failure. */
export type RowCounts = Readonly<Record<string, number>>;

export interface JobProgress {
  /** Whether it has ever caught up with its sources. */
  readonly loaded: boolean;
  /** When its last committed step began. For a FULL job, the time up to which its schedule has been served. */
  readonly servedUntilMs: number;
  /** When the oldest input that its output does not show reached the original source. */
  readonly behindSinceMs?: number;
  readonly stateBytes: number;
  /** How many shards it has widened to, if it has. Its settings have the last word. */
  readonly shards?: number;
  /** Set when the job ends and releases its state. If it runs again, it can only look for changes and be rebuilt. */
  readonly lacksState?: boolean;
  /** The records that its sources have passed over. */
  readonly skippedRecords: number;
  /** The rows that it has passed over because the query failed on them. A FULL job counts those of its last run. */
  readonly passedRows?: RowCounts;
  /** Those that an earlier version passed over. Its load meets them again, and needs no new decision. */
  readonly excusedRows?: RowCounts;
  /** By relation id, a sentence on input that the job has read and its source has since lost. */
  readonly lostInput?: Readonly<Record<string, string>>;
  /**
   * Set from a failure until the next commit. It is the fingerprint of the inputs that failed, or null if no change of
   * theirs is a reason to try again.
   */
  readonly failedOn?: string | null;
  /** Whether its last failure is one that `skipsFailed` passes over. */
  readonly failedSkippably?: boolean;

  /** Asks the next step to begin by making all the rows from the state. */
  readonly replays?: boolean;
  /** Asks the next step or run to pass over the rows that fail, or the input that is lost. */
  readonly skipsFailed?: boolean;
  /** Asks a restored job to go on, although its sink is ahead of it. */
  readonly repeatsRows?: boolean;
  /** Set for a publisher from a restore until it has found its sink right, or made it so. */
  readonly restored?: RestoredSink;

  /** Only a CONTINUOUS job that runs in this process has steps. */
  readonly lastStep?: StepProgress;
  /** Only a FULL job has runs. */
  readonly lastRun?: RunFingerprints;
  /** Only the job of a replication slot has this, from its first snapshot on. */
  readonly slot?: SlotPosition;
  /** Only a job on a cluster has this. */
  readonly remote?: RemoteProgress;
}

/** Where a continuous job stood at the end of a step. */
export interface StepProgress {
  /** Whether the step ended in the middle of a backlog, its own or that of a table which it reads. */
  readonly isLoading: boolean;
  /** Whether it had read all that its sources hold, and would have ended if it did not follow their files. */
  readonly isAtEnd: boolean;
  readonly watermarkMs: number | null;
  /** The relations for whose watermarks rows wait. */
  readonly heldBackBy: readonly string[];
  /** The operators count these two over the job's life. */
  readonly lateRows: number;
  readonly skippedChanges: number;
  readonly sinkState: SinkState | null;
}

/** Each is null if it cannot be known. */
export interface RunFingerprints {
  /** A run with the same fingerprint would give the same table. */
  readonly result: string | null;
  /** The fingerprint of the inputs alone. A run of some partitions takes none. */
  readonly inputs: string | null;
  /** As in a `SourceSummary`. */
  readonly oldest?: readonly string[];
}

const NO_STEP: StepProgress = {
  isLoading: false,
  isAtEnd: false,
  watermarkMs: null,
  heldBackBy: [],
  lateRows: 0,
  skippedChanges: 0,
  sinkState: null,
};

/** A job that has taken no step has counted nothing, and waits for nothing. */
export function lastStepOf({ progress }: { readonly progress: JobProgress }): StepProgress {
  return progress.lastStep ?? NO_STEP;
}

export function mergeCounts(
  counts: readonly (RowCounts | undefined)[],
  merge: (a: number, b: number) => number,
): RowCounts | undefined {
  const merged = new Map<string, number>();
  for (const [subject, rows] of counts.flatMap((some) => Object.entries(some ?? {}))) {
    merged.set(subject, merged.has(subject) ? merge(merged.get(subject) as number, rows) : rows);
  }
  return merged.size > 0 ? Object.fromEntries(merged) : undefined;
}

/** The rows that a reading of all the input may pass over, after these jobs. */
export function excusedAfter(jobs: readonly { readonly progress: JobProgress }[]): RowCounts | undefined {
  return mergeCounts(
    jobs.flatMap(({ progress }) => [progress.excusedRows, progress.passedRows]),
    Math.max,
  );
}
