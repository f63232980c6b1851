/** The far end of a ThreadWorker: takes calls from the thread's port, and runs them. */

import { constants, getPriority, setPriority } from "node:os";
import { reportEvaluationsTo } from "../../core/expression/meter.ts";
import { setLimits } from "../../core/limits.ts";
import { setMemoryBudget } from "../../core/memory.ts";
import { reportCallsTo } from "../functions/call-watch.ts";
import { collectIfOverBudget } from "../system/memory.ts";
import { countWorkTime, shareWorkTimeCounter } from "../system/work-time.ts";
import { buffersToMove, type FromWorker, packError, type ToWorker } from "./protocol.ts";
import { type Part, runTask, type TaskControl, type TaskSet } from "./task.ts";

interface Call {
  readonly abort: AbortController;
  /** Events are taken in the order they were sent. */
  readonly untaken: (() => void)[];
}

const calls = new Map<number, Call>();

const send = (message: FromWorker, transfer: ArrayBuffer[] = []): void => postMessage(message, transfer);

export function serveTasks<Tasks extends TaskSet<Tasks>, Setup>(createTasks: (setup: Setup) => Promise<Tasks>): void {
  let tasks: Promise<Tasks>;
  addEventListener("message", ({ data: message }: MessageEvent<ToWorker<Tasks, Setup>>) => {
    switch (message.kind) {
      case "start":
        if (message.isBackground) lowerPriority();
        setLimits(message.limits);
        setMemoryBudget(message.memory);
        shareWorkTimeCounter(message.workTime);
        reportEvaluationsTo(message.evaluatingSince);
        reportCallsTo(message.userCalls);
        tasks = createTasks(message.setup);
        break;
      case "call":
        void serve(message.id, async (control) => runTask(await tasks, message.task, message.request, control));
        break;
      case "taken":
        calls.get(message.id)?.untaken.shift()?.();
        break;
      case "abort":
        calls.get(message.id)?.abort.abort();
        break;
    }
  });
}

/** Only Linux has a priority for each thread. */
function lowerPriority(): void {
  if (process.platform === "linux") setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL));
}

async function serve(id: number, run: (control: TaskControl<unknown>) => Promise<unknown>): Promise<void> {
  const call: Call = { abort: new AbortController(), untaken: [] };
  calls.set(id, call);
  const handedOver: Part[] = [];
  const handOver = (parts: Iterable<Part>): void => {
    for (const part of parts) handedOver.push(part);
  };
  const emit = (value: unknown): Promise<void> =>
    new Promise((taken) => {
      call.untaken.push(taken);
      send({ kind: "event", id, value }, buffersToMove(handedOver.splice(0)));
    });
  try {
    const value = await run({ signal: call.abort.signal, emit, handOver });
    send({ kind: "result", id, value }, buffersToMove(handedOver));
  } catch (error) {
    send({ kind: "error", id, error: packError(error) });
  } finally {
    calls.delete(id);
    collectIfOverBudget();
    countWorkTime();
  }
}
