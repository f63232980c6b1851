/** Numbers as Java prints them. Each function returns where its text ends. */
import { digitCount, writeDigits, writeScaled } from "../expression/digits";
import { decimalExponent, shortestDigits } from "./shortest-digits";

/** In place of an end: the value is left to TypeScript. */
export const UNWRITTEN: usize = 0;

const PLUS: u8 = 0x2b;
const MINUS: u8 = 0x2d;
const LETTER_E: u8 = 0x45;
const DOUBLE_FRACTION_BITS = 52;
const DOUBLE_BIAS = 1023;
const FLOAT_FRACTION_BITS = 23;
const FLOAT_BIAS = 127;

/** The digits with a point after the first, and then the exponent. */
export function writeScientific(target: usize, digits: u64, exponent: i32, showsPlus: bool): usize {
  let end = writeScaled(target, digits, digitCount(digits) - 1);
  store<u8>(end++, LETTER_E);
  if (exponent < 0 || showsPlus) store<u8>(end++, exponent < 0 ? MINUS : PLUS);
  return writeDigits<i32>(end, abs(exponent), 1);
}

/** The fewest digits that read back as the value. It leaves NaN, the infinities and subnormal numbers unwritten. */
export function writeFloating(target: usize, value: f64, isFloat: bool): usize {
  const bits = reinterpret<u64>(value);
  if (bits >> 63 !== 0) store<u8>(target++, MINUS);
  if (value === 0) return writeScaled(target, 0, 1);
  const exponent = <i32>((bits << 1) >> (DOUBLE_FRACTION_BITS + 1)) - DOUBLE_BIAS;
  if (exponent > DOUBLE_BIAS || exponent <= -(isFloat ? FLOAT_BIAS : DOUBLE_BIAS)) return UNWRITTEN;
  const fractionBits = isFloat ? FLOAT_FRACTION_BITS : DOUBLE_FRACTION_BITS;
  const fraction = (bits << (64 - DOUBLE_FRACTION_BITS)) >> (64 - fractionBits);
  const digits = shortestDigits(fraction | ((<u64>1) << fractionBits), exponent - fractionBits, fraction === 0);
  return writeJavaNotation(target, digits, -decimalExponent);
}

function writeJavaNotation(target: usize, digits: u64, scale: i32): usize {
  for (; digits % 100000000 === 0; digits /= 100000000) scale -= 8;
  for (; digits % 10000 === 0; digits /= 10000) scale -= 4;
  for (; digits % 10 === 0; digits /= 10) scale--;
  const exponent = digitCount(digits) - 1 - scale;
  if (exponent < -3 || exponent >= 7) {
    return writeScientific(target, digits < 10 ? digits * 10 : digits, exponent, false);
  }
  for (; scale < 1; scale++) digits *= 10;
  return writeScaled(target, digits, scale);
}
