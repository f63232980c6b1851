/** The entry point of every worker thread. */

import { availableParallelism } from "node:os";
import { poolBytes } from "../../core/memory.ts";
import { loadFunctions } from "../functions/load.ts";
import { systemClock } from "../system/clock.ts";
import { systemDisk } from "../system/disk.ts";
import { LIMITS } from "../system/limits.ts";
import { useWasmModules } from "../system/wasm-modules.ts";
import { serveTasks } from "../workers/serve.ts";
import { ThreadWorker } from "../workers/thread-worker.ts";
import { createTasks, type Tasks } from "./tasks.ts";
import { type ThreadSetup, threadProgram } from "./thread-program.ts";

serveTasks(async ({ paths, modules, functionsModule }: ThreadSetup) => {
  useWasmModules(modules);
  const sideWorkers = Array.from(
    {
      length: Math.min(
        LIMITS.sideWorkers,
        availableParallelism() - 1,
        Math.ceil(poolBytes() / LIMITS.poolBytesPerSideWorker),
      ),
    },
    () => new ThreadWorker<Tasks>(threadProgram(paths), { name: "side worker", idleMs: LIMITS.sideWorkerIdleMs }),
  );
  const newShardWorker = (): ThreadWorker<Tasks> =>
    new ThreadWorker(threadProgram(paths, functionsModule), { name: "shard", idleMs: null });
  const functions = await loadFunctions(functionsModule);
  return createTasks({ disk: systemDisk, clock: systemClock, paths, functions, sideWorkers, newShardWorker });
});
