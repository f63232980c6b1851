import { onTestFinished, spyOn } from "bun:test";
import { tryClaim } from "../../runtime/connectors/reading/decoding-ahead.ts";
import * as tasks from "../../runtime/execution/tasks.ts";
import { LIMITS } from "../../runtime/system/limits.ts";
import { buffersToMove } from "../../runtime/workers/protocol.ts";

/**
 * Gives the engines that this test opens without threads a side worker, which wins every chunk of even the smallest files.
 * Its results are cloned and moved as between threads. Returns how many chunks, runs and slices it has precomputed so far.
 * One that is slow takes every other part, and answers some turns late.
 */
export function withSideWorker(limits, { isSlow = false } = {}) {
  let calls = 0;
  const counts = { precomputed: 0 };
  const { createTasks } = tasks;
  const spy = spyOn(tasks, "createTasks").mockImplementation((machine) => {
    const side = createTasks(machine);
    async function call(name, request, { signal = new AbortController().signal, handOver = [] } = {}) {
      const moved = [];
      if (isSlow && calls++ % 2 === 1) return undefined;
      if (request.claim) tryClaim(request.claim);
      for (let turn = 0; isSlow && turn < 4; turn++) await new Promise(setImmediate);
      const sent = name === "precompute" ? structuredClone(request, { transfer: buffersToMove(handOver) }) : request;
      const own = { ...sent, claim: new Int32Array(1) };
      const result = await side[name](own, { signal, handOver: (parts) => moved.push(...parts) });
      if ((result?.pieces?.[0] ?? result?.batches?.[0] ?? result)?.precomputed) counts.precomputed++;
      return structuredClone(result, { transfer: buffersToMove(moved) });
    }
    return createTasks({ ...machine, sideWorkers: [{ call }] });
  });
  const usual = { ...LIMITS };
  Object.assign(LIMITS, { readAheadBytes: 0, leastChunkedFileBytes: 0 }, limits);
  onTestFinished(() => {
    spy.mockRestore();
    Object.assign(LIMITS, usual);
  });
  return counts;
}
