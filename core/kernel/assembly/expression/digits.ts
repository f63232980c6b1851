/** Numbers to text and back. */
import { has, rowCount } from "./rows";
import { baseOf, DECLINED, endAt, Lane, longAt, newText, newVector, setEnd, setLong, startAt } from "./vector";

const ZERO: u8 = 0x30;
const MINUS: u8 = 0x2d;
const POINT: u8 = 0x2e;
/** A sign, 19 digits and a point. */
const MAX_NUMBER_BYTES: u64 = 21;
/** So many digits always fit a Long. */
const SAFE_DIGITS: usize = 18;

/** Writes at least `width` digits, and returns where they end. */
// @inline
export function writeDigits<T extends number>(target: usize, value: T, width: i32): usize {
  let count = 1;
  for (let limit: u64 = 10; <u64>value >= limit; limit *= 10) count++;
  const end = target + <usize>max(count, width);
  for (let at = end; at > target; value = <T>(value / 10)) store<u8>(--at, ZERO + <u8>(value % 10));
  return end;
}

/** Integers, or decimals with `scale` digits after the point. */
export function longsToText(live: usize, longs: usize, scale: i32): usize {
  const result = newText(live, <u64>rowCount * MAX_NUMBER_BYTES);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      const value = longAt(longs, row);
      if (value < 0) store<u8>(end++, MINUS);
      const size = <u64>abs(value);
      end = size >> 31 === 0 ? writeDigits<i32>(end, <i32>size, scale + 1) : writeDigits<u64>(end, size, scale + 1);
      if (scale > 0) {
        const point = end++ - <usize>scale;
        memory.copy(point + 1, point, <usize>scale);
        store<u8>(point, POINT);
      }
    }
    setEnd(result, row, end);
  }
  return result;
}

/** It declines all but plain digits, with or without a minus, whose value fits `bits`. */
export function textsToLongs(live: usize, text: usize, bits: i32): usize {
  const result = newVector(Lane.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const end = endAt(text, row);
    let at = startAt(text, row);
    const isNegative = at < end && load<u8>(at) === MINUS;
    if (isNegative) at++;
    if (at === end || end - at > SAFE_DIGITS) return DECLINED;
    let value: i64 = 0;
    for (; at < end; at++) {
      const digit = <u32>load<u8>(at) - <u32>ZERO;
      if (digit > 9) return DECLINED;
      value = value * 10 + <i64>digit;
    }
    if (value >> <i64>(bits - 1) !== 0) return DECLINED;
    setLong(result, row, isNegative ? -value : value);
  }
  return result;
}
