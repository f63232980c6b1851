#!/usr/bin/env node
// The command of an installed package: it runs the source on the Bun that was installed with it.
import { spawn } from "node:child_process";
import { constants, devNull } from "node:os";
import { fileURLToPath } from "node:url";
import { findBun } from "./find-bun.mjs";
import { RUNTIME_SETTINGS } from "./runtime-settings.mjs";

const main = fileURLToPath(new URL("../server/main.ts", import.meta.url));
// The folder that mtbin runs in must not be able to configure it, or to run code in it.
const isolation = ["--no-env-file", `--config=${devNull}`, "--no-install"];
const child = spawn(findBun(), [...isolation, main, ...process.argv.slice(2)], {
  stdio: "inherit",
  // Left to set these itself, mtbin would start again, without the flags above.
  env: { ...RUNTIME_SETTINGS, ...process.env },
});

// A signal does not say whether the child has had it too, so each is passed on, and mtbin takes an echo for the same request.
// On Windows the console tells both processes, and `kill` would end the child at once.
for (const signal of /** @type {const} */ (["SIGINT", "SIGTERM", "SIGHUP"])) {
  process.on(signal, () => process.platform === "win32" || child.kill(signal));
}
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? "SIGKILL"]));
