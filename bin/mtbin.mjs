#!/usr/bin/env node
// The command of an installed package: it runs the source on the Bun that was installed with it.
import { spawn } from "node:child_process";
import { constants, devNull } from "node:os";
import { fileURLToPath } from "node:url";
import { findBun } from "./find-bun.mjs";

const main = fileURLToPath(new URL("../server/main.ts", import.meta.url));
// The folder that mtbin runs in must not be able to configure it, or to run code in it.
const isolation = ["--no-env-file", `--config=${devNull}`, "--no-install"];
const child = spawn(findBun(), [...isolation, main, ...process.argv.slice(2)], {
  stdio: "inherit",
  // Left to set this itself, mtbin would start again, without the flags above.
  env: { BUN_JSC_maxNumWasmFastMemories: "1000", ...process.env },
});

for (const signal of /** @type {const} */ (["SIGTERM", "SIGHUP"])) process.on(signal, () => child.kill(signal));
// A terminal sends Ctrl-C to both processes, and a second one would mean something else.
process.on("SIGINT", () => process.stdin.isTTY || child.kill("SIGINT"));
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? "SIGKILL"]));
