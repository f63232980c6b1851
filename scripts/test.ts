// Runs the tests, a process to a core. Arguments narrow them down, as for `bun test`.
import process from "node:process";

const tests = Bun.spawn(
  [process.execPath, "test", "--parallel", "--no-isolate", "--timeout=60000", ...process.argv.slice(2)],
  {
    // Each job has its own WebAssembly memory, and by default only 8 in a process are fast.
    env: { ...process.env, BUN_JSC_maxNumWasmFastMemories: "500" },
    stdio: ["inherit", "inherit", "inherit"],
  },
);
process.exit(await tests.exited);
