/** Cutting and joining batches. These only copy runs of bytes; picking single rows is the kernel's `gather`. */
import { widthOf } from "../types/physical.ts";
import { BATCH_ROWS, type Batch, type Column } from "./batch.ts";

function sliceColumn(column: Column, start: number, end: number): Column {
  if (start === 0 && end === column.length) return column;
  const length = end - start;
  let validity: Uint8Array | null = null;
  if (column.validity) {
    validity = new Uint8Array((length + 7) >> 3);
    copyBits(column.validity, start, validity, 0, length);
  }
  if (!column.offsets) {
    const width = widthOf(column.type);
    return { ...column, length, validity, values: copyBytes(column.values, start * width, end * width) };
  }
  const first = column.offsets[start];
  const offsets = column.offsets.slice(start, end + 1);
  for (let row = 0; row <= length; row++) offsets[row] -= first;
  return { ...column, length, validity, offsets, values: copyBytes(column.values, first, column.offsets[end]) };
}

export function sliceBatch(batch: Batch, start: number, end: number): Batch {
  return {
    length: end - start,
    columns: batch.columns.map((column) => sliceColumn(column, start, end)),
    weights: batch.weights?.slice(start, end) ?? null,
  };
}

/** The batch in pieces of at most `rows` rows; nothing for an empty batch. */
export function* splitBatch(batch: Batch, rows: number = BATCH_ROWS): Generator<Batch> {
  for (let start = 0; start < batch.length; start += rows) {
    yield sliceBatch(batch, start, Math.min(batch.length, start + rows));
  }
}

/** Joins one or more columns of one type. */
export function concatColumns(parts: readonly Column[]): Column {
  if (parts.length === 1) return parts[0];
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const values = new Uint8Array(parts.reduce((sum, part) => sum + part.values.length, 0));
  const offsets = parts[0].offsets ? new Int32Array(length + 1) : null;
  concatValues(parts, values, offsets);
  return { type: parts[0].type, length, validity: concatValidity(parts), values, offsets };
}

export function concatValidity(parts: readonly Column[]): Uint8Array | null {
  if (!parts.some((part) => part.validity)) return null;
  const validity = new Uint8Array((parts.reduce((sum, part) => sum + part.length, 0) + 7) >> 3);
  let row = 0;
  for (const part of parts) {
    copyBits(part.validity, 0, validity, row, part.length);
    row += part.length;
  }
  return validity;
}

/** Fills buffers that have the sizes of the whole. */
export function concatValues(parts: readonly Column[], values: Uint8Array, offsets: Int32Array | null): void {
  if (offsets) offsets[0] = 0;
  let row = 0;
  let byte = 0;
  for (const part of parts) {
    values.set(part.values, byte);
    if (offsets && part.offsets) {
      for (let i = 1; i <= part.length; i++) offsets[row + i] = byte + part.offsets[i];
    }
    row += part.length;
    byte += part.values.length;
  }
}

/** Joins one or more batches of one schema. */
export function concatBatches(parts: readonly Batch[]): Batch {
  if (parts.length === 1) return parts[0];
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const weights = parts.some((part) => part.weights) ? new Int32Array(length).fill(1) : null;
  let row = 0;
  for (const part of parts) {
    if (part.weights) weights?.set(part.weights, row);
    row += part.length;
  }
  const columns = parts[0].columns.map((_, index) => concatColumns(parts.map((part) => part.columns[index])));
  return { length, columns, weights };
}

/** Not `bytes.slice`, which on a Node `Buffer` shares the memory and may leave it unaligned. */
function copyBytes(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.subarray(start, end));
}

/** Copies into a zeroed bitmap. A null source is all ones. */
function copyBits(source: Uint8Array | null, from: number, target: Uint8Array, to: number, count: number): void {
  let done = 0;
  if (((from | to) & 7) === 0) {
    done = count & ~7;
    if (source) target.set(source.subarray(from >> 3, (from + done) >> 3), to >> 3);
    else target.fill(0xff, to >> 3, (to + done) >> 3);
  }
  for (; done < count; done++) {
    const bit = source ? (source[(from + done) >> 3] >> ((from + done) & 7)) & 1 : 1;
    target[(to + done) >> 3] |= bit << ((to + done) & 7);
  }
}
