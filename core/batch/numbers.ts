/** Between columns of any kind of number and doubles, for the loops that would otherwise make a bigint of each value. */
import { Physical, physicalOf, widthOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Column } from "./batch.ts";
import { LIMB, lowLimb } from "./integers.ts";

/**
 * The values as they are stored, so a DECIMAL is unscaled. Undefined if the column holds no numbers, or holds NaN or an integer
 * that a double would round. It must have zeros under its NULLs.
 */
export function exactNumbersOf({ type, length, values }: Column): Float64Array | undefined {
  const { buffer, byteOffset } = values;
  switch (physicalOf(type)) {
    case Physical.I8:
      return new Float64Array(new Int8Array(buffer, byteOffset, length));
    case Physical.I16:
      return new Float64Array(new Int16Array(buffer, byteOffset, length));
    case Physical.I32:
      return new Float64Array(new Int32Array(buffer, byteOffset, length));
    case Physical.I64:
    case Physical.I128:
      return fromLimbs(new Int32Array(buffer, byteOffset, (length * widthOf(type)) / 4), widthOf(type) / 4);
    case Physical.F32:
      return withoutNaN(new Float64Array(new Float32Array(buffer, byteOffset, length)));
    case Physical.F64:
      return withoutNaN(new Float64Array(buffer, byteOffset, length));
    case Physical.Bytes:
      return undefined;
  }
}

function fromLimbs(limbs: Int32Array, limbsEach: number): Float64Array | undefined {
  const numbers = new Float64Array(limbs.length / limbsEach);
  for (let row = 0, at = 0; row < numbers.length; row++, at += limbsEach) {
    numbers[row] = limbs[at + 1] * LIMB + (limbs[at] >>> 0);
    if (Math.abs(numbers[row]) > Number.MAX_SAFE_INTEGER) return undefined;
    for (let limb = 2; limb < limbsEach; limb++) if (limbs[at + limb] !== limbs[at + 1] >> 31) return undefined;
  }
  return numbers;
}

function withoutNaN(numbers: Float64Array): Float64Array | undefined {
  for (let row = 0; row < numbers.length; row++) if (Number.isNaN(numbers[row])) return undefined;
  return numbers;
}

/** The numbers at the given rows, in a type that holds them. NaN is NULL. */
export function numberColumn(type: SqlType, numbers: Float64Array, rows: Int32Array): Column {
  const { length } = rows;
  const picked = new Float64Array(length);
  let validity: Uint8Array | null = null;
  for (let row = 0; row < length; row++) {
    const number = numbers[rows[row]];
    if (!Number.isNaN(number)) {
      picked[row] = number;
    } else {
      validity ??= new Uint8Array((length + 7) >> 3).fill(0xff);
      validity[row >> 3] &= ~(1 << (row & 7));
    }
  }
  const { buffer, byteLength } = inWidthOf(type, picked);
  return { type, length, validity, values: new Uint8Array(buffer, 0, byteLength), offsets: null };
}

function inWidthOf(type: SqlType, numbers: Float64Array): ArrayBufferView {
  switch (physicalOf(type)) {
    case Physical.I8:
      return new Int8Array(numbers);
    case Physical.I16:
      return new Int16Array(numbers);
    case Physical.F32:
      return new Float32Array(numbers);
    case Physical.F64:
      return numbers;
    case Physical.I32:
      return new Int32Array(numbers);
    default:
      return toLimbs(numbers, widthOf(type) / 4);
  }
}

function toLimbs(integers: Float64Array, limbsEach: number): Int32Array {
  const limbs = new Int32Array(integers.length * limbsEach);
  for (let row = 0, at = 0; row < integers.length; row++, at += limbsEach) {
    limbs[at] = lowLimb(integers[row]);
    limbs[at + 1] = Math.floor(integers[row] / LIMB);
    for (let limb = 2; limb < limbsEach; limb++) limbs[at + limb] = limbs[at + 1] >> 31;
  }
  return limbs;
}
