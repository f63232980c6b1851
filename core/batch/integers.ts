/** Between BIGINT columns and doubles, for counts and positions, which stay far below 2^53. */
import type { SqlType } from "../types/sql-type.ts";
import { type Column, isValid } from "./batch.ts";

/** Wide integers are worked on in 32-bit limbs, of which this is the base. */
export const LIMB = 2 ** 32;

/** As `integer | 0`, which takes a slow path for whatever does not fit already. */
export function lowLimb(integer: number): number {
  return (integer - Math.floor(integer / LIMB + 0.5) * LIMB) | 0;
}

/** NULL is NaN. */
export function integersOf(column: Column): Float64Array {
  const words = new Int32Array(column.values.buffer, column.values.byteOffset, column.length * 2);
  const integers = new Float64Array(column.length);
  for (let row = 0; row < column.length; row++) {
    integers[row] = isValid(column, row) ? words[2 * row + 1] * LIMB + (words[2 * row] >>> 0) : Number.NaN;
  }
  return integers;
}

/** A column without NULLs. */
export function integerColumn(type: SqlType, length: number, integerAt: (row: number) => number): Column {
  const words = new Int32Array(length * 2);
  for (let row = 0; row < length; row++) {
    const integer = integerAt(row);
    words[2 * row] = lowLimb(integer);
    words[2 * row + 1] = Math.floor(integer / LIMB);
  }
  return { type, length, validity: null, values: new Uint8Array(words.buffer), offsets: null };
}
