import type { Column } from "../batch/batch.ts";
import { concatValidity, concatValues } from "../batch/reshape.ts";
import { physicalOf } from "../types/physical.ts";
import { type Address, COLUMN_BYTES, type Kernel } from "./kernel.ts";

/** Loops in the kernel may read this far past the end of a buffer. */
const SLACK_BYTES = 64;

/** Joins the parts of a column in the kernel's memory, for `work` that makes many calls on it. `work` must not await. */
export function withStagedColumn<T>(kernel: Kernel, parts: readonly Column[], work: (column: Address) => T): T {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const valueBytes = parts.reduce((sum, part) => sum + part.values.length, 0);
  const bits = concatValidity(parts);
  const held: Address[] = [];
  const allocate = (bytes: number): Address => {
    held.push(kernel.call(() => kernel.pastStateLimit(() => kernel.wasm.allocate(bytes + SLACK_BYTES))));
    return held[held.length - 1];
  };
  try {
    const column = allocate(COLUMN_BYTES);
    const validity = bits ? allocate(bits.length) : 0;
    const values = allocate(valueBytes);
    const offsets = parts[0].offsets ? allocate(4 * (length + 1)) : 0;
    kernel.intsAt(column, COLUMN_BYTES / 4).set([physicalOf(parts[0].type), validity, values, offsets]);
    if (bits) kernel.bytesAt(validity, bits.length).set(bits);
    concatValues(parts, kernel.bytesAt(values, valueBytes), offsets === 0 ? null : kernel.intsAt(offsets, length + 1));
    return work(column);
  } finally {
    for (const address of held) kernel.wasm.release(address);
  }
}
