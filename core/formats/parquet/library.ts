import type * as Library from "parquet-wasm/esm";

export type ParquetLibrary = typeof Library;

let compile: () => WebAssembly.Module;
let loading: Promise<ParquetLibrary> | undefined;

/** The runtime hands in the library's WebAssembly, because `core` reads no files. */
export function provideParquetModule(source: () => WebAssembly.Module): void {
  compile = source;
}

/** parquet-wasm has one instance for each thread, which starts when the thread first meets a Parquet file. */
export function parquetLibrary(): Promise<ParquetLibrary> {
  loading ??= import("parquet-wasm/esm").then((library) => {
    library.initSync({ module: compile() });
    return library;
  });
  return loading;
}
