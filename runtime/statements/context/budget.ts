/** The limits on a statement that reads rows and ends: how many run at once, and for how long. */
import type { Batch } from "../../../core/batch/batch.ts";
import { limit, occupy, pastLimit } from "../../../core/limits.ts";

class Budget implements Disposable {
  readonly signal: AbortSignal;
  readonly #place = occupy("queries", 1, "Too many queries are running");
  readonly #overdue = new AbortController();
  readonly #timer = setTimeout(
    () => this.#overdue.abort(pastLimit("query-time", "The query took too long")),
    limit("query-time"),
  ).unref();

  constructor(caller: AbortSignal) {
    this.signal = AbortSignal.any([caller, this.#overdue.signal]);
  }

  /** A worker that is stopped does not know why. */
  explain(error: unknown): unknown {
    return this.#overdue.signal.aborted ? this.#overdue.signal.reason : error;
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
    this.#place[Symbol.dispose]();
  }
}

export async function withinBudget<Context extends { readonly signal: AbortSignal }, T>(
  context: Context,
  work: (context: Context) => Promise<T>,
): Promise<T> {
  using budget = new Budget(context.signal);
  try {
    return await work({ ...context, signal: budget.signal });
  } catch (error) {
    throw budget.explain(error);
  }
}

/** The time runs while the reader dawdles too. Once it is up, the query lets go of all that it holds, read or not. */
export async function* rowsWithinBudget(
  caller: AbortSignal,
  start: (signal: AbortSignal) => AsyncGenerator<Batch>,
): AsyncGenerator<Batch> {
  using budget = new Budget(caller);
  const batches = start(budget.signal);
  const release = (): void => {
    budget[Symbol.dispose]();
    batches.return(undefined).catch(() => {});
  };
  budget.signal.addEventListener("abort", release);
  try {
    yield* batches;
    budget.signal.throwIfAborted();
  } catch (error) {
    throw budget.explain(error);
  } finally {
    budget.signal.removeEventListener("abort", release);
  }
}
