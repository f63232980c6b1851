/** Programs from conda-forge that the tests and the benchmark run beside mtbin. */
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CACHE, run } from "./java.ts";

/** Installs the packages, unless that was done before, and gives the folder of their programs. It needs `micromamba`. */
export function condaEnvironment(name: string, packages: readonly string[]): string {
  const directory = join(CACHE, `conda-${name}`);
  const done = join(directory, "installed");
  const wanted = packages.join(" ");
  if (!existsSync(done) || readFileSync(done, "utf8") !== wanted) {
    console.error(`Installing ${wanted} into ${directory} with micromamba…`);
    rmSync(directory, { recursive: true, force: true });
    run(["micromamba", "create", "-y", "-q", "-p", directory, "--override-channels", "-c", "conda-forge", ...packages]);
    writeFileSync(done, wanted);
  }
  return join(directory, "bin");
}
