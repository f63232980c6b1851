/** A run that outgrows its memory is begun again in a form that spills, which is slower and so not the first choice. */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { stemsFrom } from "../../../core/errors.ts";
import { KernelMemoryError } from "../../../core/kernel/kernel.ts";
import { canSpill } from "../../../core/plan/duckdb/partition-keys.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";

/** Rows that a client has cannot be taken back, so a run can begin again only until it has made this much. */
const HELD_BYTES = 8 * 2 ** 20;

export interface Attempt {
  /** Set for a plan that has outgrown its memory: whatever can be kept on disk then is. */
  readonly spills: boolean;
  /** While this holds, the run is kept within its share of the memory budget by failing. */
  canBeginAgain: boolean;
}

export const ONLY_ATTEMPT: Attempt = { spills: false, canBeginAgain: false };

export function holdsState(plan: Plan): boolean {
  return nodesOf(plan).some(canSpill);
}

/** For work that leaves nothing behind if it fails. */
export async function spillingIfNeeded<T>(run: (attempt: Attempt) => Promise<T>): Promise<T> {
  try {
    return await run({ spills: false, canBeginAgain: true });
  } catch (error) {
    if (!stemsFrom(error, KernelMemoryError)) throw error;
    return run({ spills: true, canBeginAgain: false });
  }
}

export async function* rowsSpillingIfNeeded(start: (attempt: Attempt) => AsyncGenerator<Batch>): AsyncGenerator<Batch> {
  const { first, rest } = await spillingIfNeeded(async (attempt) => {
    const batches = start(attempt);
    const held: Batch[] = [];
    for (let bytes = 0; bytes < HELD_BYTES; ) {
      const next = await batches.next();
      if (next.done) break;
      held.push(next.value);
      // A row may have no columns.
      bytes += byteSize(next.value) + next.value.length;
    }
    attempt.canBeginAgain = false;
    return { first: held, rest: batches };
  });
  try {
    yield* first.splice(0);
    yield* rest;
  } finally {
    await rest.return(undefined);
  }
}
