import type { PathRules } from "../system/machine.ts";
import { type WasmModules, wasmModules } from "../system/wasm-modules.ts";
import type { ThreadProgram } from "../workers/thread-worker.ts";

/** The build defines this as the place of `thread-main.ts` inside the binary. */
declare const WORKER_ENTRY: string | undefined;

export interface ThreadSetup {
  readonly paths: PathRules;
  readonly modules: WasmModules;
  /** The path of the module that holds the user's functions. */
  readonly functionsModule?: string;
}

/** How to start a thread that runs the engine's tasks. */
export function threadProgram(paths: PathRules, functionsModule?: string): ThreadProgram {
  return {
    entry: typeof WORKER_ENTRY === "string" ? WORKER_ENTRY : new URL("./thread-main.ts", import.meta.url).href,
    setup: (): ThreadSetup => ({
      paths,
      functionsModule,
      modules: wasmModules(),
    }),
  };
}
