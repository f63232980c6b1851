/** A worker runs a set of tasks somewhere: on a thread, on a pool of threads, or on the caller's own thread. */

import { type Part, runTask, type TaskControl, type TaskSet } from "./task.ts";

type EventOf<T> = T extends (request: never, control: TaskControl<infer Event>) => unknown ? Event : never;

export interface CallOptions<Event> {
  /** Asks the task to stop. The call still settles only when it has, so nothing is left running behind it. */
  readonly signal?: AbortSignal;
  /** Must not throw. */
  readonly onEvent?: (event: Event) => void | Promise<void>;
  /** These parts of the request are the caller's alone, so they may move to the worker's thread without a copy. */
  readonly handOver?: readonly Part[];
}

interface StreamOptions<Result> {
  readonly signal?: AbortSignal;
  readonly onResult?: (result: Result) => void;
}

const taskErrors = new WeakSet<Error>();

/** Whether a task threw the error, or one that it was made from. Only tasks read rows. */
export function comesFromTask(error: unknown): boolean {
  return error instanceof Error && (taskErrors.has(error) || comesFromTask(error.cause));
}

export abstract class TaskWorker<Tasks extends TaskSet<Tasks>> {
  /** Hears of each task that fails, just before its caller does. */
  onError: (error: unknown) => void = () => {};

  call<Name extends keyof Tasks>(
    task: Name,
    request: Parameters<Tasks[Name]>[0],
    options: CallOptions<EventOf<Tasks[Name]>> = {},
  ): ReturnType<Tasks[Name]> {
    const result = this.dispatch(task, request, options as CallOptions<unknown>);
    result.catch((error: unknown) => {
      if (error instanceof Error) taskErrors.add(error);
      this.onError(error);
    });
    return result as ReturnType<Tasks[Name]>;
  }

  /** Yields the task's events, which it makes as they are taken. The task stops when the reader does. */
  async *stream<Name extends keyof Tasks>(
    task: Name,
    request: Parameters<Tasks[Name]>[0],
    { signal, onResult }: StreamOptions<Awaited<ReturnType<Tasks[Name]>>>,
  ): AsyncGenerator<EventOf<Tasks[Name]>> {
    const leaving = new AbortController();
    const leave = (): void => leaving.abort(signal?.reason);
    const arrived: { readonly event: EventOf<Tasks[Name]>; readonly taken: () => void }[] = [];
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

  protected abstract dispatch(task: keyof Tasks, request: unknown, options: CallOptions<unknown>): Promise<unknown>;

  /** Gets ready for a first call, ahead of it. */
  start(): void {}

  /** Whether one expression has kept its thread for long. */
  get isStuck(): boolean {
    return false;
  }

  /** Lets its thread end after so long without a call. With null, the thread stays. */
  endWhenIdleFor(_idleMs: number | null): void {}

  abstract close(): void;
}

/** Runs its tasks on this thread, for an engine whose clock, disk or functions cannot be sent to another. */
export class InlineWorker<Tasks extends TaskSet<Tasks>> extends TaskWorker<Tasks> {
  #tasks: Promise<Tasks> | undefined;

  constructor(private readonly createTasks: () => Promise<Tasks>) {
    super();
  }

  protected async dispatch(task: keyof Tasks, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
    this.#tasks ??= this.createTasks();
    const signal = options.signal ?? new AbortController().signal;
    return runTask(await this.#tasks, task, request, { signal, emit: async (event) => options.onEvent?.(event) });
  }

  close(): void {
    this.#tasks = undefined;
  }
}
