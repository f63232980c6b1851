/**
 * Moves the long steps of planning to a worker, from code that cannot wait: a rehearsal or a commit, say.
 *
 * Such code runs as an attempt. Each step in it is tried here, where nearly all end within a millisecond. One that takes
 * long ends the attempt with an exception, which undoes its transaction, and a worker does the step. The attempt is then
 * made again, and finds the result. Steps are pure, so a result holds for as long as its arguments are the same.
 *
 * Outside an attempt, a step simply runs.
 */
import { setImmediate } from "node:timers/promises";
import { explainDepth } from "../../core/effort.ts";
import { UserError } from "../../core/errors.ts";
import { briefly, TooLongError } from "../../core/patience.ts";
import type { CatalogDatabase, Committer } from "../catalog/sqlite/database.ts";
import type { Worker } from "../execution/tasks.ts";
import { LIMITS } from "../system/limits.ts";

/** Runs its argument as an attempt. */
type Attempt = <T>(work: () => T) => T;

/** Ends an attempt. It is no UserError, so nothing takes it for a mistake in a statement. */
export class Deferred extends Error {
  constructor(readonly finish: () => Promise<void>) {
    super("A step of planning was left to a worker");
  }
}

/** Of the attempt that is being made. */
let current: { readonly deferrals: Deferrals; readonly chosen: Map<string, unknown> } | undefined;

/** What one statement has had a worker do. */
export class Deferrals {
  /** The keys of the steps that have turned out to be long. */
  readonly #long: unknown[] = [];
  readonly #finished: { readonly key: unknown; readonly outcome: () => unknown }[] = [];
  /** Set during `restarting`. */
  #enclosing: Attempt | undefined;

  /** With no worker, all is done on this thread. */
  constructor(
    private readonly worker?: Worker,
    private readonly signal?: AbortSignal,
  ) {}

  /** Makes attempts of `work` until one ends, so it must be safe to repeat. */
  async settle<T>(work: () => T): Promise<T> {
    return this.#enclosing ? this.#enclosing(work) : this.#retrying((attempt) => attempt(work));
  }

  /** As `settle`, for work that may rehearse commits. */
  rehearsing<T>(catalog: Pick<CatalogDatabase, "betweenCommits">, work: () => T): Promise<T> {
    const between = (attempt: Attempt): Promise<T> => catalog.betweenCommits(() => attempt(work));
    return this.#enclosing ? between(this.#enclosing) : this.#retrying(between);
  }

  /** Has a long step in any `settle` end all of `work`, and begin it again later, so that it holds no lock meanwhile. */
  async restarting<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await this.#retrying((attempt) => {
        this.#enclosing = attempt;
        return work();
      });
    } finally {
      this.#enclosing = undefined;
    }
  }

  /** The catalog, with commits whose changes are attempts. */
  over(catalog: Committer): Committer {
    return {
      commit: (change) => this.#retrying((attempt) => catalog.commit((commit) => attempt(() => change(commit)))),
    };
  }

  async #retrying<T>(work: (attempt: Attempt) => T | Promise<T>): Promise<T> {
    const chosen = new Map<string, unknown>();
    const attempt: Attempt = (part) => {
      const outer = current;
      current = this.worker && { deferrals: this, chosen };
      try {
        return part();
      } finally {
        current = outer;
      }
    };
    for (;;) {
      try {
        return await work(attempt);
      } catch (error) {
        if (!(error instanceof Deferred)) throw explainDepth(error);
        await error.finish();
      }
    }
  }

  /** Gives the result of `here` if that is quick, and else of `otherwise`. */
  tryHere<T>(key: unknown, here: () => T, otherwise: () => T): T {
    if (this.#long.some((known) => Bun.deepEquals(known, key, true))) return otherwise();
    const outer = current;
    // The steps inside this one are part of it.
    current = undefined;
    try {
      return briefly(LIMITS.planningTurnMs, here);
    } catch (error) {
      if (!(error instanceof TooLongError)) throw error;
    } finally {
      current = outer;
    }
    this.#long.push(key);
    return otherwise();
  }

  /** Gives what the worker has made of this step, or ends the attempt so that it can. */
  onWorker<T>(key: unknown, there: (worker: Worker, signal?: AbortSignal) => Promise<T>): T {
    const finished = this.#finished.find((known) => Bun.deepEquals(known.key, key, true));
    if (finished) return finished.outcome() as T;
    throw new Deferred(async () => {
      // Sending a large plan takes a turn of this thread, and so does receiving one.
      await setImmediate();
      try {
        const result = await there(this.worker as Worker, this.signal);
        this.#finished.push({ key, outcome: () => result });
      } catch (thrown) {
        const error = explainDepth(thrown);
        // A mistake is thrown where the step is, since the attempt may deal with it.
        if (!(error instanceof UserError)) throw error;
        const outcome = (): never => {
          throw error;
        };
        this.#finished.push({ key, outcome });
      }
      await setImmediate();
    });
  }
}

/** Undefined outside an attempt, and inside a step. */
export function currentDeferrals(): Deferrals | undefined {
  return current?.deferrals;
}

/** For a new id or the time, which would otherwise give the next attempt other steps than those that were done for it. */
export function sameInEachAttempt<T>(purpose: string, choose: () => T): T {
  return current ? (current.chosen.getOrInsertComputed(purpose, choose) as T) : choose();
}
