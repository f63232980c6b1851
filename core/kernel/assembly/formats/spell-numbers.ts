/** Numbers as Java or JavaScript prints them. Each function returns where its text ends. */
import { digitCount, writeDigits, writeScaled } from "../expression/digits";
import { decimalExponent, shortestDigits } from "./shortest-digits";

/** In place of an end: the value is left to TypeScript. */
export const UNWRITTEN: usize = 0;

const PLUS: u8 = 0x2b;
const MINUS: u8 = 0x2d;
const LETTER_E: u8 = 0x45;
const SMALL_E: u8 = 0x65;
const ZERO: u8 = 0x30;
const DOUBLE_FRACTION_BITS = 52;
const DOUBLE_BIAS = 1023;
const FLOAT_FRACTION_BITS = 23;
const FLOAT_BIAS = 127;

/** The digits with a point after the first, and then the exponent. */
export function writeScientific(
  target: usize,
  digits: u64,
  exponent: i32,
  showsPlus: bool,
  letter: u8 = LETTER_E,
): usize {
  let end = writeScaled(target, digits, digitCount(digits) - 1);
  store<u8>(end++, letter);
  if (exponent < 0 || showsPlus) store<u8>(end++, exponent < 0 ? MINUS : PLUS);
  return writeDigits<i32>(end, abs(exponent), 1);
}

/** The fewest digits that read back as the value. It leaves NaN, the infinities and subnormal numbers unwritten. */
export function writeFloating(target: usize, value: f64, isFloat: bool, asScript: bool = false): usize {
  const bits = reinterpret<u64>(value);
  if (bits >> 63 !== 0) store<u8>(target++, MINUS);
  // JavaScript's 0 would lose the sign.
  if (value === 0) return writeScaled(target, 0, <i32>(!asScript || bits !== 0));
  const exponent = <i32>((bits << 1) >> (DOUBLE_FRACTION_BITS + 1)) - DOUBLE_BIAS;
  if (exponent > DOUBLE_BIAS || exponent <= -(isFloat ? FLOAT_BIAS : DOUBLE_BIAS)) return UNWRITTEN;
  const fractionBits = isFloat ? FLOAT_FRACTION_BITS : DOUBLE_FRACTION_BITS;
  const fraction = (bits << (64 - DOUBLE_FRACTION_BITS)) >> (64 - fractionBits);
  let digits = shortestDigits(fraction | ((<u64>1) << fractionBits), exponent - fractionBits, fraction === 0);
  let scale = -decimalExponent;
  for (; digits % 100000000 === 0; digits /= 100000000) scale -= 8;
  for (; digits % 10000 === 0; digits /= 10000) scale -= 4;
  for (; digits % 10 === 0; digits /= 10) scale--;
  return asScript ? writeScriptNotation(target, digits, scale) : writeJavaNotation(target, digits, scale);
}

function writeScriptNotation(target: usize, digits: u64, scale: i32): usize {
  const exponent = digitCount(digits) - 1 - scale;
  if (exponent < -6 || exponent >= 21) return writeScientific(target, digits, exponent, true, SMALL_E);
  let end = writeScaled(target, digits, max(scale, 0));
  for (; scale < 0; scale++) store<u8>(end++, ZERO);
  return end;
}

function writeJavaNotation(target: usize, digits: u64, scale: i32): usize {
  const exponent = digitCount(digits) - 1 - scale;
  if (exponent < -3 || exponent >= 7) {
    return writeScientific(target, digits < 10 ? digits * 10 : digits, exponent, false);
  }
  for (; scale < 1; scale++) digits *= 10;
  return writeScaled(target, digits, scale);
}
