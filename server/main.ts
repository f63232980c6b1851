/** The entry point of the executable. */
import process from "node:process";

/**
 * By default only 8 WebAssembly memories in a process are fast, and each job has its own. The setting is read
 * before any code runs, so the process replaces itself to change it.
 */
function allowFastMemories(): void {
  const setting = "BUN_JSC_maxNumWasmFastMemories";
  if (process.env[setting] !== undefined || process.platform === "win32") return;
  const script = Bun.isStandaloneExecutable ? [] : [Bun.main];
  process.execve?.(process.execPath, [process.argv0, ...script, ...process.argv.slice(2)], {
    ...process.env,
    [setting]: "1000",
  });
}

allowFastMemories();
const { run } = await import("./cli/program.ts");
process.exit(await run(process.argv.slice(2)));
