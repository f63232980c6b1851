/** Which of a table's runs are merged, and the merge itself. */
import type { KeyGroupRange } from "../../../core/kernel/key-groups.ts";
import type { RunKernel, WriteOptions } from "../../../core/kernel/runs/run-kernel.ts";
import type { Machine } from "../../system/machine.ts";
import { turnTaker } from "../../system/turns.ts";
import type { Task } from "../../workers/task.ts";
import { FileSet } from "../directory/stored-bytes.ts";
import { type RunFile, RunFileReader } from "./run-files.ts";

/** So many runs of about one size are merged. Fewer would rewrite each row more often, and more would slow every read. */
const TIER_RUNS = 6;
/** Rewriting costs by the byte and a lookup by the run, so large runs of wide rows wait for one run for each so many bytes of a row. */
const ROW_BYTES_PER_RUN = 16;
const MOST_TIER_RUNS = 64;
const SMALL_RUN_BYTES = 8 << 20;
const TIER_RATIO = 2;
/** All runs are merged once they have so many entries for each row of the table, and this many besides. */
const ENTRIES_PER_ROW = 3;
const SPARE_ENTRIES = 10_000;

export interface RunSize {
  readonly bytes: number;
  readonly entries: number;
  readonly isMerging: boolean;
}

export interface RunMerge extends WriteOptions {
  /** Newest first. */
  readonly runs: readonly (readonly RunFile[])[];
  readonly keyGroups: KeyGroupRange;
}

export interface MergingTasks {
  readonly mergeRuns: Task<RunMerge, RunFile[]>;
}

/** Takes the runs newest first, and returns a new list of some neighbours or none. `rows` is Infinity while it is not known. */
export function runsToMerge<Run extends RunSize>(runs: readonly Run[], rows: number): readonly Run[] {
  const entries = runs.reduce((sum, run) => sum + run.entries, 0);
  const isMostlyGarbage = runs.length > 1 && entries > ENTRIES_PER_ROW * rows + SPARE_ENTRIES;
  if (isMostlyGarbage && !runs.some((run) => run.isMerging)) return [...runs];
  for (let start = 0; start + TIER_RUNS <= runs.length; start++) {
    let [end, largest] = [start, runs[start].bytes];
    while (end < runs.length && !runs[end].isMerging && runs[end].bytes <= TIER_RATIO * largest) {
      largest = Math.max(largest, runs[end++].bytes);
    }
    if (end - start >= TIER_RUNS && isFullTier(runs.slice(start, end))) return runs.slice(start, end);
  }
  return [];
}

function isFullTier(runs: readonly RunSize[]): boolean {
  const [bytes, entries] = (["bytes", "entries"] as const).map((size) => runs.reduce((sum, run) => sum + run[size], 0));
  const areSmall = bytes <= runs.length * SMALL_RUN_BYTES;
  return areSmall || runs.length >= Math.min(MOST_TIER_RUNS, bytes / entries / ROW_BYTES_PER_RUN);
}

/** Each step is short. The files are durable when it returns them, and are removed if it is left before that. */
export function* mergeSteps(machine: Machine, kernel: RunKernel, merge: RunMerge): Generator<void, RunFile[]> {
  using files = new FileSet(machine);
  using reader = new RunFileReader(machine, kernel);
  const runs = merge.runs.map((run) => run.map((file) => reader.open(file)));
  const merged: RunFile[] = [];
  for (const file of kernel.merge(runs, merge)) {
    if (file)
      merged.push({ stored: files.writeState([file.bytes]), summary: file.summary, keyGroups: merge.keyGroups });
    yield;
  }
  files.publish();
  for (const file of runs.flat()) kernel.close(file);
  return merged;
}

export async function mergeRuns(
  machine: Machine,
  kernel: RunKernel,
  merge: RunMerge,
  signal: AbortSignal,
): Promise<RunFile[]> {
  const takeTurn = turnTaker();
  using steps = mergeSteps(machine, kernel, merge);
  for (;;) {
    await takeTurn();
    signal.throwIfAborted();
    const step = steps.next();
    if (step.done) return step.value;
  }
}
