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

function productHigh(a: u64, b: u64): u64 {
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
  } else if (divisorHigh === 0 && divisorLow <= LOW_HALF) {
    const upper = ((high % divisorLow) << 32) | (low >> 32);
    const lower = ((upper % divisorLow) << 32) | (low & LOW_HALF);
    restLow = lower % divisorLow;
    restHigh = 0;
    setAccumulator(((upper / divisorLow) << 32) | (lower / divisorLow), high / divisorLow);
  } else {
    divideByBits(divisorLow, divisorHigh);
  }
}

/** The dividend shifts out of the accumulator into the rest, and the quotient shifts in behind it. */
function divideByBits(divisorLow: u64, divisorHigh: u64): void {
  restLow = 0;
  restHigh = 0;
  for (let bit = 0; bit < 128; bit++) {
    restHigh = (restHigh << 1) | (restLow >> 63);
    restLow = (restLow << 1) | (high >> 63);
    setAccumulator(low << 1, (high << 1) | (low >> 63));
    if (isBelow(restLow, restHigh, divisorLow, divisorHigh)) continue;
    restHigh -= divisorHigh + <u64>(restLow < divisorLow);
    restLow -= divisorLow;
    low |= 1;
  }
}

/** Rounds half up. */
export function divideRounded(divisorLow: u64, divisorHigh: u64): void {
  divide(divisorLow, divisorHigh);
  if (!isBelow(restLow << 1, (restHigh << 1) | (restLow >> 63), divisorLow, divisorHigh)) add(1, 0);
}
