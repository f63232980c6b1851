import type { Batch } from "../../core/batch/batch.ts";
import { collectIfOverBudget } from "./memory.ts";
import { countWorkTime } from "./work-time.ts";

/** How long a task may keep its thread before the others, and messages, get a turn. */
const TURN_MS = 10;

/** A dataflow's `pause`. It lets a join or a window whose rows all end in an aggregate take turns, and be stopped. */
export const PAUSE: Batch = { length: 0, columns: [], weights: null };

/** Returns a function for a long loop to await between batches. It costs nothing until the turn is over. */
export function turnTaker(): () => Promise<void> | undefined {
  let startedMs = performance.now();
  return () => {
    if (performance.now() - startedMs < TURN_MS) return undefined;
    collectIfOverBudget();
    countWorkTime();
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
