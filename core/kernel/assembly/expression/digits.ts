/** Numbers as text. */
import { has, rowCount } from "./rows";
import { baseOf, longAt, newText, setEnd } from "./vector";

const ZERO: u8 = 0x30;
const MINUS: u8 = 0x2d;
const POINT: u8 = 0x2e;
/** A sign, 19 digits and a point. */
const MAX_NUMBER_BYTES: u64 = 21;

/** Writes at least `width` digits, and returns where they end. */
// @inline
export function writeDigits<T extends number>(target: usize, value: T, width: i32): usize {
  let count = 1;
  for (let limit: u64 = 10; <u64>value >= limit; limit *= 10) count++;
  const end = target + <usize>max(count, width);
  for (let at = end; at > target; value = <T>(value / 10)) store<u8>(--at, ZERO + <u8>(value % 10));
  return end;
}

/** With `scale` digits after the point. */
// @inline
export function writeScaled(target: usize, size: u64, scale: i32): usize {
  const end =
    size >> 31 === 0 ? writeDigits<i32>(target, <i32>size, scale + 1) : writeDigits<u64>(target, size, scale + 1);
  if (scale === 0) return end;
  const point = end - <usize>scale;
  for (let at = end; at > point; at--) store<u8>(at, load<u8>(at - 1));
  store<u8>(point, POINT);
  return end + 1;
}

/** Integers, or decimals with `scale` digits after the point. */
export function longsToText(live: usize, longs: usize, scale: i32): usize {
  const result = newText(live, <u64>rowCount * MAX_NUMBER_BYTES);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      const value = longAt(longs, row);
      if (value < 0) store<u8>(end++, MINUS);
      end = writeScaled(end, <u64>abs(value), scale);
    }
    setEnd(result, row, end);
  }
  return result;
}
