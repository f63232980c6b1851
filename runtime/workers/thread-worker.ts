/**
 * A worker on a thread of its own.
 *
 * A task that is asked to stop does so between batches. One that is stuck in an expression, such as a user's function
 * that loops, never gets there, and so its thread is ended. That is as safe as a crash.
 */
import { allLimits } from "../../core/limits.ts";
import type { PathRules } from "../connectors/connector/connector.ts";
import { parquetModule } from "../parquet/library.ts";
import { kernelModule } from "../system/kernel-module.ts";
import { LIMITS } from "../system/limits.ts";
import { type FromWorker, type ToWorker, unpackError } from "./protocol.ts";
import { type CallOptions, type TaskName, Worker } from "./worker.ts";

/** The build defines this as the worker's place inside the binary. */
declare const WORKER_ENTRY: string | undefined;
const workerEntry =
  typeof WORKER_ENTRY === "string" ? WORKER_ENTRY : new URL("../execution/thread-main.ts", import.meta.url).href;

/** How often a thread is looked at while a task that was asked to stop runs on. */
const WATCH_MS = 100;

interface PendingCall extends CallOptions<unknown> {
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: Error) => void;
}

/** Starts its thread at the first call, and again after it has died or been idle for `idleMs`. */
export class ThreadWorker extends Worker {
  /** Whether its worker holds anything between calls that is costly to lose, as a job's does. */
  keepsState = true;
  readonly #pending = new Map<number, PendingCall>();
  #thread: globalThis.Worker | undefined;
  /** The worker writes here when the evaluation that it has in hand began. */
  #evaluatingSince: Float64Array | undefined;
  #idleMs: number | null;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #nextId = 0;

  constructor(
    private readonly paths: PathRules,
    idleMs: number | null,
    private readonly functionsModule?: string,
    private readonly givesWay = false,
  ) {
    super();
    this.#idleMs = idleMs;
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

  async dispatch(task: TaskName, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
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
        this.#send({ kind: "call", id, task, request });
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
    const isUnwanted = !this.keepsState && this.#pending.values().every(({ signal }) => signal?.aborted);
    if (!this.isStuck && !(isUnwanted && waitedMs >= LIMITS.unwantedMs)) return;
    for (const { signal, reject } of this.#pending.values()) if (signal?.aborted) reject(signal.reason);
    this.#end(new Error("The worker was ended, to stop an expression that did not return"));
  }

  #spawn(): globalThis.Worker {
    const thread = new globalThis.Worker(workerEntry);
    const died = (cause: string): void => {
      if (this.#thread === thread) this.#end(new Error(`A worker died: ${cause}`));
    };
    thread.addEventListener("message", ({ data }: MessageEvent<FromWorker>) => void this.#receive(data));
    thread.addEventListener("error", (event) => died(event.message));
    thread.addEventListener("close", () => died("it exited"));
    const { paths, functionsModule, givesWay } = this;
    this.#evaluatingSince = new Float64Array(new SharedArrayBuffer(Float64Array.BYTES_PER_ELEMENT));
    thread.postMessage({
      kind: "start",
      paths,
      functionsModule,
      givesWay,
      evaluatingSince: this.#evaluatingSince,
      limits: allLimits(),
      modules: { kernel: kernelModule(), parquet: parquetModule() },
    } satisfies ToWorker);
    return thread;
  }

  async #receive(message: FromWorker): Promise<void> {
    const call = this.#pending.get(message.id);
    if (message.kind === "error") return call?.reject(unpackError(message.error));
    if (message.kind === "result") return call?.resolve(message.value);
    await call?.onEvent?.(message.value);
    if (this.#pending.has(message.id)) this.#send({ kind: "taken", id: message.id });
  }

  #send(message: ToWorker): void {
    this.#thread?.postMessage(message);
  }

  #end(reason: Error): void {
    clearTimeout(this.#idleTimer);
    this.#thread?.terminate();
    this.#thread = undefined;
    this.#evaluatingSince = undefined;
    for (const call of this.#pending.values()) call.reject(reason);
  }
}
