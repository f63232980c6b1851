/**
 * [Packed rows](./packed-rows.ts) as a checkpoint has them. The log takes their chunks as they lie. To all others they are a
 * batch of a store's rows: their own columns, a serial number and their count.
 */
import type { Batch, Column } from "../batch/batch.ts";
import { integerColumn } from "../batch/integers.ts";
import { physicalOf } from "../types/physical.ts";
import { BIGINT, type SqlType } from "../types/sql-type.ts";
import type { Address, Kernel } from "./kernel.ts";

/** It is JSON, and part of the format on disk. */
export interface ChunksHeader {
  /** Of the rows' own columns. In a chunk, their counts follow. */
  readonly types: readonly SqlType[];
  readonly length: number;
  readonly firstSerial: number;
}

export interface PackedBatch extends Batch {
  readonly header: ChunksHeader;
  readonly chunks: Uint8Array;
}

export function isPacked(batch: Batch): batch is PackedBatch {
  return "chunks" in batch;
}

/** Its columns are unpacked when they are first read. */
export function packedBatch(kernel: Kernel, header: ChunksHeader, chunks: Uint8Array): PackedBatch {
  const { types, length, firstSerial } = header;
  let columns: Column[] | undefined;
  return {
    header,
    chunks,
    length,
    weights: null,
    get columns() {
      columns ??= kernel.call(() => {
        const list = kernel.wasm.viewPacked(kernel.put(chunks), types.length + 1, length);
        return numbered(readColumns(kernel, list, idsBetween(0, length), [...types, BIGINT].entries()), firstSerial);
      });
      return columns;
    },
  };
}

/** Puts serial numbers before the last column, which has the counts. */
export function numbered(columns: readonly Column[], firstSerial: number): Column[] {
  const serials = integerColumn(BIGINT, columns[0].length, (row) => firstSerial + row);
  return columns.toSpliced(-1, 0, serials);
}

/** An integer may be read as a wider type than it had. */
export function readColumns(
  kernel: Kernel,
  list: Address,
  ids: Int32Array,
  columns: Iterable<readonly [column: number, type: SqlType]>,
): Column[] {
  return kernel.call(() => {
    const address = kernel.put(ids);
    return Array.from(columns, ([column, type]) => {
      const values = kernel.wasm.readPacked(list, column, physicalOf(type), address, ids.length);
      return kernel.getColumn(values, type, ids.length);
    });
  });
}

export function idsBetween(start: number, end: number): Int32Array {
  const ids = new Int32Array(end - start);
  for (let at = 0; at < ids.length; at++) ids[at] = start + at;
  return ids;
}
