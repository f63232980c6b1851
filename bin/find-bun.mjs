import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

/**
 * The path of Bun's executable. Its install script moves it out of the platform's package, unless scripts were off.
 * @returns {string}
 */
export function findBun() {
  const manifest = createRequire(import.meta.url).resolve("bun/package.json");
  const require = createRequire(manifest);
  const { header } = /** @type {{ header: { glibcVersionRuntime?: string } }} */ (process.report.getReport());
  const system = process.platform === "win32" ? "windows" : process.platform;
  const libc = system === "linux" && !header.glibcVersionRuntime ? "-musl" : "";
  const platform = `@oven/bun-${system}-${process.arch === "arm64" ? "aarch64" : process.arch}${libc}`;
  const unmoved = (require.resolve.paths(platform) ?? [])
    .map((folder) => join(folder, platform, system === "windows" ? "bin/bun.exe" : "bin/bun"))
    .find((path) => existsSync(path));
  return unmoved ?? join(dirname(manifest), "bin/bun.exe");
}
