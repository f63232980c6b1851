/**
 * Decimals in Long and Wide vectors. Whatever their SQL types, most batches are small enough that the exact result
 * must fit a Long, and run as integers. The rest go as a sign and a magnitude, and decline past 127 bits.
 */
import { setNull } from "../columns/column";
import {
  add,
  divide,
  divideRounded,
  high,
  isBelow,
  low,
  multiply,
  negate,
  productHigh,
  restHigh,
  restLow,
  setAccumulator,
} from "./magnitude";
import { combineNumbers, Operator } from "./numbers";
import { narrowed, sizeBits } from "./ranges";
import { decline, has, rowCount } from "./rows";
import { vectorOfLong } from "./transfer";
import { cellAt, highAt, longAt, newVector, setLong, strideOf, VectorType, vectorTypeOf } from "./vector";

const MAX_DIGITS = 38;
const MAX_LONG_DIGITS = 18;
/** Flink rounds a quotient to 38 digits before it rounds it to its scale. Below 10^37 that changes nothing. */
const MAX_DIVIDEND_DIGITS = 37;
/** With a divisor below this, the error of a guess at the quotient is exact as a double. */
const SHORT_DIVISOR: f64 = 1e12;
/** 10^0 to 10^38, each `low:u64 | high:u64`. */
const POWERS_OF_TEN = memory.data((MAX_DIGITS + 1) * 16, 16);

setAccumulator(1, 0);
for (let exponent = 0; exponent <= MAX_DIGITS; exponent++) {
  store<u64>(POWERS_OF_TEN + ((<usize>exponent) << 4), low);
  store<u64>(POWERS_OF_TEN + ((<usize>exponent) << 4), high, 8);
  multiply(10, 0);
}

// @inline
function powerLow(exponent: i32): u64 {
  return load<u64>(POWERS_OF_TEN + ((<usize>exponent) << 4));
}

// @inline
function powerHigh(exponent: i32): u64 {
  return load<u64>(POWERS_OF_TEN + ((<usize>exponent) << 4), 8);
}

// @inline
function hasAtMostDigits(digits: i32): bool {
  return isBelow(low, high, powerLow(digits), powerHigh(digits));
}

/** Loads a row's magnitude, and returns whether it is negative. */
// @inline
function loadMagnitude(vector: usize, row: i32): bool {
  setAccumulator(longAt(vector, row), highAt(vector, row));
  const isNegative = <i64>high < 0;
  if (isNegative) negate();
  return isNegative;
}

/** Multiplies by 10^digits, or for negative digits divides and rounds. False on overflow. */
// @inline
function shift(digits: i32): bool {
  if (digits < 0) divideRounded(powerLow(-digits), powerHigh(-digits));
  return digits <= 0 || multiply(powerLow(digits), powerHigh(digits));
}

// @inline
function storeOrNull(result: usize, live: usize, row: i32, isNegative: bool, precision: i32): void {
  if (!hasAtMostDigits(precision)) setNull(live, row);
  if (isNegative) negate();
  store<u64>(cellAt(result, row), low);
  if (vectorTypeOf(result) === VectorType.Wide) store<u64>(cellAt(result, row), high, 8);
}

function newDecimals(live: usize, precision: i32): usize {
  return newVector(precision <= MAX_LONG_DIGITS ? VectorType.Long : VectorType.Wide, live);
}

/** At least the size of any live value times 10^digits. Infinite unless they are Long and the digits few. */
function sizeBound(live: usize, decimals: usize, digits: i32): f64 {
  if (vectorTypeOf(decimals) !== VectorType.Long || digits < 0 || digits > MAX_LONG_DIGITS) return Infinity;
  return (<f64>sizeBits(live, decimals) + 1) * <f64>powerLow(digits);
}

/** The half leaves room for the rounding of the bound. */
function fitsLong(bound: f64, precision: i32): bool {
  return bound <= <f64>powerLow(min(precision, MAX_LONG_DIGITS)) / 2;
}

function shiftLongs(live: usize, longs: usize, digits: i32): usize {
  if (digits === 0) return longs;
  const unit = <i64>powerLow(abs(digits));
  if (digits > 0 && strideOf(longs) === 0) return vectorOfLong(longAt(longs, 0) * unit);
  if (digits > 0) return combineNumbers(live, VectorType.Long, Operator.Multiply, longs, vectorOfLong(unit));
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    const value = longAt(longs, row);
    setLong(result, row, (value + (value < 0 ? -unit : unit) / 2) / unit);
  }
  return result;
}

/** Each number times 10^digits, rounded, or NULL if that has more than `precision` digits. */
export function shiftDecimals(live: usize, decimals: usize, digits: i32, precision: i32): usize {
  decimals = narrowed(live, decimals);
  if (digits >= -MAX_LONG_DIGITS && fitsLong(sizeBound(live, decimals, max(digits, 0)), precision - min(digits, 0))) {
    return shiftLongs(live, decimals, digits);
  }
  const result = newDecimals(live, precision);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const isNegative = loadMagnitude(decimals, row);
    if (shift(digits)) storeOrNull(result, live, row, isNegative, precision);
    else decline(live, row);
  }
  return result;
}

/** `(a * 10^aDigits  operator  b * 10^bDigits) * 10^resultDigits`, or NULL if it exceeds `precision`. */
export function combineDecimals(
  live: usize,
  operator: i32,
  a: usize,
  aDigits: i32,
  b: usize,
  bDigits: i32,
  resultDigits: i32,
  precision: i32,
): usize {
  const hasPowers = max(max(aDigits, bDigits), abs(resultDigits)) <= MAX_DIGITS;
  if (hasPowers && operator <= Operator.Multiply) {
    a = narrowed(live, a);
    b = narrowed(live, b);
    const aBound = sizeBound(live, a, aDigits);
    const bBound = sizeBound(live, b, bDigits);
    if (fitsLong(operator === Operator.Multiply ? aBound * bBound : aBound + bBound, precision)) {
      const exact = combineNumbers(
        live,
        VectorType.Long,
        operator,
        shiftLongs(live, a, aDigits),
        shiftLongs(live, b, bDigits),
      );
      return resultDigits === 0 ? exact : shiftDecimals(live, exact, resultDigits, precision);
    }
  }
  const isShort = hasPowers && aDigits <= MAX_LONG_DIGITS && (bDigits | resultDigits) === 0;
  if (
    operator === Operator.Divide &&
    isShort &&
    sizeBound(live, a, 0) < Infinity &&
    sizeBound(live, b, 0) < SHORT_DIVISOR
  ) {
    return divideShort(live, a, powerLow(aDigits), b, precision);
  }
  const result = newDecimals(live, precision);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const isComputed = hasPowers && combineRow(row, operator, a, aDigits, b, bDigits) && shift(resultDigits);
    if (isComputed) storeOrNull(result, live, row, isResultNegative, precision);
    else decline(live, row);
  }
  return result;
}

/** Doubles give a first guess at the quotient's fraction, and then exactly what that is off by. */
function divideShort(live: usize, a: usize, unit: u64, b: usize, precision: i32): usize {
  const result = newDecimals(live, precision);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const dividend = <u64>abs(longAt(a, row));
    const divisor = abs(longAt(b, row));
    if (divisor === 0) {
      decline(live, row);
      continue;
    }
    const whole = dividend / <u64>divisor;
    const rest = <i64>dividend - <i64>whole * divisor;
    const guess = <i64>((<f64>rest * <f64>(<i64>unit)) / <f64>divisor);
    const error = rest * <i64>unit - guess * divisor;
    setAccumulator(whole * unit, productHigh(whole, unit));
    const correction = floor((2 * <f64>error + <f64>divisor) / (2 * <f64>divisor));
    add(guess + <i64>correction, 0);
    storeOrNull(result, live, row, (longAt(a, row) ^ longAt(b, row)) < 0, precision);
  }
  return result;
}

let isResultNegative = false;

/** Leaves the result's magnitude in the accumulator, and its sign in `isResultNegative`. False if it cannot. */
// @inline
function combineRow(row: i32, operator: i32, a: usize, aDigits: i32, b: usize, bDigits: i32): bool {
  const isRightNegative = loadMagnitude(b, row) !== (operator === Operator.Subtract);
  if (!shift(bDigits)) return false;
  const rightLow = low;
  const rightHigh = high;
  const isNegative = loadMagnitude(a, row);
  if (!shift(aDigits)) return false;

  isResultNegative = operator === Operator.Remainder ? isNegative : isNegative !== isRightNegative;
  if (operator === Operator.Multiply) return multiply(rightLow, rightHigh);
  if (operator <= Operator.Subtract) {
    if (isNegative !== isRightNegative) negate();
    add(rightLow, rightHigh);
    const isLeftLarger = <i64>high < 0;
    if (isLeftLarger) negate();
    isResultNegative = isLeftLarger ? isNegative : isRightNegative;
    return !isLeftLarger || isNegative !== isRightNegative;
  }
  if ((rightLow | rightHigh) === 0 || !hasAtMostDigits(MAX_DIVIDEND_DIGITS)) return false;
  if (operator === Operator.Divide) {
    divideRounded(rightLow, rightHigh);
  } else {
    divide(rightLow, rightHigh);
    setAccumulator(restLow, restHigh);
  }
  return true;
}

/**
 * Each double times `unit`, a power of ten, rounded half up or cut as its shortest digits would be. To 15 digits,
 * those are a tie or whole exactly when the double is the one nearest to that. It declines what would have more.
 */
export function doublesToDecimals(live: usize, doubles: usize, unit: f64, isNearest: bool): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const value = load<f64>(cellAt(doubles, row));
    const below = floor(abs(value) * unit);
    if (!(below < 1e14)) decline(live, row);
    const isAbove = abs(value) >= (below + (isNearest ? 0.5 : 1)) / unit;
    const isUnder = !isNearest && abs(value) < below / unit;
    setLong(result, row, <i64>copysign(below + <f64>isAbove - <f64>isUnder, value));
  }
  return result;
}

/** The whole part of each number. It declines one that may not fit 64 bits. */
export function truncateDecimals(live: usize, decimals: usize, scale: i32): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    // The result of every SUM of integers comes this way.
    if (scale === 0 && highAt(decimals, row) === longAt(decimals, row) >> 63) {
      setLong(result, row, longAt(decimals, row));
      continue;
    }
    const isNegative = loadMagnitude(decimals, row);
    divide(powerLow(scale), powerHigh(scale));
    if (high !== 0 || <i64>low < 0) decline(live, row);
    store<u64>(cellAt(result, row), isNegative ? 0 - low : low);
  }
  return result;
}

/** Each Wide number negated or, if `onlyNegatives`, made positive. */
export function negateWides(live: usize, wides: usize, onlyNegatives: bool): usize {
  const result = newVector(VectorType.Wide, live);
  for (let row = 0; row < rowCount; row++) {
    setAccumulator(longAt(wides, row), highAt(wides, row));
    if (!onlyNegatives || <i64>high < 0) negate();
    store<u64>(cellAt(result, row), low);
    store<u64>(cellAt(result, row), high, 8);
  }
  return result;
}
