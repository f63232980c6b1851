/**
 * The process that answers queries of the catalog: Postgres itself, compiled to WebAssembly. It is given messages of
 * the protocol, and returns the answers. Its files are all in its own memory.
 */
import process from "node:process";
import { type Extension, PGlite } from "@electric-sql/pglite";
import { dataDir } from "@electric-sql/pglite-prepopulatedfs";

const PAGE_BYTES = 64 << 10;
const MEMORY_PAGES = { initial: (128 << 20) / PAGE_BYTES, maximum: (512 << 20) / PAGE_BYTES };
const SETTINGS = ["shared_buffers=8MB", "temp_file_limit=128MB", "allow_system_table_mods=on"];
/** Past this, the process ends. */
const MOST_ANSWER_BYTES = 64 << 20;

const boundedMemory: Extension = {
  name: "bounded memory",
  setup: async (_, options) => ({ emscriptenOpts: { ...options, wasmMemory: new WebAssembly.Memory(MEMORY_PAGES) } }),
};

/** Ends when its parent lets go of it. */
export async function answerCatalogQueries(): Promise<void> {
  const [mode, ...others] = PGlite.defaultStartParams;
  const started = dataDir().then((loadDataDir) =>
    PGlite.create({
      loadDataDir,
      // `-b` is the mode of pg_upgrade, in which we can choose each table's OID.
      startParams: [mode, "-b", ...others, ...SETTINGS.flatMap((setting) => ["-c", setting])],
      extensions: { boundedMemory },
    }),
  );
  process.on("message", async (request: Uint8Array) => {
    const parts: Uint8Array[] = [];
    let bytes = 0;
    const onRawData = (part: Uint8Array): void => {
      bytes += part.length;
      if (bytes > MOST_ANSWER_BYTES) process.exit(1);
      parts.push(part.slice());
    };
    await (await started).execProtocolRawStream(request, { syncToFs: false, onRawData });
    process.send?.(Buffer.concat(parts));
  });
  await new Promise((resolve) => process.on("disconnect", resolve));
}
