/**
 * The spread of floats, Σ(x − mean)², from sums that a delete can undo: Σx² − (Σx)² / n. Where the mean dwarfs the
 * differences, as with epoch times, nearly all the digits of those two cancel. So no product or sum is rounded before they do.
 */

/** Splits a double into two halves whose products are exact. */
const SPLITTER = 2 ** 27 + 1;

function upperHalf(value: number): number {
  const scaled = value * SPLITTER;
  return scaled - (scaled - value);
}

/** What `a * b` loses (Dekker's two-product). */
function productError(a: number, b: number): number {
  const aHigh = upperHalf(a);
  const bHigh = upperHalf(b);
  const aLow = a - aHigh;
  const bLow = b - bHigh;
  return aHigh * bHigh - a * b + aHigh * bLow + aLow * bHigh + aLow * bLow;
}

const squareOf = (value: number): number => value * value;
const squareErrorOf = (value: number): number => productError(value, value);

/** What is summed of each value: itself, its square, and what the square lost by rounding. The kernel's `termOf` has them too. */
export const SPREAD_TERMS: readonly ((value: number) => number)[] = [(value) => value, squareOf, squareErrorOf];

/** `sums` has the sum of each of `SPREAD_TERMS`, as doubles that add up to it. */
export function spreadOf(count: number, [total, ...squares]: readonly (readonly number[])[]): number {
  const products: number[] = [];
  for (const sum of squares) for (const part of sum) products.push(count * part, productError(count, part));
  for (const a of total) for (const b of total) products.push(-a * b, productError(-a, b));
  // Squares that underflow can leave it just below zero, whose root would be NaN.
  return Math.max(0, Math.sumPrecise(products) / count);
}
