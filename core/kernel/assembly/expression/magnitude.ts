/**
 * Unsigned 128-bit arithmetic on one accumulator, since a function cannot return two words. Each operation
 * has a short way for operands of 64 bits, which nearly all decimals are. Results stay under 2^127.
 */
const LOW_HALF: u64 = 0xffffffff;

export let low: u64 = 0;
export let high: u64 = 0;
/** What the last division left over. */
export let restLow: u64 = 0;
export let restHigh: u64 = 0;

// @inline
export function setAccumulator(newLow: u64, newHigh: u64): void {
  low = newLow;
  high = newHigh;
}

// @inline
export function isBelow(aLow: u64, aHigh: u64, bLow: u64, bHigh: u64): bool {
  return aHigh === bHigh ? aLow < bLow : aHigh < bHigh;
}

// @inline
export function negate(): void {
  high = ~high + <u64>(low === 0);
  low = 0 - low;
}

/** Wraps at 128 bits. */
// @inline
export function add(otherLow: u64, otherHigh: u64): void {
  low += otherLow;
  high += otherHigh + <u64>(low < otherLow);
}

// @inline
export function productHigh(a: u64, b: u64): u64 {
  const middle = (a >> 32) * (b & LOW_HALF) + (((a & LOW_HALF) * (b & LOW_HALF)) >> 32);
  const carried = (a & LOW_HALF) * (b >> 32) + (middle & LOW_HALF);
  return (a >> 32) * (b >> 32) + (middle >> 32) + (carried >> 32);
}

// @inline
function bitLength(valueLow: u64, valueHigh: u64): u64 {
  return valueHigh === 0 ? 64 - clz(valueLow) : 128 - clz(valueHigh);
}

/** False if the product might reach 2^127. */
// @inline
export function multiply(otherLow: u64, otherHigh: u64): bool {
  const bits = bitLength(low, high) + bitLength(otherLow, otherHigh);
  if (bits > 64) high = productHigh(low, otherLow) + high * otherLow + low * otherHigh;
  low *= otherLow;
  return bits <= 127;
}

/** The divisor is not zero. */
export function divide(divisorLow: u64, divisorHigh: u64): void {
  if ((high | divisorHigh) === 0) {
    const quotient = low / divisorLow;
    restLow = low - quotient * divisorLow;
    restHigh = 0;
    low = quotient;
  } else if (divisorHigh === 0) {
    const upper = high < divisorLow ? 0 : high / divisorLow;
    const quotient = divideTwoWords(high - upper * divisorLow, low, divisorLow);
    restLow = low - quotient * divisorLow;
    restHigh = 0;
    setAccumulator(quotient, upper);
  } else {
    divideByTwoWords(divisorLow, divisorHigh);
  }
}

/** Knuth's long division in digits of 32 bits. `upper` is below the divisor, so the quotient fits one word. */
function divideTwoWords(upper: u64, lower: u64, divisor: u64): u64 {
  if (divisor <= LOW_HALF) {
    const head = (upper << 32) | (lower >> 32);
    const digit = head / divisor;
    return (digit << 32) | ((((head - digit * divisor) << 32) | (lower & LOW_HALF)) / divisor);
  }
  const shift = clz(divisor);
  divisor <<= shift;
  upper = (upper << shift) | ((lower >> 1) >> (63 - shift));
  lower <<= shift;
  const first = nextDigit(upper, lower >> 32, divisor);
  return (first << 32) | nextDigit(((upper << 32) | (lower >> 32)) - first * divisor, lower & LOW_HALF, divisor);
}

/** `(rest * 2^32 + digit) / divisor`, whose top bit is set. The first guess is at most 2 too large. */
// @inline
function nextDigit(rest: u64, digit: u64, divisor: u64): u64 {
  let guess = rest / (divisor >> 32);
  let left = rest - guess * (divisor >> 32);
  while (left <= LOW_HALF && (guess > LOW_HALF || guess * (divisor & LOW_HALF) > ((left << 32) | digit))) {
    guess--;
    left += divisor >> 32;
  }
  return guess;
}

/** The divisor's leading 64 bits give a quotient that is at most 1 too large. */
function divideByTwoWords(divisorLow: u64, divisorHigh: u64): void {
  const shift = clz(divisorHigh);
  const leading = (divisorHigh << shift) | ((divisorLow >> 1) >> (63 - shift));
  let quotient = divideTwoWords(high >> 1, (high << 63) | (low >> 1), leading) >> (63 - shift);
  quotient -= <u64>(quotient !== 0);
  restLow = low - quotient * divisorLow;
  restHigh = high - productHigh(quotient, divisorLow) - quotient * divisorHigh - <u64>(low < restLow);
  if (!isBelow(restLow, restHigh, divisorLow, divisorHigh)) {
    restHigh -= divisorHigh + <u64>(restLow < divisorLow);
    restLow -= divisorLow;
    quotient++;
  }
  setAccumulator(quotient, 0);
}

/** Rounds half up. */
export function divideRounded(divisorLow: u64, divisorHigh: u64): void {
  divide(divisorLow, divisorHigh);
  if (!isBelow(restLow << 1, (restHigh << 1) | (restLow >> 63), divisorLow, divisorHigh)) add(1, 0);
}
