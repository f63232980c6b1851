/**
 * Changes travel as weighted batches: Arrow-layout columns, and for each row how many times it is
 * inserted (positive) or deleted (negative). Batches are immutable and own their buffers, so they
 * can be kept, shared between operators, or sent to another thread.
 *
 * Every column is either fixed-width or bytes. A kernel call copies its columns in and its result out, which costs about a nanosecond a
 * value.
 */
import type { SqlType } from "../types/sql-type.ts";

/** What a producer of batches aims for: small enough for the cache, large enough to hide the calls. */
export const BATCH_ROWS = 4096;

export interface Column {
  readonly type: SqlType;
  readonly length: number;
  /** One bit per row, least significant first, set where there is a value. Null if there is one everywhere. */
  readonly validity: Uint8Array | null;
  /** Little-endian values as `physicalOf` says, starting at a multiple of 8. What lies under a NULL is undefined. */
  readonly values: Uint8Array;
  /** For varying lengths: `length + 1` ascending offsets into `values`, from 0 to its length. */
  readonly offsets: Int32Array | null;
}

export interface Batch {
  readonly length: number;
  readonly columns: readonly Column[];
  /** Never 0. Null if every row is inserted once. */
  readonly weights: Int32Array | null;
}

export function isValid({ validity }: Column, row: number): boolean {
  return validity === null || (validity[row >> 3] & (1 << (row & 7))) !== 0;
}

export function weightAt({ weights }: Batch, row: number): number {
  return weights === null ? 1 : weights[row];
}

/** How many rows the batch adds to a table; negative if it mostly deletes. */
export function totalWeight({ weights, length }: Batch): number {
  if (weights === null) return length;
  let total = 0;
  for (let row = 0; row < length; row++) total += weights[row];
  return total;
}

export function byteSize({ columns, weights }: Batch): number {
  let bytes = weights?.byteLength ?? 0;
  for (const { values, validity, offsets } of columns) {
    bytes += values.byteLength + (validity?.byteLength ?? 0) + (offsets?.byteLength ?? 0);
  }
  return bytes;
}

export function rowCountOf(batches: readonly Batch[]): number {
  return batches.reduce((rows, { length }) => rows + length, 0);
}

export function byteCountOf(batches: readonly Batch[]): number {
  return batches.reduce((bytes, batch) => bytes + byteSize(batch), 0);
}

export function pickColumns(batch: Batch, indices: readonly number[]): Batch {
  return { ...batch, columns: indices.map((index) => batch.columns[index]) };
}

export function negate(batch: Batch): Batch {
  return { ...batch, weights: batch.weights?.map((weight) => -weight) ?? new Int32Array(batch.length).fill(-1) };
}
