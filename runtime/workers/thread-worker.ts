/**
 * A worker on a thread of its own.
 *
 * A task that is asked to stop does so between batches. One that is stuck in an expression, such as a user's function
 * that loops, never gets there, and so its thread is ended. That is as safe as a crash. A thread is also ended, unasked, when one
 * call of a user's function passes the limit `function-time`.
 */

import { allLimits, limit, pastLimit } from "../../core/limits.ts";
import { budgetOfNewThread, closeAccountsOf } from "../../core/memory.ts";
import { CallWatch } from "../functions/call-watch.ts";
import { LIMITS } from "../system/limits.ts";
import { workTimeCounter } from "../system/work-time.ts";
import { buffersToMove, type FromWorker, type ToWorker, unpackError } from "./protocol.ts";
import type { TaskSet } from "./task.ts";
import { type CallOptions, TaskWorker } from "./worker.ts";

/** How often a thread is checked while a task that was asked to stop runs on. */
const WATCH_MS = 100;
/** How often in the time that a user's function may take a thread is checked for one that does not return. */
const LOOKS_PER_LIMIT = 4;

export interface ThreadProgram {
  /** The module that the thread runs, which calls `serveTasks`. */
  readonly entry: string;
  /** Makes the plain data from which a new thread creates its tasks. */
  setup(): unknown;
}

export interface ThreadOptions {
  /** What the operating system calls the thread. */
  readonly name?: string;
  /** The thread ends after so long without a call. With null, it stays. */
  readonly idleMs: number | null;
  /** Set if it holds nothing between calls that is costly to lose, so that it may be ended to stop a slow call. */
  readonly isStateless?: boolean;
  /** Set if it should give way to other threads when there are not cores for all. */
  readonly isBackground?: boolean;
}

interface PendingCall extends CallOptions<unknown> {
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: Error) => void;
}

/** Starts its thread at the first call, and again after it has died or been idle for `idleMs`. */
export class ThreadWorker<Tasks extends TaskSet<Tasks>> extends TaskWorker<Tasks> {
  readonly #pending = new Map<number, PendingCall>();
  #thread: Worker | undefined;
  /** The thread writes here when its present evaluation began. */
  #evaluatingSince: Float64Array | undefined;
  #idleMs: number | null;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #callTimer: ReturnType<typeof setInterval> | undefined;
  #nextId = 0;

  constructor(
    private readonly program: ThreadProgram,
    private readonly options: ThreadOptions,
  ) {
    super();
    this.#idleMs = options.idleMs;
  }

  get isStarted(): boolean {
    return this.#thread !== undefined;
  }

  get callCount(): number {
    return this.#pending.size;
  }

  /** Batches are sliced to a small part of this time, so a single row is taking it. */
  override get isStuck(): boolean {
    const sinceMs = this.#evaluatingSince?.[0] ?? 0;
    return sinceMs > 0 && Date.now() - sinceMs >= LIMITS.stuckMs;
  }

  override endWhenIdleFor(idleMs: number | null): void {
    this.#idleMs = idleMs;
    this.#restartIdleTimer();
  }

  async dispatch(task: keyof Tasks, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
    options.signal?.throwIfAborted();
    clearTimeout(this.#idleTimer);
    this.start();
    const id = this.#nextId++;
    let watch: ReturnType<typeof setInterval> | undefined;
    const abort = (): void => {
      this.#send({ kind: "abort", id });
      const abortedMs = performance.now();
      watch = setInterval(() => this.#endIfStuck(performance.now() - abortedMs), WATCH_MS);
    };
    options.signal?.addEventListener("abort", abort);
    try {
      return await new Promise((resolve, reject) => {
        this.#pending.set(id, { ...options, resolve, reject });
        this.#send({ kind: "call", id, task, request }, buffersToMove(options.handOver ?? []));
      });
    } finally {
      options.signal?.removeEventListener("abort", abort);
      clearInterval(watch);
      this.#pending.delete(id);
      this.#restartIdleTimer();
    }
  }

  override start(): void {
    this.#thread ??= this.#spawn();
  }

  close(): void {
    this.#end(new Error("The worker was stopped"));
  }

  #restartIdleTimer(): void {
    clearTimeout(this.#idleTimer);
    if (this.#thread && this.#pending.size === 0 && this.#idleMs !== null) {
      this.#idleTimer = setTimeout(() => this.close(), this.#idleMs).unref();
    }
  }

  #endIfStuck(waitedMs: number): void {
    const isUnwanted = this.options.isStateless && this.#pending.values().every(({ signal }) => signal?.aborted);
    if (!this.isStuck && !(isUnwanted && waitedMs >= LIMITS.unwantedMs)) return;
    for (const { signal, reject } of this.#pending.values()) if (signal?.aborted) reject(signal.reason);
    this.#end(new Error("The worker was ended, to stop an expression that did not return"));
  }

  #endIfInEndlessCall(watch: CallWatch): void {
    const name = watch.stuckFor(limit("function-time"), performance.now());
    if (name === undefined) return;
    const error = pastLimit("function-time", `A call of the function ${name} did not return in time`);
    // Calls with one signal are one piece of work. Among several none can be blamed, so a job then tries again.
    const owners = new Set(this.#pending.values().map((call) => call.signal ?? call));
    this.#end(owners.size === 1 ? error : new Error(error.message));
  }

  #spawn(): Worker {
    const thread = new Worker(this.program.entry, { name: this.options.name });
    const died = (cause: string): void => {
      if (this.#thread === thread) this.#end(new Error(`A worker died: ${cause}`));
    };
    thread.addEventListener("message", ({ data }: MessageEvent<FromWorker>) => void this.#receive(data));
    thread.addEventListener("error", (event) => died(event.message));
    const memory = budgetOfNewThread();
    thread.addEventListener("close", () => {
      closeAccountsOf(memory);
      died("it exited");
    });
    this.#evaluatingSince = new Float64Array(new SharedArrayBuffer(Float64Array.BYTES_PER_ELEMENT));
    const watch = new CallWatch();
    this.#callTimer = setInterval(
      () => this.#endIfInEndlessCall(watch),
      limit("function-time") / LOOKS_PER_LIMIT,
    ).unref();
    thread.postMessage({
      kind: "start",
      setup: this.program.setup(),
      limits: allLimits(),
      memory,
      workTime: workTimeCounter(),
      isBackground: this.options.isBackground ?? false,
      evaluatingSince: this.#evaluatingSince,
      userCalls: watch.cells,
    } satisfies ToWorker<Tasks, unknown>);
    return thread;
  }

  async #receive(message: FromWorker): Promise<void> {
    const call = this.#pending.get(message.id);
    if (message.kind === "error") return call?.reject(unpackError(message.error));
    if (message.kind === "result") return call?.resolve(message.value);
    await call?.onEvent?.(message.value);
    if (this.#pending.has(message.id)) this.#send({ kind: "taken", id: message.id });
  }

  #send(message: ToWorker<Tasks, unknown>, transfer: ArrayBuffer[] = []): void {
    this.#thread?.postMessage(message, transfer);
  }

  #end(reason: Error): void {
    clearTimeout(this.#idleTimer);
    clearInterval(this.#callTimer);
    this.#thread?.terminate();
    this.#thread = undefined;
    this.#evaluatingSince = undefined;
    for (const call of this.#pending.values()) call.reject(reason);
  }
}
