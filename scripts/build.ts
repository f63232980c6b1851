// Writes dist/mtbin: Bun, our code, the console and every .wasm in one file.
// Given platforms, such as darwin-arm64, or "all", it writes dist/mtbin-PLATFORM for each instead.
import { readFileSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { bundleConsole } from "../server/console/bundle.ts";
import { buildKernel } from "./build-kernel.ts";

const ROOT = join(import.meta.dir, "..");
const WORKER_ENTRY = "./runtime/execution/thread-main.ts";
const WRITER_ENTRY = "./runtime/catalog/sqlite/writer-main.ts";
const PLATFORMS = ["linux-x64", "linux-arm64", "darwin-x64", "darwin-arm64", "windows-x64"] as const;

type Platform = (typeof PLATFORMS)[number];

/** compress-utils fetches each .wasm from beside its module, and a module inside the binary has no neighbours. */
const inlineCodecs: Bun.BunPlugin = {
  name: "inline the codecs",
  setup(build) {
    build.onLoad({ filter: /compress-utils.dist.algorithms.*\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replace(
        /new URL\("([^"]+\.wasm)", import\.meta\.url\)/,
        (_, name) => `new URL("data:application/wasm;base64,${readFileSync(join(dirname(path), name), "base64")}")`,
      ),
    }));
  },
};

/** PGlite reads its files from beside its module too. They are too large to inline, so the binary holds them as files. */
const embedPostgres: Bun.BunPlugin = {
  name: "embed PGlite's files",
  setup(build) {
    build.onLoad({ filter: /@electric-sql.pglite[\w-]*.dist.index\.js$/ }, ({ path }) => {
      const imports: string[] = [];
      const code = readFileSync(path, "utf8").replace(/new URL\(("\.[\w./]+"), ?import\.meta\.url\)/g, (_, name) => {
        const count = imports.push(`import embedded${imports.length} from ${name} with { type: "file" };`);
        return `Bun.pathToFileURL(embedded${count - 1})`;
      });
      return { contents: imports.join("") + code };
    });
  },
};

/** Bun fetches its own build for another platform, once. */
async function compile(platform?: Platform): Promise<void> {
  const extension = (platform ?? process.platform).startsWith("win") ? ".exe" : "";
  const unfinished = join(ROOT, `dist/unfinished${extension}`);
  await Bun.build({
    entrypoints: ["./server/main.ts", WORKER_ENTRY, WRITER_ENTRY].map((entry) => join(ROOT, entry)),
    root: ROOT,
    target: "bun",
    format: "esm",
    // A module that is imported on demand is then not even parsed until it is needed.
    splitting: true,
    // Each worker thread would otherwise parse the program again.
    bytecode: true,
    plugins: [inlineCodecs, embedPostgres],
    define: {
      WORKER_ENTRY: JSON.stringify(WORKER_ENTRY),
      WRITER_ENTRY: JSON.stringify(WRITER_ENTRY),
      CONSOLE_BUNDLE: JSON.stringify(await bundleConsole()),
    },
    // The folder that mtbin runs in must not be able to configure it, or to run code in it.
    compile: {
      ...(platform && { target: `bun-${platform}` }),
      outfile: unfinished,
      autoloadDotenv: false,
      autoloadBunfig: false,
    },
  });
  // A server that runs the old binary keeps it, and nobody can start half of the new one.
  renameSync(unfinished, join(ROOT, `dist/mtbin${platform ? `-${platform}` : ""}${extension}`));
}

const named = process.argv.slice(2);
const unknown = named.find((name) => !["all", ...PLATFORMS].includes(name));
if (unknown) throw new Error(`There is no platform '${unknown}'. There are: ${PLATFORMS.join(", ")}, all.`);
await buildKernel();
if (named.length === 0) await compile();
for (const platform of PLATFORMS) if (named.includes(platform) || named.includes("all")) await compile(platform);
