/** Converts between columns and TypeScript values. It makes an object per cell, so it is not for the hot path. */
import { widthOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Row, Value } from "../types/value.ts";
import { type Batch, type Column, isValid } from "./batch.ts";
import { ByteWriter, readerOf, writerOf } from "./value-codec.ts";

export function cellReader(column: Column): (row: number) => Value {
  const { values, offsets } = column;
  const bytes = Buffer.from(values.buffer, values.byteOffset, values.byteLength);
  const read = readerOf(column.type);
  if (offsets) return (row) => (isValid(column, row) ? read(bytes, offsets[row], offsets[row + 1]) : null);
  const width = widthOf(column.type);
  return (row) => (isValid(column, row) ? read(bytes, row * width, (row + 1) * width) : null);
}

export function buildColumn(type: SqlType, length: number, valueAt: (row: number) => Value): Column {
  const width = widthOf(type);
  const write = writerOf(type);
  const output = new ByteWriter(length * (width || 16));
  const offsets = width === 0 ? new Int32Array(length + 1) : null;
  let validity: Uint8Array | null = null;
  for (let row = 0; row < length; row++) {
    const value = valueAt(row);
    if (value === null) {
      validity ??= new Uint8Array((length + 7) >> 3).fill(0xff);
      validity[row >> 3] &= ~(1 << (row & 7));
      output.claim(width);
    } else {
      write(output, value);
    }
    if (offsets) offsets[row + 1] = output.length;
  }
  return { type, length, validity, values: output.finish(), offsets };
}

export function columnOf(type: SqlType, values: readonly Value[]): Column {
  return buildColumn(type, values.length, (row) => values[row]);
}

/** One value, `length` times. It is encoded once, so this is fit for the hot path. */
export function constantColumn(type: SqlType, value: Value, length: number): Column {
  const one = columnOf(type, [value]).values;
  const values = new Uint8Array(one.length * length);
  if (values.length > 0) Buffer.from(values.buffer).fill(one);
  const offsets = widthOf(type) === 0 ? new Int32Array(length + 1) : null;
  if (offsets) for (let row = 1; row <= length; row++) offsets[row] = row * one.length;
  return { type, length, validity: value === null ? new Uint8Array((length + 7) >> 3) : null, values, offsets };
}

export function valuesOf(column: Column): Value[] {
  const read = cellReader(column);
  return Array.from({ length: column.length }, (_, row) => read(row));
}

export function batchOf(types: readonly SqlType[], rows: readonly Row[], weights?: readonly number[]): Batch {
  return {
    length: rows.length,
    columns: types.map((type, index) => buildColumn(type, rows.length, (row) => rows[row][index])),
    weights: weights ? Int32Array.from(weights) : null,
  };
}

/** Each row once, whatever its weight. */
export function rowsOf(batch: Batch): Row[] {
  const readers = batch.columns.map(cellReader);
  return Array.from({ length: batch.length }, (_, row) => readers.map((read) => read(row)));
}
