/**
 * When a step commits although its sources hold more. A job that keeps up never does: its poll ends first.
 *
 * A commit emits and saves all the state that has changed, and the rest of a backlog may soon change that again. So the
 * more a step has changed, the longer it reads on, and a backlog over large state runs as a batch.
 */
import type { Dataflow } from "../../../core/dataflow/dataflow.ts";
import type { Clock } from "../../system/clock.ts";
import { LIMITS } from "../../system/limits.ts";
import type { Step } from "./job-messages.ts";
import type { Work } from "./step-work.ts";

/** Returns the test to make between the pieces of a step that begins to poll now. */
export function commitPacer(
  clock: Clock,
  dataflow: Pick<Dataflow, "stats">,
  { deadlineMs, mayOverrun }: Pick<Step, "deadlineMs" | "mayOverrun">,
  { output, progress, coldBytes }: Pick<Work, "output" | "progress" | "coldBytes">,
): () => boolean {
  if (deadlineMs === null) return () => false;
  const startedMs = clock.nowMs();
  const spacingMs = (): number => {
    const { stateRows, stateBytes } = dataflow.stats();
    // Each row that was read is taken to have changed another row of the state.
    const changedBytes = (stateBytes + coldBytes()) * Math.min(1, progress.rowsRead / Math.max(1, stateRows));
    return Math.min(LIMITS.longestOverrunMs, Math.floor(changedBytes / LIMITS.committedBytesPerMs));
  };
  return () => {
    const nowMs = clock.nowMs();
    const isFull = output.size.bytes >= LIMITS.writeBufferBytes;
    if (isFull && !output.spills) return true;
    if (!isFull && nowMs < deadlineMs) return false;
    return !mayOverrun || nowMs - startedMs >= spacingMs();
  };
}
