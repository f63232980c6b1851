/** Copies the buffers of an Arrow array, unsliced as IPC gives it, and checks them: the kernel trusts a column. */
import * as arrow from "apache-arrow";
import type { Column } from "../../batch/batch.ts";
import { ByteWriter } from "../../batch/value-codec.ts";
import type { SqlType } from "../../types/sql-type.ts";

const VIEW_BYTES = 16;
const VIEW_INLINE_BYTES = 12;

/** The array contradicts itself. Whoever knows where it came from says so. */
export class DamagedArrayError extends Error {
  override readonly name: string = "DamagedArrayError";
}

/** A view of the first `count` bytes. */
export function leadingBytes(buffer: ArrayBufferView | undefined, count: number): Uint8Array {
  if (count === 0) return new Uint8Array(0);
  if (!buffer || buffer.byteLength < count) throw new DamagedArrayError("a buffer is shorter than its array");
  return new Uint8Array(buffer.buffer, buffer.byteOffset, count);
}

export function validityOf(data: arrow.Data): Uint8Array | null {
  return data.nullCount === 0 ? null : leadingBytes(data.nullBitmap, (data.length + 7) >> 3).slice();
}

export function flatColumn(data: arrow.Data, type: SqlType, values: Uint8Array): Column {
  return { type, length: data.length, validity: validityOf(data), values, offsets: null };
}

/** A view of values that have one width. */
export function fixedBytes(data: arrow.Data): { bytes: Uint8Array; width: number } {
  const width = data.stride * data.ArrayType.BYTES_PER_ELEMENT;
  return { bytes: leadingBytes(data.values, data.length * width), width };
}

export function unpackBits(data: arrow.Data): Uint8Array {
  const bits = leadingBytes(data.values, (data.length + 7) >> 3);
  const bytes = new Uint8Array(data.length);
  for (let row = 0; row < bytes.length; row++) bytes[row] = (bits[row >> 3] >> (row & 7)) & 1;
  return bytes;
}

/** `length + 1` ascending offsets, none past `limit`. */
export function offsetsOf(data: arrow.Data, limit: number): Int32Array {
  const { length, type } = data;
  const given = data.valueOffsets as Int32Array | BigInt64Array | undefined;
  const offsets = new Int32Array(length + 1);
  if (length === 0) return offsets;
  if (arrow.DataType.isFixedSizeBinary(type) || arrow.DataType.isFixedSizeList(type)) {
    for (let row = 0; row <= length; row++) offsets[row] = Math.min(row * data.stride, limit + 1);
  } else if (!given || given.length <= length) {
    throw new DamagedArrayError("a buffer is shorter than its array");
  } else if (given instanceof Int32Array) {
    offsets.set(given.subarray(0, length + 1));
  } else {
    const words = new Int32Array(given.buffer, given.byteOffset, 2 * (length + 1));
    for (let row = 0; row <= length; row++) offsets[row] = words[2 * row + 1] === 0 ? words[2 * row] : -1;
  }
  let isSound = offsets[0] >= 0 && offsets[length] <= limit;
  for (let row = 0; row < length; row++) if (offsets[row] > offsets[row + 1]) isSound = false;
  if (!isSound) throw new DamagedArrayError("an offset points outside its array");
  return offsets;
}

/** The values of a string or binary array in any of Arrow's layouts. */
export function varyingBytesOf(data: arrow.Data): Pick<Column, "values" | "offsets"> {
  if (arrow.DataType.isUtf8View(data.type) || arrow.DataType.isBinaryView(data.type)) return viewedBytesOf(data);
  const bytes = leadingBytes(data.values, data.values?.byteLength ?? 0);
  const offsets = offsetsOf(data, bytes.length);
  const first = offsets[0];
  const values = new Uint8Array(bytes.subarray(first, offsets[data.length]));
  if (first > 0) for (let row = 0; row <= data.length; row++) offsets[row] -= first;
  return { values, offsets };
}

/** A view is `length:i32`, then up to 12 bytes inline, or else `prefix:i32 buffer:i32 offset:i32`. */
function viewedBytesOf(data: arrow.Data): Pick<Column, "values" | "offsets"> {
  const views = leadingBytes(data.values, data.length * VIEW_BYTES);
  const words = new Int32Array(views.buffer, views.byteOffset, views.length / 4);
  const offsets = new Int32Array(data.length + 1);
  const output = new ByteWriter(views.length);
  for (let row = 0; row < data.length; row++) {
    const size = data.getValid(row) ? words[4 * row] : 0;
    const isInline = size <= VIEW_INLINE_BYTES;
    const source = isInline ? views : data.variadicBuffers[words[4 * row + 2]];
    const from = isInline ? row * VIEW_BYTES + 4 : words[4 * row + 3];
    if (!source || size < 0 || from < 0 || from + size > source.length) {
      throw new DamagedArrayError("a view points outside its array");
    }
    const to = output.claim(size);
    for (let byte = 0; byte < size; byte++) output.bytes[to + byte] = source[from + byte];
    offsets[row + 1] = output.length;
  }
  return { values: output.finish(), offsets };
}
