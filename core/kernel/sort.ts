/** Ordering rows as `compareValues` does, by way of keys whose bytes sort as the rows do. */

import type { Batch, Column } from "../batch/batch.ts";
import { buildColumn, cellReader } from "../batch/values.ts";
import { columnOver } from "../batch/views.ts";
import { ascending, type SortKey } from "../types/sort-key.ts";
import { BYTES, INT, isNested } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";
import type { Address, Kernel } from "./kernel.ts";

/** The flags of `assembly/order/keys.ts`. */
const DESCENDING = 1;
const NULLS_FIRST = 2;

/** The numbers of the rows, in order. Rows that tie keep their order. */
export function sortRows(kernel: Kernel, batch: Batch, order: readonly SortKey[]): Int32Array {
  const columns = order.map(({ column }) => sortableColumn(batch.columns[column]));
  return sortRowsByBytes(kernel, { ...batch, columns }, order);
}

/** The same for columns that are already picked, as `putKeysOfBytes` takes them. */
export function sortRowsByBytes(kernel: Kernel, { columns, length }: Batch, order: readonly SortKey[]): Int32Array {
  return kernel.call(() => {
    const rows = kernel.wasm.sortKeys(putKeysOfBytes(kernel, columns, order, length), length);
    return kernel.intsAt(rows, length).slice();
  });
}

/** The rows, ascending, that are among the first `count` in this order or tie with the last of those. It has more rows. */
export function leadingRows(kernel: Kernel, batch: Batch, order: readonly SortKey[], count: number): Int32Array {
  return kernel.call(() => {
    const keys = putOrderKeys(kernel, batch, order);
    const kept = kernel.wasm.scratch(batch.length * 4);
    return kernel.intsAt(kept, kernel.wasm.leadingKeys(keys, batch.length, count, kept)).slice();
  });
}

/** The numbers of the rows in order, and the places among those at which each run of equal rows starts. */
export function sortIntoRuns(
  kernel: Kernel,
  batch: Batch,
  order: readonly SortKey[],
): { readonly rows: Int32Array; readonly starts: Int32Array } {
  return kernel.call(() => {
    const keys = putOrderKeys(kernel, batch, order);
    const rows = kernel.wasm.sortKeys(keys, batch.length);
    const starts = startsAmong(kernel, keys, rows, batch.length);
    return { rows: kernel.intsAt(rows, batch.length).slice(), starts };
  });
}

/** For rows that are sorted into such runs: their numbers, with each run in the order of the bytes of these columns. */
export function untiedRows(kernel: Kernel, columns: readonly Column[], starts: Int32Array): Int32Array {
  const [{ length }] = columns;
  const runs = new Int32Array(length);
  for (let run = 0; run < starts.length; run++) runs.fill(run, starts[run], starts[run + 1]);
  const keys = [columnOver(INT, runs), ...columns];
  return sortRowsByBytes(kernel, { length, columns: keys, weights: null }, ascending([...keys.keys()]));
}

/** The first row of each run of rows that are equal in `columns`. NULL equals NULL. */
export function runStarts(kernel: Kernel, sorted: Batch, columns: readonly number[]): Int32Array {
  return kernel.call(() => startsAmong(kernel, putOrderKeys(kernel, sorted, ascending(columns)), 0, sorted.length));
}

function startsAmong(kernel: Kernel, keys: Address, order: Address, rows: number): Int32Array {
  const starts = kernel.wasm.scratch(rows * 4);
  return kernel.intsAt(starts, kernel.wasm.findRunStarts(keys, order, rows, starts)).slice();
}

/** A column in the arena whose bytes sort as the rows do. */
function putOrderKeys(kernel: Kernel, batch: Batch, order: readonly SortKey[]): Address {
  const columns = order.map(({ column }) => sortableColumn(batch.columns[column]));
  return putKeysOfBytes(kernel, columns, order, batch.length);
}

/** The same for columns that are already picked, where a nested value sorts by the bytes that it has. */
export function putKeysOfBytes(
  kernel: Kernel,
  columns: readonly Column[],
  order: readonly SortKey[],
  rows: number,
): Address {
  const flags = order.map((key) => (key.descending ? DESCENDING : 0) | (key.nullsFirst ? NULLS_FIRST : 0));
  return kernel.wasm.orderKeys(kernel.putColumns(columns), kernel.put(Int32Array.from(flags)), order.length, rows);
}

/** The kernel does not know what a nested value holds, so it gets bytes that sort the same. */
export function sortableColumn(column: Column): Column {
  if (!isNested(column.type)) return column;
  const read = cellReader(column);
  return buildColumn(BYTES, column.length, (row) => {
    const value = read(row);
    return value === null ? null : Uint8Array.from(sortableBytes(value));
  });
}

const END = 0;
const NULL_ITEM = 1;
const ITEM = 2;

function sortableBytes(value: NonNullable<Value>): number[] {
  if (typeof value === "string") return sortableBytes(Buffer.from(value));
  if (value instanceof Uint8Array) return [...[...value].flatMap((byte) => [ITEM, byte]), END];
  if (typeof value === "object") {
    return [...value.flatMap((item) => (item === null ? [NULL_ITEM] : [ITEM, ...sortableBytes(item)])), END];
  }
  const bytes = Buffer.alloc(typeof value === "bigint" ? 16 : 8);
  if (typeof value === "bigint") {
    bytes.writeBigInt64BE(value >> 64n);
    bytes.writeBigUInt64BE(BigInt.asUintN(64, value), 8);
  } else if (Number.isNaN(value)) {
    return [...bytes.fill(0xff)];
  } else {
    bytes.writeDoubleBE(Number(value) || 0);
    if (Number(value) < 0) return [...bytes].map((byte) => byte ^ 0xff);
  }
  bytes[0] ^= 0x80;
  return [...bytes];
}
