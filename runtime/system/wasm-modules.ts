/** The compiled WebAssembly that `core` runs. Each module is compiled when it is first needed. */
import { readFileSync } from "node:fs";
import parquetPath from "parquet-wasm/esm/parquet_wasm_bg.wasm" with { type: "file" };
import { provideKernel } from "../../core/expression/single-row.ts";
import { provideParquetModule } from "../../core/formats/parquet/library.ts";
import kernelPath from "../../core/kernel/build/kernel.wasm" with { type: "file" };
import { Kernel } from "../../core/kernel/kernel.ts";

const PATHS = { kernel: kernelPath, parquet: parquetPath };

type Name = keyof typeof PATHS;

/** Those that threads share. Few files need parquet-wasm, which takes much memory, so a thread compiles that for itself. */
export type WasmModules = Readonly<Record<"kernel", WebAssembly.Module>>;

const compiled: Partial<Record<Name, WebAssembly.Module>> = {};

function moduleNamed(name: Name): WebAssembly.Module {
  compiled[name] ??= new WebAssembly.Module(readFileSync(PATHS[name]));
  return compiled[name];
}

provideKernel(newKernel);
provideParquetModule(() => moduleNamed("parquet"));

export function wasmModules(): WasmModules {
  return { kernel: moduleNamed("kernel") };
}

/** Threads that share a module share its machine code, so a hot function is optimised once for them all. */
export function useWasmModules(modules: WasmModules): void {
  Object.assign(compiled, modules);
}

/** A new instance of the kernel, perhaps in the memory of one that is done with. */
export function newKernel(spent?: Kernel): Kernel {
  return new Kernel(moduleNamed("kernel"), spent);
}
