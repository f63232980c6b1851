import type { Column } from "../batch/batch.ts";
import type { Kernel } from "./kernel.ts";

/** A byte for each row, which is 1 where two lists of columns do not hold the same bytes. */
export function flagDifferences(
  kernel: Kernel,
  left: readonly Column[],
  right: readonly Column[],
  length: number,
): Uint8Array {
  return kernel.call(() => {
    const flags = kernel.wasm.flagDifferences(kernel.putColumns(left), kernel.putColumns(right), left.length, length);
    return kernel.bytesAt(flags, length).slice();
  });
}
