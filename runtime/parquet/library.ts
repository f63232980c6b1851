import { readFileSync } from "node:fs";
import type * as Library from "parquet-wasm/esm";
import wasmPath from "parquet-wasm/esm/parquet_wasm_bg.wasm" with { type: "file" };

export type ParquetLibrary = typeof Library;

let compiled: WebAssembly.Module | undefined;
let loading: Promise<ParquetLibrary> | undefined;

export function parquetModule(): WebAssembly.Module {
  compiled ??= new WebAssembly.Module(readFileSync(wasmPath));
  return compiled;
}

/** Another thread's, whose machine code this one then shares. */
export function useParquetModule(module: WebAssembly.Module): void {
  compiled = module;
}

/** parquet-wasm, which a thread starts when it first meets a Parquet file. */
export function parquetLibrary(): Promise<ParquetLibrary> {
  loading ??= import("parquet-wasm/esm").then((library) => {
    library.initSync({ module: parquetModule() });
    return library;
  });
  return loading;
}
