import { readFileSync } from "node:fs";
import kernelPath from "../../core/kernel/build/kernel.wasm" with { type: "file" };
import { Kernel } from "../../core/kernel/kernel.ts";

let compiled: WebAssembly.Module | undefined;

export function kernelModule(): WebAssembly.Module {
  compiled ??= new WebAssembly.Module(readFileSync(kernelPath));
  return compiled;
}

/** Threads that share the module share its machine code, so a hot function is optimised once for them all. */
export function useKernelModule(module: WebAssembly.Module): void {
  compiled = module;
}

/** A new instance of the kernel, perhaps in the memory of one that is done with. */
export function newKernel(spent?: Kernel): Kernel {
  return new Kernel(kernelModule(), spent);
}
