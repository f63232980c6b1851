/** The entry point of the executable. */
import process from "node:process";
import { RUNTIME_SETTINGS } from "../bin/runtime-settings.mjs";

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
