/** Makes a column of ROWs, ARRAYs or MAPs out of a column for each of their parts, and texts out of ARRAYs. */

import type { Batch, Column } from "../batch/batch.ts";
import { itemTypes } from "../batch/value-codec.ts";
import { columnOf } from "../batch/values.ts";
import type { SqlType } from "../types/sql-type.ts";
import { STRING } from "../types/sql-type.ts";
import type { Address, Kernel } from "./kernel.ts";

const COUNT_BYTES = 4;
/** The mark and the length before a value. */
const ITEM_BYTES = 5;

/**
 * A collection's entries lie between its `starts`, which ascend. Undefined if a value holds a NULL where its type says
 * NOT NULL.
 */
export function nestColumns(
  kernel: Kernel,
  column: Pick<Column, "type" | "length" | "validity">,
  parts: readonly Column[],
  starts: Int32Array | null,
): Column | undefined {
  return kernel.call(() => {
    const put = { parts: kernel.putColumns(parts), starts: kernel.put(starts), validity: kernel.put(column.validity) };
    const nested = nestInArena(kernel, column, parts, put);
    return nested === 0 ? undefined : kernel.getColumn(nested, column.type, column.length);
  });
}

/** The rows between each two of the `starts` as one value of `type`, which is an ARRAY of their ROW. */
export function arraysOfRows(kernel: Kernel, type: SqlType, { columns, length }: Batch, starts: Int32Array): Column {
  const [element] = itemTypes(type);
  const rows = nestColumns(kernel, { type: element, length, validity: null }, columns, null) as Column;
  return nestColumns(kernel, { type, length: starts.length - 1, validity: null }, [rows], starts) as Column;
}

/** The same for parts that lie in the arena, and of which only the sizes are read here. It gives a descriptor, or 0. */
export function nestInArena(
  kernel: Kernel,
  { type, length }: Pick<Column, "type" | "length">,
  sizes: readonly Pick<Column, "length" | "values">[],
  { parts, starts, validity }: Record<"parts" | "starts" | "validity", Address>,
): Address {
  const mostBytes = sizes.reduce(
    (sum, part) => sum + part.values.length + ITEM_BYTES * part.length,
    COUNT_BYTES * length,
  );
  const takesNulls = kernel.put(Int32Array.from(itemTypes(type), ({ nullable }) => Number(nullable)));
  return kernel.wasm.nestColumns(parts, sizes.length, takesNulls, starts, validity, length, mostBytes);
}

export interface Joining {
  readonly separator: string;
  readonly forNull?: string;
  readonly opening?: string;
  readonly closing?: string;
}

/** Each ARRAY of texts as one text. */
export function joinArrays(kernel: Kernel, arrays: Column, joining: Joining): Column {
  const { separator, forNull = "", opening = "", closing = "" } = joining;
  const words = [separator, forNull, opening, closing].map((word) => columnOf(STRING, [word]));
  return kernel.call(() => {
    const texts = kernel.wasm.joinColumnOfArrays(kernel.putColumns([arrays]), arrays.length, kernel.putColumns(words));
    return kernel.getColumn(texts, STRING, arrays.length);
  });
}
