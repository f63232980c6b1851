import { readFileSync } from "node:fs";
import type * as Library from "parquet-wasm/esm";
import wasmPath from "parquet-wasm/esm/parquet_wasm_bg.wasm" with { type: "file" };

export type ParquetLibrary = typeof Library;

let loading: Promise<ParquetLibrary> | undefined;

/** parquet-wasm, which a thread compiles when it first meets a Parquet file. */
export function parquetLibrary(): Promise<ParquetLibrary> {
  loading ??= import("parquet-wasm/esm").then((library) => {
    library.initSync({ module: readFileSync(wasmPath) });
    return library;
  });
  return loading;
}
