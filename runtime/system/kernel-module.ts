import { readFileSync } from "node:fs";
import kernelPath from "../../core/kernel/build/kernel.wasm" with { type: "file" };
import { Kernel } from "../../core/kernel/kernel.ts";

let compiled: WebAssembly.Module | undefined;

/** A new instance of the kernel. Each thread compiles it once. */
export function newKernel(): Kernel {
  compiled ??= new WebAssembly.Module(readFileSync(kernelPath));
  return new Kernel(compiled);
}
