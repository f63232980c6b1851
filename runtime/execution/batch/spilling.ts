/** A run that outgrows its memory is begun again in a form that spills, which is slower and so not the first choice. */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import { stemsFrom } from "../../../core/errors.ts";
import { KernelMemoryError } from "../../../core/kernel/kernel.ts";
import { canSpill } from "../../../core/plan/duckdb/partition-keys.ts";
import { nodesOf, type Plan } from "../../../core/plan/nodes/plan.ts";

/** Rows that a client has cannot be taken back, so a run can begin again only until it has made this much. */
const HELD_BYTES = 8 * 2 ** 20;

export function holdsState(plan: Plan): boolean {
  return nodesOf(plan).some(canSpill);
}

/** For work that leaves nothing behind if it fails. */
export async function spillingIfNeeded<T>(attempt: (spills: boolean) => Promise<T>): Promise<T> {
  try {
    return await attempt(false);
  } catch (error) {
    if (!stemsFrom(error, KernelMemoryError)) throw error;
    return attempt(true);
  }
}

export async function* rowsSpillingIfNeeded(start: (spills: boolean) => AsyncGenerator<Batch>): AsyncGenerator<Batch> {
  const { first, rest } = await spillingIfNeeded(async (spills) => {
    const batches = start(spills);
    const held: Batch[] = [];
    for (let bytes = 0; bytes < HELD_BYTES; ) {
      const next = await batches.next();
      if (next.done) break;
      held.push(next.value);
      // A row may have no columns.
      bytes += byteSize(next.value) + next.value.length;
    }
    return { first: held, rest: batches };
  });
  try {
    yield* first.splice(0);
    yield* rest;
  } finally {
    await rest.return(undefined);
  }
}
