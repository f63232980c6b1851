/** A column and a typed array over the same bytes. */
import type { SqlType } from "../types/sql-type.ts";
import type { Column } from "./batch.ts";

/** The column has no NULLs. */
export function columnOver(
  type: SqlType,
  { buffer, byteOffset, byteLength, length }: Int32Array | Float32Array | Float64Array,
): Column {
  return { type, length, validity: null, values: new Uint8Array(buffer, byteOffset, byteLength), offsets: null };
}

export function intsOf({ values, length }: Column): Int32Array {
  return new Int32Array(values.buffer, values.byteOffset, length);
}

export function doublesOf({ values, length }: Column): Float64Array {
  return new Float64Array(values.buffer, values.byteOffset, length);
}
