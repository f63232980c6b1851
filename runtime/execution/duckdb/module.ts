/** Loads the blocking build of DuckDB-WASM into this thread. */
import { readFileSync } from "node:fs";
import type { DuckDBBindings } from "@duckdb/duckdb-wasm/blocking";
import wasmPath from "@duckdb/duckdb-wasm/dist/duckdb-eh.wasm" with { type: "file" };

/** The step of Emscripten's start-up that the bindings supply. */
interface Instantiator {
  instantiateWasm(
    imports: WebAssembly.Imports,
    receive: (instance: Pick<WebAssembly.Instance, "exports">, module: WebAssembly.Module) => void,
  ): unknown;
}

let compiled: Promise<WebAssembly.Module> | undefined;

/** A new instance of DuckDB. Each thread compiles it once. */
export async function loadDuckDb(): Promise<DuckDBBindings> {
  compiled ??= WebAssembly.compile(readFileSync(wasmPath));
  const [module, library] = await Promise.all([compiled, import("@duckdb/duckdb-wasm/blocking")]);
  const bundle = { mainModule: wasmPath, mainWorker: "" };
  const bindings = await library.createDuckDB(
    { mvp: bundle, eh: bundle },
    new library.VoidLogger(),
    library.NODE_RUNTIME,
  );
  (bindings as unknown as Instantiator).instantiateWasm = (imports, receive) => {
    globalThis.DUCKDB_RUNTIME = library.NODE_RUNTIME;
    const { exports } = new WebAssembly.Instance(module, imports);
    const needed = withoutExtensionSymbols(exports, module);
    // Emscripten stores this call's result as the exports, so the real ones must arrive after it returns.
    queueMicrotask(() => receive({ exports: needed }, module));
    return [];
  };
  return bindings.instantiate();
}

/** Its memory grows, and never shrinks. */
export function memoryBytesOf(bindings: DuckDBBindings): number {
  return (bindings as unknown as { readonly mod: { readonly HEAPU8: Uint8Array } }).mod.HEAPU8.length;
}

/** Linking the 75,000 C++ symbols that are there for extensions takes half the start-up, and we load none. */
function withoutExtensionSymbols(exports: WebAssembly.Exports, module: WebAssembly.Module): WebAssembly.Exports {
  const imported = new Set(WebAssembly.Module.imports(module).map(({ name }) => name));
  const names = Object.keys(exports).filter((name) => {
    // A function with 64-bit arguments is exported a second time, as `orig$name`.
    const symbol = name.slice(name.indexOf("$") + 1);
    return !symbol.startsWith("_Z") || imported.has(symbol);
  });
  return Object.fromEntries(names.map((name) => [name, exports[name]]));
}
