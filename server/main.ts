/** The entry point of the executable. */
import process from "node:process";

const RUNTIME_SETTINGS = {
  // By default only 8 WebAssembly memories in a process are fast, and each job has its own.
  BUN_JSC_maxNumWasmFastMemories: "1000",
  // Eight times the defaults. Each thread optimises for itself, and most code runs once a batch, which never repays it.
  BUN_JSC_thresholdForOptimizeAfterWarmUp: "8000",
  BUN_JSC_thresholdForOptimizeAfterLongWarmUp: "8000",
  BUN_JSC_thresholdForFTLOptimizeAfterWarmUp: "512000",
};

/** The settings are read before any code runs, so the process replaces itself to change them. */
function tuneRuntime(): void {
  if (process.env.BUN_JSC_maxNumWasmFastMemories !== undefined || process.platform === "win32") return;
  const script = Bun.isStandaloneExecutable ? [] : [Bun.main];
  process.execve?.(process.execPath, [process.argv0, ...script, ...process.argv.slice(2)], {
    ...RUNTIME_SETTINGS,
    ...process.env,
  });
}

tuneRuntime();
const { run } = await import("./cli/program.ts");
process.exit(await run(process.argv.slice(2)));
