/** The entry point of every worker thread. */

import { availableParallelism } from "node:os";
import { setLimits } from "../../core/limits.ts";
import type { PathRules } from "../connectors/connector.ts";
import { loadFunctions } from "../functions/load.ts";
import { LIMITS } from "../limits.ts";
import { systemClock } from "../system/clock.ts";
import { systemDisk } from "../system/disk.ts";
import type { Machine } from "../system/machine.ts";
import { ThreadLane } from "./lane.ts";
import { type FromWorker, packError, type ToWorker } from "./protocol.ts";
import { createTasks, runTask, type Tasks } from "./tasks.ts";

interface Call {
  readonly abort: AbortController;
  /** Events are taken in the order they were sent. */
  readonly untaken: (() => void)[];
}

const calls = new Map<number, Call>();
let tasks: Promise<Tasks>;

const send = (message: FromWorker): void => postMessage(message);

async function machineOf(paths: PathRules, functionsModule?: string): Promise<Machine> {
  const sideLane = availableParallelism() > 1 ? new ThreadLane(paths, LIMITS.readAheadIdleMs) : undefined;
  return { disk: systemDisk, clock: systemClock, paths, sideLane, functions: await loadFunctions(functionsModule) };
}

async function serve(id: number, task: string, request: unknown): Promise<void> {
  const call: Call = { abort: new AbortController(), untaken: [] };
  calls.set(id, call);
  const emit = (value: unknown): Promise<void> =>
    new Promise((taken) => {
      call.untaken.push(taken);
      send({ kind: "event", id, value });
    });
  try {
    send({ kind: "result", id, value: await runTask(await tasks, task, request, { signal: call.abort.signal, emit }) });
  } catch (error) {
    send({ kind: "error", id, error: packError(error) });
  } finally {
    calls.delete(id);
  }
}

addEventListener("message", ({ data: message }: MessageEvent<ToWorker>) => {
  switch (message.kind) {
    case "start":
      setLimits(message.limits);
      tasks = machineOf(message.paths, message.functionsModule).then(createTasks);
      break;
    case "call":
      void serve(message.id, message.task, message.request);
      break;
    case "taken":
      calls.get(message.id)?.untaken.shift()?.();
      break;
    case "abort":
      calls.get(message.id)?.abort.abort();
      break;
  }
});
