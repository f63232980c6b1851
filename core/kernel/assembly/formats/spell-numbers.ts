/** Numbers as Java prints them. Each function returns where its text ends. */
import { writeDigits, writeScaled } from "../expression/digits";
import { nearestDouble, nearestInteger } from "./nearest-double";

/** In place of an end: the value is left to TypeScript. */
export const UNWRITTEN: usize = 0;

const PLUS: u8 = 0x2b;
const MINUS: u8 = 0x2d;
const LETTER_E: u8 = 0x45;
const LOG10_OF_2: f64 = 0.30102999566398114;
/** Well inside the table of powers. */
const MAX_BINARY_EXPONENT = 800;
const FRACTION_MASK: u64 = ((<u64>1) << 52) - 1;
/** The bits of a double that a float lacks, and their value when it lies halfway between two floats. */
const BELOW_FLOAT_MASK: u64 = (1 << 29) - 1;
const HALFWAY_BETWEEN_FLOATS: u64 = 1 << 28;
const LEAST_NORMAL_FLOAT_EXPONENT = -126;

export function digitCount(size: u64): i32 {
  let count = 1;
  for (let limit: u64 = 10; size >= limit; limit *= 10) count++;
  return count;
}

/** The digits with a point after the first, and then the exponent. */
export function writeScientific(target: usize, digits: u64, exponent: i32, showsPlus: bool): usize {
  let end = writeScaled(target, digits, digitCount(digits) - 1);
  store<u8>(end++, LETTER_E);
  if (exponent < 0 || showsPlus) store<u8>(end++, exponent < 0 ? MINUS : PLUS);
  return writeDigits<i32>(end, abs(exponent), 1);
}

/**
 * The fewest digits that read back as the value. If 15 or fewer do (6 for a float), they are the value rounded to 15
 * without its trailing zeros, so only the last few lengths are tried.
 */
export function writeFloating(target: usize, value: f64, isFloat: bool): usize {
  const bits = reinterpret<u64>(value);
  if (bits >> 63 !== 0) store<u8>(target++, MINUS);
  const size = abs(value);
  if (size === 0) return writeScaled(target, 0, 1);
  const binaryExponent = <i32>((bits >> 52) & 0x7ff) - 1023;
  if (abs(binaryExponent) > MAX_BINARY_EXPONENT) return UNWRITTEN;
  if (isFloat && binaryExponent < LEAST_NORMAL_FLOAT_EXPONENT) return UNWRITTEN;
  let exponent = <i32>floor(<f64>binaryExponent * LOG10_OF_2);
  if (size >= nearestDouble(1, exponent + 1)) exponent++;
  const leastDigits = isFloat ? 6 : 15;
  for (let scale = leastDigits - 1 - exponent, tries = 0; tries <= 3; scale++, tries++) {
    const digits = nearestInteger(size, scale);
    const read = nearestDouble(digits, -scale);
    // Below a power of two the doubles are closer, so the nearest digits may miss where others as few would not.
    if (read < 0 || (tries > 1 && !isFloat && (bits & FRACTION_MASK) === 0)) return UNWRITTEN;
    if (isFloat ? isReadAsFloat(read, size) : read === size) return writeJavaNotation(target, digits, scale);
  }
  return UNWRITTEN;
}

// @inline
function isReadAsFloat(read: f64, float: f64): bool {
  return <f64>(<f32>read) === float && (reinterpret<u64>(read) & BELOW_FLOAT_MASK) !== HALFWAY_BETWEEN_FLOATS;
}

function writeJavaNotation(target: usize, digits: u64, scale: i32): usize {
  for (; digits % 10000 === 0; digits /= 10000) scale -= 4;
  for (; digits % 10 === 0; digits /= 10) scale--;
  const exponent = digitCount(digits) - 1 - scale;
  if (exponent < -3 || exponent >= 7) {
    return writeScientific(target, digits < 10 ? digits * 10 : digits, exponent, false);
  }
  for (; scale < 1; scale++) digits *= 10;
  return writeScaled(target, digits, scale);
}
