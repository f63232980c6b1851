/**
 * A worker that adds threads as its work needs them. Most calls share one thread. A call that could hold that thread up
 * runs apart, on a thread that it has to itself.
 *
 * A thread costs memory and time to start, so there is only one while calls do not overlap, and a call first waits a
 * moment for one to become free. At the most threads, the calls that run apart take turns on them.
 */
import { LIMITS } from "../system/limits.ts";
import type { TaskSet } from "./task.ts";
import { type ThreadProgram, ThreadWorker } from "./thread-worker.ts";
import { type CallOptions, TaskWorker } from "./worker.ts";

/** A queue that has just moved is likely a burst of cheap calls, which new threads would only slow down. */
const MOVING_QUEUE_WAITS = 6;

export interface PoolOptions<Tasks> {
  readonly runsApart: (task: keyof Tasks, request: unknown) => boolean;
  /** The shared thread ends after so long without a call. With null, it stays. */
  readonly idleMs: number | null;
  /** The shared thread does not count. */
  readonly mostThreads: number;
  /** Set if its tasks never pause, so that calls past the most threads have to wait for one. */
  readonly queues?: boolean;
}

export class WorkerPool<Tasks extends TaskSet<Tasks>> extends TaskWorker<Tasks> {
  #shared: ThreadWorker<Tasks>;
  /** Set while a call that runs apart has the shared thread, which was idle. */
  #isLent = false;
  /** Cleared when a loan has been in the way of another call, until the other threads have ended. */
  #mayLend = true;
  #threadsToAdd = 1;
  #loan: ReturnType<typeof setTimeout> | undefined;
  #others: ThreadWorker<Tasks>[] = [];
  /** The calls that wait for a thread. Each is started by giving it one. */
  readonly #waiting = new Set<(thread: ThreadWorker<Tasks>) => void>();
  #patience: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly program: ThreadProgram,
    private readonly options: PoolOptions<Tasks>,
  ) {
    super();
    this.#shared = this.#newThread(options.idleMs);
  }

  async dispatch(task: keyof Tasks, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
    const { signal } = options;
    signal?.throwIfAborted();
    const run = (thread: ThreadWorker<Tasks>): Promise<unknown> =>
      thread.dispatch(task, request, options).finally(() => {
        if (thread === this.#shared && thread.callCount === 0) {
          clearTimeout(this.#loan);
          this.#isLent = false;
        }
        this.#serve();
      });
    if (!this.options.runsApart(task, request)) return run(this.#sharedThread());
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(begin);
        reject(signal?.reason);
      };
      const begin = (thread: ThreadWorker<Tasks>): void => {
        this.#waiting.delete(begin);
        signal?.removeEventListener("abort", leave);
        resolve(run(thread));
      };
      signal?.addEventListener("abort", leave);
      this.#waiting.add(begin);
      this.#serve();
    });
  }

  override start(): void {
    this.#shared.start();
  }

  close(): void {
    for (const begin of this.#waiting) begin(this.#shared);
    clearTimeout(this.#patience);
    clearTimeout(this.#loan);
    for (const thread of [this.#shared, ...this.#others]) thread.close();
  }

  /** If the shared thread is held up, it is left to its calls, and a new one takes its place. */
  #sharedThread(): ThreadWorker<Tasks> {
    if (this.#isLent || this.#shared.isStuck) {
      clearTimeout(this.#loan);
      this.#shared.endWhenIdleFor(LIMITS.sideWorkerIdleMs);
      this.#others.push(this.#shared);
      this.#shared = this.#newThread(this.options.idleMs);
      this.#isLent = false;
      this.#mayLend = false;
    }
    return this.#shared;
  }

  /** Gives the free threads to those that wait, and adds threads only if none becomes free for a while. */
  #serve(): void {
    let waitMs: number = LIMITS.threadWaitMs;
    for (const begin of this.#waiting) {
      const thread = this.#takeFree();
      if (!thread) break;
      clearTimeout(this.#patience);
      this.#patience = undefined;
      this.#threadsToAdd = 1;
      waitMs = MOVING_QUEUE_WAITS * LIMITS.threadWaitMs;
      begin(thread);
    }
    if (this.#waiting.size > 0) this.#patience ??= setTimeout(() => this.#grow(), waitMs);
  }

  #takeFree(): ThreadWorker<Tasks> | undefined {
    this.#others = this.#others.filter((thread) => thread.isStarted);
    this.#mayLend ||= this.#others.length === 0;
    if (!this.#mayLend || this.#shared.callCount > 0) return this.#others.find((thread) => thread.callCount === 0);
    this.#isLent = true;
    // Only the end of a thread gives back what a long call has taken, so the thread that stays is replaced.
    if (this.options.idleMs === null) this.#loan = setTimeout(() => this.#sharedThread().start(), LIMITS.threadLoanMs);
    return this.#shared;
  }

  /** Each wait in vain adds twice as many, so that a cheap call behind many costly ones is soon reached. */
  #grow(): void {
    this.#patience = undefined;
    const isFull = (): boolean => this.#others.length >= this.options.mostThreads;
    let added = this.#threadsToAdd;
    this.#threadsToAdd *= 2;
    for (const begin of this.#waiting) {
      if (!isFull() && added-- > 0) begin(this.#addThread());
      else if (isFull() && !this.options.queues) begin(this.#leastBusy());
    }
    this.#serve();
  }

  #addThread(): ThreadWorker<Tasks> {
    const thread = this.#newThread(LIMITS.sideWorkerIdleMs);
    this.#others.push(thread);
    return thread;
  }

  #newThread(idleMs: number | null): ThreadWorker<Tasks> {
    return new ThreadWorker(this.program, { idleMs, isStateless: true });
  }

  #leastBusy(): ThreadWorker<Tasks> {
    const costOf = (thread: ThreadWorker<Tasks>): number => (thread.isStuck ? Infinity : thread.callCount);
    return this.#others.reduce((best, next) => (costOf(next) < costOf(best) ? next : best));
  }
}
