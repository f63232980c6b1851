import type { Batch, Column } from "../batch/batch.ts";
import { concatValidity, concatValues } from "../batch/reshape.ts";
import { physicalOf } from "../types/physical.ts";
import { type Address, COLUMN_BYTES, type Kernel } from "./kernel.ts";

/** Loops in the kernel may read this far past the end of a buffer. */
const SLACK_BYTES = 64;

/** Joins the parts of a column in the kernel's memory, for `work` that makes many calls on it. `work` must not await. */
export function withStagedColumn<T>(kernel: Kernel, parts: readonly Column[], work: (column: Address) => T): T {
  const held: Address[] = [];
  const allocate = (bytes: number): Address => {
    held.push(kernel.call(() => kernel.pastStateLimit(() => kernel.wasm.allocate(bytes + SLACK_BYTES))));
    return held[held.length - 1];
  };
  try {
    const column = allocate(COLUMN_BYTES);
    joinParts(kernel, parts, column, allocate);
    return work(column);
  } finally {
    for (const address of held) kernel.wasm.release(address);
  }
}

/** As `putColumns` of the batches joined, with one copy instead of two. */
export function putJoinedColumns(kernel: Kernel, batches: readonly Batch[]): Address {
  const count = batches[0].columns.length;
  const descriptors = kernel.wasm.scratch(count * COLUMN_BYTES);
  for (let at = 0; at < count; at++) {
    const parts = batches.map(({ columns }) => columns[at]);
    joinParts(kernel, parts, descriptors + at * COLUMN_BYTES, kernel.wasm.scratch);
  }
  return descriptors;
}

function joinParts(
  kernel: Kernel,
  parts: readonly Column[],
  column: Address,
  allocate: (bytes: number) => Address,
): void {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const valueBytes = parts.reduce((sum, part) => sum + part.values.length, 0);
  const bits = concatValidity(parts);
  const validity = bits ? allocate(bits.length) : 0;
  const values = allocate(valueBytes);
  const offsets = parts[0].offsets ? allocate(4 * (length + 1)) : 0;
  kernel.intsAt(column, COLUMN_BYTES / 4).set([physicalOf(parts[0].type), validity, values, offsets]);
  if (bits) kernel.bytesAt(validity, bits.length).set(bits);
  concatValues(parts, kernel.bytesAt(values, valueBytes), offsets === 0 ? null : kernel.intsAt(offsets, length + 1));
}
