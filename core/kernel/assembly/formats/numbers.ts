/** Numbers of up to 19 digits, from text to their column's form. */
import { Physical } from "../columns/column";
import { productHigh } from "../expression/magnitude";
import { Flag, has, physicalOfField, precisionOf, scaleOf } from "./field";
import { nearestDouble } from "./nearest-double";
import { byteAt, CASE_BIT, Char, DECLINED, isDigit, leadingDigits, ZEROS } from "./text";

export const MAX_DIGITS = 19;
/** As in `core/formats/text/numbers.ts`. */
export const DOUBLE_DIGITS = 15;
const LARGE_DOUBLE = 1e12;
const POWERS_OF_TEN = memory.data<u64>([
  1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000, 1000000000, 10000000000, 100000000000, 1000000000000,
  10000000000000, 100000000000000, 1000000000000000, 10000000000000000, 100000000000000000, 1000000000000000000,
  10000000000000000000,
]);

/** The number read last is ±significand × 10^exponent. */
export let significand: u64 = 0;
let exponent = 0;

// @inline
export function powerOfTen(power: i32): u64 {
  return load<u64>(POWERS_OF_TEN + (power << 3));
}

/** Appends a run of digits to `value`, eight at a time, and leaves the result in `significand`. It may wrap. */
// @inline
export function readDigits(at: usize, value: u64): usize {
  let count: i32;
  do {
    const word = load<u64>(at);
    count = leadingDigits(word);
    if (count === 0) break;
    let digits = (word ^ ZEROS) << (64 - (count << 3));
    digits = (digits * 10 + (digits >> 8)) & 0x00ff00ff00ff00ff;
    digits = (digits * 100 + (digits >> 16)) & 0x0000ffff0000ffff;
    value = value * powerOfTen(count) + ((digits * 10000 + (digits >> 32)) & 0xffffffff);
    at += count;
  } while (count === 8);
  significand = value;
  return at;
}

// @inline
export function readInteger(physical: i32, at: usize, target: usize): usize {
  const isNegative = byteAt(at) === Char.Minus;
  const start = at + <usize>isNegative;
  const end = readDigits(start, 0);
  if (end - start - 1 >= <usize>MAX_DIGITS || <i64>significand < 0) return DECLINED;
  return storeInteger(physical, isNegative ? -(<i64>significand) : <i64>significand, target) ? end : DECLINED;
}

/** Stores it, if it fits. */
// @inline
export function storeInteger(physical: i32, value: i64, target: usize): bool {
  if (physical === Physical.I64) store<i64>(target, value);
  else if (physical === Physical.I32 && value === <i64>(<i32>value)) store<i32>(target, <i32>value);
  else if (physical === Physical.I16 && value === <i64>(<i16>value)) store<i16>(target, <i16>value);
  else if (physical === Physical.I8 && value === <i64>(<i8>value)) store<i8>(target, <i8>value);
  else return false;
  return true;
}

// @inline
function readUnsigned(field: usize, start: usize): usize {
  let at = readDigits(start, 0);
  let digits = <i32>(at - start);
  if (digits === 0) return DECLINED;
  exponent = 0;
  if (byteAt(at) === (has(field, Flag.DecimalComma) ? Char.Comma : Char.Point)) {
    const fraction = at + 1;
    const isBelowOne = digits === 1 && significand === 0;
    at = readDigits(fraction, significand);
    if (at === fraction) return DECLINED;
    exponent = <i32>(fraction - at);
    digits -= exponent;
    if (digits > MAX_DIGITS && isBelowOne) {
      digits--;
      for (let zero = fraction; byteAt(zero) === Char.Zero; zero++) digits--;
    }
  }
  if (digits > MAX_DIGITS) return DECLINED;
  return (byteAt(at) | CASE_BIT) === Char.E ? readExponent(at + 1) : at;
}

function readExponent(at: usize): usize {
  const sign = byteAt(at);
  if (sign === Char.Minus || sign === Char.Plus) at++;
  const start = at;
  let value = 0;
  for (; isDigit(byteAt(at)); at++) value = value * 10 + byteAt(at) - Char.Zero;
  exponent += sign === Char.Minus ? -value : value;
  return at - start - 1 < 3 ? at : DECLINED;
}

export function readFloating(field: usize, at: usize, target: usize): usize {
  const isNegative = byteAt(at) === Char.Minus;
  const end = readUnsigned(field, at + <usize>isNegative);
  if (end === DECLINED) return DECLINED;
  const size = nearestDouble(significand, exponent);
  if (size < 0 || size > f64.MAX_VALUE) return DECLINED;
  if (size >= LARGE_DOUBLE && has(field, Flag.Strict) && significand >= powerOfTen(DOUBLE_DIGITS)) return DECLINED;
  const value = isNegative ? -size : size;
  if (physicalOfField(field) === Physical.F64) {
    store<f64>(target, value);
    return end;
  }
  // Rounding a second time is right, unless the first landed halfway between two floats.
  const isHalfway = (reinterpret<u64>(size) & 0x1fffffff) === 0x10000000;
  if (isHalfway || (size !== 0 && size < f32.MIN_NORMAL_VALUE) || size > f32.MAX_VALUE) return DECLINED;
  store<f32>(target, <f32>value);
  return end;
}

export function readDecimal(field: usize, at: usize, target: usize): usize {
  const isNegative = byteAt(at) === Char.Minus;
  const end = readUnsigned(field, at + <usize>isNegative);
  if (end === DECLINED) return DECLINED;
  return storeRounded(field, significand, exponent + scaleOf(field), isNegative, target) ? end : DECLINED;
}

/** Like `storeDecimal`, but the shift may be negative. Rounds half up. */
// @inline
export function storeRounded(field: usize, size: u64, shift: i32, isNegative: bool, target: usize): bool {
  if (abs(shift) > MAX_DIGITS) return false;
  if (shift < 0) {
    const divisor = powerOfTen(-shift);
    if (has(field, Flag.Strict) && size % divisor !== 0) return false;
    size = size / divisor + <u64>(size % divisor >= divisor >> 1);
    shift = 0;
  }
  return storeDecimal(field, size, shift, isNegative, target);
}

/** Stores ±size × 10^shift, if it fits the field's precision. */
// @inline
export function storeDecimal(field: usize, size: u64, shift: i32, isNegative: bool, target: usize): bool {
  const room = precisionOf(field) - shift;
  if (room <= MAX_DIGITS && size >= powerOfTen(max(room, 0))) return false;
  const factor = powerOfTen(shift);
  const low = size * factor;
  store<u64>(target, isNegative ? 0 - low : low);
  if (physicalOfField(field) === Physical.I128) {
    const high = productHigh(size, factor);
    store<u64>(target, isNegative ? ~high + <u64>(low === 0) : high, 8);
  }
  return true;
}
