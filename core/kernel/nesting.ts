/** Makes a column of ROWs, ARRAYs or MAPs out of a column for each of their parts. */
import type { Column } from "../batch/batch.ts";
import { itemTypes } from "../batch/value-codec.ts";
import type { Kernel } from "./kernel.ts";

const COUNT_BYTES = 4;
/** The mark and the length before a value. */
const ITEM_BYTES = 5;

/**
 * A collection's entries lie between its `starts`, which ascend. Undefined if a value holds a NULL where its type says
 * NOT NULL.
 */
export function nestColumns(
  kernel: Kernel,
  { type, length, validity }: Pick<Column, "type" | "length" | "validity">,
  parts: readonly Column[],
  starts: Int32Array | null,
): Column | undefined {
  const takesNulls = Int32Array.from(itemTypes(type), ({ nullable }) => Number(nullable));
  const mostBytes = parts.reduce(
    (sum, part) => sum + part.values.length + ITEM_BYTES * part.length,
    COUNT_BYTES * length,
  );
  return kernel.call(() => {
    const nested = kernel.wasm.nestColumns(
      kernel.putColumns(parts),
      parts.length,
      kernel.put(takesNulls),
      kernel.put(starts),
      kernel.put(validity),
      length,
      mostBytes,
    );
    return nested === 0 ? undefined : kernel.getColumn(nested, type, length);
  });
}
