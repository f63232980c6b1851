/**
 * Between timestamp columns and milliseconds since 1970, without a BigInt per row. The 64- and 128-bit values are
 * divided and multiplied in 32-bit limbs, which keeps every step exact in a double.
 */
import { widthOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import { type Column, isValid } from "./batch.ts";
import { LIMB, lowLimb } from "./integers.ts";

/** Microseconds below this, which reach the year 2112, need no limbs: a double holds them and their thousandths. */
const NEARBY_MICROS = 2 ** 52;

function layoutOf(type: SqlType): { limbs: number; unitsPerMs: number } {
  return widthOf(type) === 8 ? { limbs: 2, unitsPerMs: 1e3 } : { limbs: 4, unitsPerMs: 1e6 };
}

/** Each timestamp, rounded down. NULL is NaN, which is neither before nor after any time. */
export function millisecondsOf(column: Column): Float64Array {
  const { limbs, unitsPerMs } = layoutOf(column.type);
  const words = new Int32Array(column.values.buffer, column.values.byteOffset, column.length * limbs);
  const times = new Float64Array(column.length);
  if (limbs === 2 && column.validity === null && divideNearby(words, times)) return times;
  for (let row = 0; row < column.length; row++) {
    const first = row * limbs;
    const high = limbs === 2 ? words[first + 1] : words[first + 2] * LIMB + (words[first + 1] >>> 0);
    const quotient = Math.floor(high / unitsPerMs);
    const rest = (high - quotient * unitsPerMs) * LIMB + (words[first] >>> 0);
    times[row] = isValid(column, row) ? quotient * LIMB + Math.floor(rest / unitsPerMs) : Number.NaN;
  }
  return times;
}

/** A column without NULLs. */
export function timestampColumn(type: SqlType, timesMs: Float64Array): Column {
  const { limbs, unitsPerMs } = layoutOf(type);
  const words = new Int32Array(timesMs.length * limbs);
  for (let row = limbs === 2 ? multiplyNearby(timesMs, words) : 0; row < timesMs.length; row++) {
    const high = Math.floor(timesMs[row] / LIMB);
    const low = (timesMs[row] - high * LIMB) * unitsPerMs;
    let carry = high * unitsPerMs + Math.floor(low / LIMB);
    words[row * limbs] = lowLimb(low);
    for (let limb = 1; limb < limbs; limb++) {
      words[row * limbs + limb] = lowLimb(carry);
      carry = Math.floor(carry / LIMB);
    }
  }
  return { type, length: timesMs.length, validity: null, values: new Uint8Array(words.buffer), offsets: null };
}

/** Returns whether all were nearby. */
function divideNearby(words: Int32Array, timesMs: Float64Array): boolean {
  for (let row = 0; row < timesMs.length; row++) {
    const micros = words[2 * row + 1] * LIMB + (words[2 * row] >>> 0);
    if (Math.abs(micros) >= NEARBY_MICROS) return false;
    timesMs[row] = Math.floor(micros / 1e3);
  }
  return true;
}

/** Returns the first row that is not nearby. */
function multiplyNearby(timesMs: Float64Array, words: Int32Array): number {
  for (let row = 0; row < timesMs.length; row++) {
    const micros = timesMs[row] * 1e3;
    if (!(Math.abs(micros) < NEARBY_MICROS)) return row;
    words[2 * row] = lowLimb(micros);
    words[2 * row + 1] = Math.floor(micros / LIMB);
  }
  return timesMs.length;
}
