/** Numbers as text. A writer may leave up to 48 bytes of rubbish after the end that it returns. */
import { divide, high, low, negate, restLow, setAccumulator } from "./magnitude";
import { has, rowCount } from "./rows";
import { baseOf, highAt, longAt, newText, setEnd } from "./vector";

const ZEROS: u64 = 0x3030303030303030;
const MINUS: u8 = 0x2d;
const POINT: u8 = 0x2e;
/** A sign, a zero, a point and 38 digits. */
const MAX_NUMBER_BYTES: u64 = 41;
const LONG_DIGITS = 19;
/** 10^0 to 10^19. */
const POWERS = memory.data((LONG_DIGITS + 1) * 8, 8);

for (let exponent = 0, power: u64 = 1; exponent <= LONG_DIGITS; exponent++, power *= 10) {
  store<u64>(POWERS + 8 * exponent, power);
}

// @inline
export function digitCount(size: u64): i32 {
  // 1233 / 4096 is just under the logarithm of 2.
  const least = ((64 - <i32>clz(size | 1)) * 1233) >> 12;
  return least + <i32>((size | 1) >= load<u64>(POWERS + 8 * least));
}

/** Halves the digits three times, in all the lanes of one word at once. The first digit is the lowest byte. */
// @inline
export function eightDigits(value: u64): u64 {
  const upper = (value * 109951163) >> 40;
  const fours = upper | ((value - 10000 * upper) << 32);
  const hundreds = ((fours * 10486) >> 20) & 0x0000007f0000007f;
  const twos = hundreds | ((fours - 100 * hundreds) << 16);
  const tens = ((twos * 103) >> 10) & 0x000f000f000f000f;
  return ZEROS + (tens | ((twos - 10 * tens) << 8));
}

function writeManyDigits(target: usize, value: u64, count: i32): usize {
  const head = value / 100000000;
  const end = count > 16 ? writeManyDigits(target, head, count - 8) : writeFewDigits(target, head, count - 8);
  store<u64>(end, eightDigits(value - head * 100000000));
  return end + 8;
}

// @inline
function writeExactly(target: usize, value: u64, count: i32): usize {
  return count > 8 ? writeManyDigits(target, value, count) : writeFewDigits(target, value, count);
}

// @inline
function writeFewDigits(target: usize, value: u64, count: i32): usize {
  store<u64>(target, eightDigits(value) >> (64 - 8 * count));
  return target + <usize>count;
}

/** Writes at least `width` digits, and returns where they end. */
// @inline
export function writeDigits<T extends number>(target: usize, value: T, width: i32): usize {
  return writeExactly(target, <u64>value, max(digitCount(<u64>value), width));
}

/** Moves the last `scale` digits behind a point. */
// @inline
function insertPoint(end: usize, scale: i32): usize {
  if (scale === 0) return end;
  const point = end - <usize>scale;
  for (let moved = (scale - 1) & ~15; moved >= 0; moved -= 16) v128.store(point + moved + 1, v128.load(point + moved));
  store<u8>(point, POINT);
  return end + 1;
}

/** With `scale` digits after the point. */
// @inline
export function writeScaled(target: usize, size: u64, scale: i32): usize {
  return insertPoint(writeDigits<u64>(target, size, scale + 1), scale);
}

/** As `writeScaled`, for a signed number of 128 bits. */
// @inline
export function writeDecimal(target: usize, valueLow: i64, valueHigh: i64, scale: i32): usize {
  store<u8>(target, MINUS);
  target += <usize>(valueHigh < 0);
  return valueHigh === valueLow >> 63
    ? writeScaled(target, <u64>abs(valueLow), scale)
    : writeWide(target, valueLow, valueHigh, scale);
}

function writeWide(target: usize, valueLow: i64, valueHigh: i64, scale: i32): usize {
  setAccumulator(valueLow, valueHigh);
  if (valueHigh < 0) negate();
  if (high === 0) return writeScaled(target, low, scale);
  divide(load<u64>(POWERS + 8 * LONG_DIGITS), 0);
  return insertPoint(writeExactly(writeDigits<u64>(target, low, scale + 1 - LONG_DIGITS), restLow, LONG_DIGITS), scale);
}

/** Integers, or decimals with `scale` digits after the point. */
export function decimalsToText(live: usize, decimals: usize, scale: i32): usize {
  const result = newText(live, <u64>rowCount * MAX_NUMBER_BYTES);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) end = writeDecimal(end, longAt(decimals, row), highAt(decimals, row), scale);
    setEnd(result, row, end);
  }
  return result;
}
