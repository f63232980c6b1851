/** The entry point of every worker thread. */

import { availableParallelism, constants, getPriority, setPriority } from "node:os";
import { reportEvaluationsTo } from "../../core/expression/meter.ts";
import { setLimits } from "../../core/limits.ts";
import type { PathRules } from "../connectors/connector/connector.ts";
import { loadFunctions } from "../functions/load.ts";
import { useParquetModule } from "../parquet/library.ts";
import { systemClock } from "../system/clock.ts";
import { systemDisk } from "../system/disk.ts";
import { useKernelModule } from "../system/kernel-module.ts";
import { LIMITS } from "../system/limits.ts";
import { type FromWorker, packError, type ToWorker } from "../workers/protocol.ts";
import { ThreadWorker } from "../workers/thread-worker.ts";
import { createTasks, runTask, type Tasks } from "./tasks.ts";

interface Call {
  readonly abort: AbortController;
  /** Events are taken in the order they were sent. */
  readonly untaken: (() => void)[];
}

/** A smaller buffer is copied sooner than it is moved. */
const LEAST_MOVED_BYTES = 4096;

const calls = new Map<number, Call>();
let tasks: Promise<Tasks>;

const send = (message: FromWorker, transfer: ArrayBuffer[] = []): void => postMessage(message, transfer);

async function tasksFor(paths: PathRules, functionsModule?: string): Promise<Tasks> {
  const length = Math.min(LIMITS.sideWorkers, availableParallelism() - 1);
  const sideWorkers = Array.from({ length }, () => new ThreadWorker(paths, LIMITS.sideWorkerIdleMs));
  const functions = await loadFunctions(functionsModule);
  return createTasks({ disk: systemDisk, clock: systemClock, paths, functions }, sideWorkers);
}

/** Only Linux has a priority for each thread. */
function giveWay(): void {
  if (process.platform === "linux") setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
}

async function serve(id: number, task: string, request: unknown): Promise<void> {
  const call: Call = { abort: new AbortController(), untaken: [] };
  calls.set(id, call);
  const emit = (value: unknown): Promise<void> =>
    new Promise((taken) => {
      call.untaken.push(taken);
      send({ kind: "event", id, value });
    });
  const moving = new Set<ArrayBuffer>();
  const handOver = (parts: Iterable<ArrayBufferView | null>): void => {
    for (const part of parts) {
      const isWorthMoving = part && part.byteLength >= LEAST_MOVED_BYTES && part.byteLength === part.buffer.byteLength;
      if (isWorthMoving) moving.add(part.buffer as ArrayBuffer);
    }
  };
  try {
    const value = await runTask(await tasks, task, request, { signal: call.abort.signal, emit, handOver });
    send({ kind: "result", id, value }, [...moving]);
  } catch (error) {
    send({ kind: "error", id, error: packError(error) });
  } finally {
    calls.delete(id);
  }
}

addEventListener("message", ({ data: message }: MessageEvent<ToWorker>) => {
  switch (message.kind) {
    case "start":
      if (message.givesWay) giveWay();
      setLimits(message.limits);
      reportEvaluationsTo(message.evaluatingSince);
      useKernelModule(message.modules.kernel);
      useParquetModule(message.modules.parquet);
      tasks = tasksFor(message.paths, message.functionsModule);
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
