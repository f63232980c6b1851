// Writes dist/mtbin: Bun, our code, the console and every .wasm in one file.
import { renameSync } from "node:fs";
import { join } from "node:path";
import { bundleConsole } from "../server/console/bundle.ts";
import { buildKernel } from "./build-kernel.ts";

const ROOT = join(import.meta.dir, "..");
const BINARY = join(ROOT, "dist/mtbin");
const UNFINISHED = join(ROOT, "dist/unfinished");

await buildKernel();
await Bun.build({
  entrypoints: [join(ROOT, "server/main.ts"), join(ROOT, "runtime/workers/worker.ts")],
  root: ROOT,
  target: "bun",
  format: "esm",
  // A module that is imported on demand is then not even parsed until it is needed.
  splitting: true,
  define: {
    WORKER_ENTRY: JSON.stringify("./runtime/workers/worker.ts"),
    CONSOLE_BUNDLE: JSON.stringify(await bundleConsole()),
  },
  // The folder that mtbin runs in must not be able to configure it, or to run code in it.
  compile: { outfile: UNFINISHED, autoloadDotenv: false, autoloadBunfig: false },
});
// A server that runs the old binary keeps it, and nobody can start half of the new one.
renameSync(UNFINISHED, BINARY);
