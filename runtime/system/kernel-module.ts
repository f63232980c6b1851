import { readFileSync } from "node:fs";
import kernelPath from "../../core/kernel/build/kernel.wasm" with { type: "file" };
import { Kernel } from "../../core/kernel/kernel.ts";

let compiled: WebAssembly.Module | undefined;

/** A new instance of the kernel, perhaps in the memory of one that is done with. Each thread compiles it once. */
export function newKernel(spent?: Kernel): Kernel {
  compiled ??= new WebAssembly.Module(readFileSync(kernelPath));
  return new Kernel(compiled, spent);
}
