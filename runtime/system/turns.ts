import type { Batch } from "../../core/batch/batch.ts";
import { collectIfOverBudget } from "./memory.ts";
import { countWorkTime } from "./work-time.ts";

/** How long a task may keep its thread before the others, and messages, get a turn. */
const TURN_MS = 10;

/** A dataflow's `pause`. It lets a join or a window whose rows all end in an aggregate take turns, and be stopped. */
export const PAUSE: Batch = { length: 0, columns: [], weights: null };

let lapStartedMs = 0;

/**
 * The time since the last call on this thread, or since a task's turn last ended. Called before and after a wait for rows,
 * it gives the time of reading them, without the turns that other tasks took meanwhile.
 */
export function lapMs(): number {
  const startedMs = lapStartedMs;
  lapStartedMs = performance.now();
  return lapStartedMs - startedMs;
}

/** Returns a function for a long loop to await between batches. It costs nothing until the turn is over. */
export function turnTaker(): () => Promise<void> | undefined {
  let startedMs = performance.now();
  return () => {
    if (performance.now() - startedMs < TURN_MS) return undefined;
    collectIfOverBudget();
    countWorkTime();
    lapMs();
    return new Promise((resume) =>
      setImmediate(() => {
        startedMs = performance.now();
        resume();
      }),
    );
  };
}

/** Passes the items on, gives other tasks turns between them, and throws the signal's reason once it is aborted. */
export async function* politely<T>(items: AsyncIterable<T> | Iterable<T>, signal?: AbortSignal): AsyncGenerator<T> {
  const takeTurn = turnTaker();
  for await (const item of items) {
    yield item;
    await takeTurn();
    signal?.throwIfAborted();
  }
}
