/** The environment that Bun needs from its start, whether the launcher or the executable itself gives it. */
export const RUNTIME_SETTINGS = {
  // By default only 8 WebAssembly memories in a process are fast, and each job has its own.
  BUN_JSC_maxNumWasmFastMemories: "1000",
  // Ten times the default. The first compiler's code is large, and each thread keeps its own.
  BUN_JSC_thresholdForJITAfterWarmUp: "5000",
  // Eight times the defaults. Each thread optimises for itself, and most code runs once a batch, which never repays it.
  BUN_JSC_thresholdForOptimizeAfterWarmUp: "8000",
  BUN_JSC_thresholdForOptimizeAfterLongWarmUp: "8000",
  BUN_JSC_thresholdForFTLOptimizeAfterWarmUp: "512000",
  // The collector counts a kernel's memory as heap, and would let garbage grow to several times a job's state. Instead it
  // collects after each 32 MB, and on any machine it looks at old objects once the heap has grown by a fifteenth.
  BUN_JSC_gcMaxHeapSize: "32000000",
  BUN_JSC_heapGrowthFunctionThresholdInMB: "0",
  BUN_JSC_heapGrowthMaxIncrease: "0.6",
  // Freed memory stays for a second, since a page that has gone back to the system is dear to get again.
  MIMALLOC_PURGE_DELAY: "1000",
};
