/** A worker runs tasks: on a worker thread, or on this one when a test supplies the clock or the disk. */

import type { Tasks } from "../execution/tasks.ts";
import type { Machine } from "../system/machine.ts";
import type { TaskControl } from "./protocol.ts";

export type TaskName = keyof Tasks;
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

const taskErrors = new WeakSet<Error>();

/** Whether a task threw the error, or one that it was made from. Only tasks read rows. */
export function comesFromTask(error: unknown): boolean {
  return error instanceof Error && (taskErrors.has(error) || comesFromTask(error.cause));
}

export abstract class Worker {
  /** Hears of each task that fails, just before its caller does. */
  onError: (error: unknown) => void = () => {};

  call<Name extends TaskName>(
    task: Name,
    request: Parameters<Tasks[Name]>[0],
    options: CallOptions<EventOf<Name>> = {},
  ): ReturnType<Tasks[Name]> {
    const result = this.dispatch(task, request, options as CallOptions<unknown>);
    result.catch((error: unknown) => {
      if (error instanceof Error) taskErrors.add(error);
      this.onError(error);
    });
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

  /** Whether one expression has kept its thread for long. */
  get isStuck(): boolean {
    return false;
  }

  /** With null, its thread stays. */
  endWhenIdleFor(_idleMs: number | null): void {}

  abstract close(): void;
}

export class InlineWorker extends Worker {
  #tasks: Tasks | undefined;

  constructor(private readonly machine: Machine) {
    super();
  }

  protected async dispatch(task: TaskName, request: unknown, options: CallOptions<unknown>): Promise<unknown> {
    const { createTasks, runTask } = await import("../execution/tasks.ts");
    this.#tasks ??= createTasks(this.machine);
    const emit = async (event: unknown): Promise<void> => options.onEvent?.(event);
    return runTask(this.#tasks, task, request, { signal: options.signal ?? new AbortController().signal, emit });
  }

  close(): void {
    this.#tasks = undefined;
  }
}
