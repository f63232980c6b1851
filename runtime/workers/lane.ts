/** A lane runs tasks: on a worker thread, or on this one when a test supplies the clock or the disk. */
import { allLimits } from "../../core/limits.ts";
import type { PathRules } from "../connectors/connector.ts";
import { parquetModule } from "../parquet/library.ts";
import { kernelModule } from "../system/kernel-module.ts";
import type { Machine } from "../system/machine.ts";
import { type FromWorker, type TaskControl, type ToWorker, unpackError } from "./protocol.ts";
import type { Tasks } from "./tasks.ts";

type TaskName = keyof Tasks;
type EventOf<Name extends TaskName> = Tasks[Name] extends (request: never, control: TaskControl<infer Event>) => unknown
  ? Event
  : never;

export interface CallOptions<Event> {
  /** Asks the task to stop. The call still settles only when it has, so nothing is left running behind it. */
  readonly signal?: AbortSignal;
  /** Must not throw. */
  readonly onEvent?: (event: Event) => void | Promise<void>;
}

interface StreamOptions<Result> {
  readonly signal?: AbortSignal;
  readonly onResult?: (result: Result) => void;
}

export abstract class Lane {
  /** Hears of each task that fails, just before its caller does. */
  onError: (error: unknown) => void = () => {};

  call<Name extends TaskName>(
    task: Name,
    request: Parameters<Tasks[Name]>[0],
    options: CallOptions<EventOf<Name>> = {},
  ): ReturnType<Tasks[Name]> {
    const result = this.dispatch(task, request, options as CallOptions<unknown>);
    result.catch(this.onError);
    return result as ReturnType<Tasks[Name]>;
  }

  /** The task's events, which it makes as they are taken. It stops when the reader does. */
  async *stream<Name extends TaskName>(
    task: Name,
    request: Parameters<Tasks[Name]>[0],
    { signal, onResult }: StreamOptions<Awaited<ReturnType<Tasks[Name]>>>,
  ): AsyncGenerator<EventOf<Name>> {
    const leaving = new AbortController();
    const leave = (): void => leaving.abort(signal?.reason);
    const arrived: { readonly event: EventOf<Name>; readonly taken: () => void }[] = [];
    let wake = (): void => {};
    let isRunning = true;
    if (signal?.aborted) leave();
    signal?.addEventListener("abort", leave);
    const running = this.call(task, request, {
      signal: leaving.signal,
      onEvent: (event) =>
        new Promise((taken) => {
          arrived.push({ event, taken });
          wake();
        }),
    });
    const ended = Promise.allSettled([running]).then(() => {
      isRunning = false;
      wake();
    });
    try {
      while (isRunning || arrived.length > 0) {
        const next = arrived.shift();
        next?.taken();
        if (next) yield next.event;
        else {
          const { promise, resolve } = Promise.withResolvers<void>();
          wake = resolve;
          await promise;
        }
      }
      const result = await running;
      onResult?.(result);
    } finally {
      signal?.removeEventListener("abort", leave);
      if (isRunning) leaving.abort();
      wake = () => {
        for (const { taken } of arrived.splice(0)) taken();
      };
      wake();
      await ended;
    }
  }

  protected abstract dispatch(task: TaskName, request: unknown, options: CallOptions<unknown>): Promise<unknown>;

  /** Gets ready for a first call, ahead of it. */
  start(): void {}

  abstract close(): void;
}

export class InlineLane extends Lane {
  #tasks: Tasks | undefined;

  constructor(private readonly machine: Machine) {
    super();
  }

  protected async dispatch(task: TaskName, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
    const { createTasks, runTask } = await import("./tasks.ts");
    this.#tasks ??= createTasks(this.machine);
    const emit = async (event: unknown): Promise<void> => options.onEvent?.(event);
    return runTask(this.#tasks, task, request, { signal: options.signal ?? new AbortController().signal, emit });
  }

  close(): void {
    this.#tasks = undefined;
  }
}

/** The build defines this as the worker's place inside the binary. */
declare const WORKER_ENTRY: string | undefined;
const workerEntry = typeof WORKER_ENTRY === "string" ? WORKER_ENTRY : new URL("./worker.ts", import.meta.url).href;

interface PendingCall extends CallOptions<unknown> {
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: Error) => void;
}

/** Starts its thread at the first call, and again after it has died or been idle for `idleMs`. */
export class ThreadLane extends Lane {
  readonly #pending = new Map<number, PendingCall>();
  #worker: Worker | undefined;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #nextId = 0;

  constructor(
    private readonly paths: PathRules,
    private readonly idleMs: number | null,
    private readonly functionsModule?: string,
    private readonly givesWay = false,
  ) {
    super();
  }

  protected async dispatch(task: TaskName, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
    options.signal?.throwIfAborted();
    clearTimeout(this.#idleTimer);
    this.start();
    const id = this.#nextId++;
    const abort = (): void => this.#send({ kind: "abort", id });
    options.signal?.addEventListener("abort", abort);
    try {
      return await new Promise((resolve, reject) => {
        this.#pending.set(id, { ...options, resolve, reject });
        this.#send({ kind: "call", id, task, request });
      });
    } finally {
      options.signal?.removeEventListener("abort", abort);
      this.#pending.delete(id);
      if (this.#pending.size === 0 && this.idleMs !== null) {
        this.#idleTimer = setTimeout(() => this.close(), this.idleMs).unref();
      }
    }
  }

  override start(): void {
    this.#worker ??= this.#spawn();
  }

  close(): void {
    this.#end(new Error("The worker was stopped"));
  }

  #spawn(): Worker {
    const worker = new Worker(workerEntry);
    const died = (cause: string): void => {
      if (this.#worker === worker) this.#end(new Error(`A worker died: ${cause}`));
    };
    worker.addEventListener("message", ({ data }: MessageEvent<FromWorker>) => void this.#receive(data));
    worker.addEventListener("error", (event) => died(event.message));
    worker.addEventListener("close", () => died("it exited"));
    const { paths, functionsModule, givesWay } = this;
    worker.postMessage({
      kind: "start",
      paths,
      functionsModule,
      givesWay,
      limits: allLimits(),
      modules: { kernel: kernelModule(), parquet: parquetModule() },
    } satisfies ToWorker);
    return worker;
  }

  async #receive(message: FromWorker): Promise<void> {
    const call = this.#pending.get(message.id);
    if (message.kind === "error") return call?.reject(unpackError(message.error));
    if (message.kind === "result") return call?.resolve(message.value);
    await call?.onEvent?.(message.value);
    if (this.#pending.has(message.id)) this.#send({ kind: "taken", id: message.id });
  }

  #send(message: ToWorker): void {
    this.#worker?.postMessage(message);
  }

  #end(reason: Error): void {
    clearTimeout(this.#idleTimer);
    this.#worker?.terminate();
    this.#worker = undefined;
    for (const call of this.#pending.values()) call.reject(reason);
  }
}
