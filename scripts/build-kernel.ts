// Compiles the AssemblyScript kernel, with the declarations that type its exports.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";

const SOURCE = join(import.meta.dir, "../core/kernel/assembly");
const OUTPUT = join(import.meta.dir, "../core/kernel/build");
const FLAGS = ["-O3", "--noAssert", "--runtime", "minimal", "--enable", "simd", "--bindings", "esm", "--importMemory"];

function sourceDigest(): string {
  const files = [...new Bun.Glob("**/*.ts").scanSync(SOURCE)].sort();
  return String(Bun.hash([...FLAGS, ...files.map((file) => readFileSync(join(SOURCE, file), "utf8"))].join("\n")));
}

/** Biome cannot parse a decorator on a function, so the source spells `@inline` as a comment. */
function readSource(file: string, directory: string): string | null {
  const path = resolve(directory, file);
  return existsSync(path) ? readFileSync(path, "utf8").replaceAll("// @inline", "@inline") : null;
}

/** Of two `export *` that give one name, AssemblyScript silently keeps one. */
function refuseRepeatedExports(): void {
  const scanner = new Bun.Transpiler({ loader: "ts" });
  const exporters = new Map<string, string>();
  for (const file of ["index.ts", ...new Bun.Glob("*/index.ts").scanSync(SOURCE)]) {
    for (const name of scanner.scan(readFileSync(join(SOURCE, file))).exports) {
      if (exporters.has(name)) throw new Error(`The kernel's ${exporters.get(name)} and ${file} both export ${name}`);
      exporters.set(name, file);
    }
  }
}

export async function buildKernel(): Promise<void> {
  const stamp = join(OUTPUT, "source.digest");
  const digest = sourceDigest();
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;

  refuseRepeatedExports();
  const asc = await import("assemblyscript/asc");
  const { error } = await asc.main([join(SOURCE, "index.ts"), "--outFile", join(OUTPUT, "kernel.wasm"), ...FLAGS], {
    stdout: process.stdout,
    stderr: process.stderr,
    readFile: readSource,
  });
  if (error) throw new Error(`The kernel did not compile: ${error.message}`);
  writeFileSync(stamp, digest);
}

if (import.meta.main) await buildKernel();
