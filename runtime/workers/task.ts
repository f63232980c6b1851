/** A task is a function that a worker runs. Its request, events and result are plain data, as they cross threads. */

import { politely } from "../system/turns.ts";

export type Task<Request, Result, Event = never> = (request: Request, control: TaskControl<Event>) => Promise<Result>;

/** Tasks by name. */
export type TaskSet<Tasks> = Readonly<Record<keyof Tasks, (request: never, control: never) => Promise<unknown>>>;

/** Some bytes of a message. */
export type Part = ArrayBufferView | null;

/** A running task's link to its caller. */
export interface TaskControl<Event = never> {
  readonly signal: AbortSignal;
  /** Resolves when the caller has taken the event, which is what slows a task down to its reader. */
  emit(event: Event): Promise<void>;
  /** These parts of the next event or result are the task's alone, so they may move to the caller's thread without a copy. */
  handOver?(parts: Iterable<Part>): void;
}

/** Makes each item while the one before is on its way, and does not wait for the last to be taken. */
export async function emitEach<Event>(
  items: AsyncIterable<Event>,
  { emit, signal }: TaskControl<Event>,
): Promise<void> {
  let untaken: Promise<void> | undefined;
  for await (const item of politely(items, signal)) {
    await untaken;
    untaken = emit(item);
  }
}

/** Runs a call whose types were checked where it was made, in `TaskWorker.call`. */
export async function runTask<Tasks extends TaskSet<Tasks>>(
  tasks: Tasks,
  name: keyof Tasks,
  request: unknown,
  control: TaskControl<unknown>,
): Promise<unknown> {
  return tasks[name](request as never, control as never);
}
