// Installs the dependencies if any is missing or outdated. Runs on Node, because Bun is one of them.
import { execSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** @type {(path: string) => { version: string, dependencies: object, devDependencies: object }} */
const manifest = (path) => JSON.parse(readFileSync(path, "utf8"));

const { dependencies, devDependencies } = manifest("package.json");
const installed = Object.entries({ ...dependencies, ...devDependencies }).every(([name, version]) => {
  const path = `node_modules/${name}/package.json`;
  return existsSync(path) && manifest(path).version === version;
});
if (!installed) execSync("npm ci --include=dev --no-audit --no-fund", { stdio: "inherit" });
