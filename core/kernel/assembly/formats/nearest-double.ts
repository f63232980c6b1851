/**
 * The double nearest to significand × 10^exponent. Small cases are one exact operation. The rest
 * are worked out to about 100 bits as sums of two doubles, which settles all but near ties.
 *
 *   a power of ten:  head:f64 | tail:f64
 */
const HEAD: usize = 0;
const TAIL: usize = 8;
/** Within this range no head overflows and no tail loses bits. */
const MAX_EXPONENT = 270;
const MAX_EXACT_EXPONENT = 22;
const POWERS = memory.data((2 * MAX_EXPONENT + 1) * 16, 16);
/** Far above the error of the sums, and far below half a unit in the last place. */
const RELATIVE_MARGIN: f64 = 1e-26;
/** 2^27 + 1, which splits a double into halves whose products are exact. */
const SPLITTER: f64 = 134217729;
/** 2^43 */
const PART_UNIT: f64 = 8796093022208;
const UNSETTLED: f64 = -1;

/** Negative if it cannot tell. */
// @inline
export function nearestDouble(significand: u64, exponent: i32): f64 {
  if (load<f64>(powerAt(0), HEAD) === 0) fillPowers();
  if (significand >> 53 !== 0 || abs(exponent) > MAX_EXACT_EXPONENT) return nearestByParts(significand, exponent);
  const power = load<f64>(powerAt(abs(exponent)), HEAD);
  return exponent < 0 ? <f64>(<i64>significand) / power : <f64>(<i64>significand) * power;
}

function nearestByParts(significand: u64, exponent: i32): f64 {
  const high = <f64>significand;
  return nearestToSum(high, <f64>(<i64>(significand - <u64>high)), exponent);
}

/** As `nearestDouble`, for a significand of up to 127 bits. */
export function nearestToWide(lower: u64, upper: u64, exponent: i32): f64 {
  if (upper === 0 && lower >> 63 === 0) return nearestDouble(lower, exponent);
  if (load<f64>(powerAt(0), HEAD) === 0) fillPowers();
  // Three parts of up to 43 bits are each exact.
  const first = <f64>(upper >> 22) * PART_UNIT * PART_UNIT;
  const second = <f64>(((upper << 42) >> 21) | (lower >> 43)) * PART_UNIT;
  const third = <f64>((lower << 21) >> 21);
  const leading = first + second;
  const high = leading + third;
  return nearestToSum(high, second - (leading - first) + (third - (high - leading)), exponent);
}

// @inline
function nearestToSum(high: f64, low: f64, exponent: i32): f64 {
  if (abs(exponent) > MAX_EXPONENT) return UNSETTLED;
  const power = load<f64>(powerAt(exponent), HEAD);
  const head = high * power;
  const tail = productError(high, power) + high * load<f64>(powerAt(exponent), TAIL) + low * power;
  const margin = head * RELATIVE_MARGIN;
  const nearest = head + (tail + margin);
  return nearest === head + (tail - margin) ? nearest : UNSETTLED;
}

/** Exactly what rounding took from `left * right` (Dekker's product). */
function productError(left: f64, right: f64): f64 {
  const leftHigh = left * SPLITTER - (left * SPLITTER - left);
  const rightHigh = right * SPLITTER - (right * SPLITTER - right);
  const leftLow = left - leftHigh;
  const rightLow = right - rightHigh;
  return leftHigh * rightHigh - left * right + leftHigh * rightLow + leftLow * rightHigh + leftLow * rightLow;
}

// @inline
function powerAt(exponent: i32): usize {
  return POWERS + ((exponent + MAX_EXPONENT) << 4);
}

function fillPowers(): void {
  setPower(0, 1, 0);
  for (let exponent = 1; exponent <= MAX_EXPONENT; exponent++) {
    const below = load<f64>(powerAt(exponent - 1), HEAD);
    setPower(exponent, below * 10, productError(below, 10) + load<f64>(powerAt(exponent - 1), TAIL) * 10);
    const above = load<f64>(powerAt(1 - exponent), HEAD);
    const tenth = above / 10;
    const remainder = above - tenth * 10 - productError(tenth, 10) + load<f64>(powerAt(1 - exponent), TAIL);
    setPower(-exponent, tenth, remainder / 10);
  }
}

function setPower(exponent: i32, head: f64, tail: f64): void {
  const sum = head + tail;
  store<f64>(powerAt(exponent), sum, HEAD);
  store<f64>(powerAt(exponent), tail - (sum - head), TAIL);
}
