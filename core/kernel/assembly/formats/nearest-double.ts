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
  if (abs(exponent) > MAX_EXPONENT) return UNSETTLED;
  const high = <f64>significand;
  const low = <f64>(<i64>(significand - <u64>high));
  const power = load<f64>(powerAt(exponent), HEAD);
  const head = high * power;
  const tail = productError(high, power) + high * load<f64>(powerAt(exponent), TAIL) + low * power;
  const margin = head * RELATIVE_MARGIN;
  const nearest = head + (tail + margin);
  return nearest === head + (tail - margin) ? nearest : UNSETTLED;
}

/** The integer nearest to value × 10^exponent, which is below 2^63. A tie goes to the even one. */
export function nearestInteger(value: f64, exponent: i32): u64 {
  if (load<f64>(powerAt(0), HEAD) === 0) fillPowers();
  const power = load<f64>(powerAt(exponent), HEAD);
  const head = value * power;
  const even = 2 * floor(head / 2);
  const rest = head - even + productError(value, power) + value * load<f64>(powerAt(exponent), TAIL);
  return <u64>(<i64>even + <i64>nearest(rest));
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
