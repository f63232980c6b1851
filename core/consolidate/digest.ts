import type { Batch } from "../batch/batch.ts";
import type { Kernel } from "../kernel/kernel.ts";

/** Adds a batch's rows to a 64-bit digest that starts at 0. Neither their order nor their batching counts. */
export function addToDigest(kernel: Kernel, digest: bigint, { columns, length }: Batch): bigint {
  const added = kernel.call(() => kernel.wasm.digestRows(kernel.putColumns(columns), columns.length, length));
  return BigInt.asUintN(64, digest + added);
}
