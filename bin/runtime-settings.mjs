/** The environment that Bun needs from its start, whether the launcher or the executable itself gives it. */
export const RUNTIME_SETTINGS = {
  // By default only 8 WebAssembly memories in a process are fast, and each job has its own.
  BUN_JSC_maxNumWasmFastMemories: "1000",
  // Eight times the defaults. Each thread optimises for itself, and most code runs once a batch, which never repays it.
  BUN_JSC_thresholdForOptimizeAfterWarmUp: "8000",
  BUN_JSC_thresholdForOptimizeAfterLongWarmUp: "8000",
  BUN_JSC_thresholdForFTLOptimizeAfterWarmUp: "512000",
};
