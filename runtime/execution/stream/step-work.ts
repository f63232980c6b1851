/** What one step of a job gathers for its commit, and how it takes turns and is stopped meanwhile. */
import type { Batch } from "../../../core/batch/batch.ts";
import type { PositionChange } from "../../catalog/jobs/jobs.ts";
import { PAUSE, turnTaker } from "../../system/turns.ts";
import type { TaskControl } from "../../workers/task.ts";
import type { CommitOutput } from "../io/output.ts";
import { type LoadProgress, ProgressReporter } from "../io/progress.ts";

export interface Work {
  readonly output: CommitOutput;
  readonly emit: (batches: Iterable<Batch>) => Promise<void>;
  readonly progress: ProgressReporter;
  readonly signal: AbortSignal;
  readonly positions: Map<string, PositionChange>;
  /** Whether the job would commit now, before the step's deadline. */
  readonly wantsCommit: () => boolean;
  /** About how much of the job's state has been evicted. */
  readonly coldBytes: () => number;
}

export interface WorkHooks extends Pick<Work, "coldBytes"> {
  /** Gives what the dataflow has paused for, if it waits for anything. */
  atPause(): Promise<unknown> | undefined;
  onRows(batch: Batch): void;
  afterEmit(progress: ProgressReporter): void;
  wantsCommit(progress: ProgressReporter): boolean;
}

/** Once aborted, it has `graceMs` to reach a commit. */
export function newWork(
  output: CommitOutput,
  control: TaskControl<LoadProgress>,
  graceMs: number,
  { atPause, onRows, afterEmit, wantsCommit, coldBytes }: WorkHooks,
): Work {
  const progress = new ProgressReporter(control);
  const takeTurn = turnTaker();
  let giveUpMs: number | undefined;
  const emit = async (batches: Iterable<Batch>): Promise<void> => {
    for (const batch of batches) {
      if (batch !== PAUSE) onRows(batch);
      await (batch === PAUSE ? atPause() : output.add(batch));
      await takeTurn();
      if (!control.signal.aborted) continue;
      giveUpMs ??= performance.now() + graceMs;
      if (performance.now() >= giveUpMs) throw control.signal.reason;
    }
    afterEmit(progress);
    await takeTurn();
  };
  return {
    output,
    emit,
    progress,
    signal: control.signal,
    positions: new Map(),
    wantsCommit: () => wantsCommit(progress),
    coldBytes,
  };
}
