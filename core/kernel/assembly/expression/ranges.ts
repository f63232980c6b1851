/** Tests that no live value has left its type. A row that fails one is declined, and the row function says why. */
import { Operator } from "./numbers";
import { decline, has, rowCount } from "./rows";
import { cellAt, longAt, newVector, strideOf, VectorType, validRowsOf, vectorTypeOf } from "./vector";

/** 2^62 */
const QUARTER_TURN: f64 = 4611686018427387904.0;

/** The same numbers as Longs, if all the live ones fit. A DECIMAL is often declared far wider than its values are. */
export function narrowed(live: usize, numbers: usize): usize {
  if (vectorTypeOf(numbers) !== VectorType.Wide || strideOf(numbers) === 0) return numbers;
  const longs = newVector(VectorType.Long, validRowsOf(numbers));
  const source = cellAt(numbers, 0);
  const target = cellAt(longs, 0);
  for (let row: usize = 0; row < <usize>rowCount; row++) {
    const low = load<i64>(source + (row << 4));
    if (load<i64>(source + (row << 4), 8) !== low >> 63 && has(live, <i32>row)) return numbers;
    store<i64>(target + (row << 3), low);
  }
  return longs;
}

/** The bits in which any live Long differs from its sign. Each value lies from `-1 - result` to `result`. */
export function sizeBits(live: usize, longs: usize): i64 {
  if (strideOf(longs) === 0) return withoutSign(longAt(longs, 0));
  let bits: i64 = 0;
  let pairBits = i64x2.splat(0);
  for (let first = 0; first < rowCount; first += 64) {
    let word = load<u64>(live + <usize>(first >> 3));
    const start = cellAt(longs, first);
    if (word === u64.MAX_VALUE) {
      for (let at = start; at < start + 64 * 8; at += 16) {
        const pair = v128.load(at);
        pairBits = v128.or(pairBits, v128.xor(pair, i64x2.shr_s(pair, 63)));
      }
    } else {
      for (; word !== 0; word &= word - 1) bits |= withoutSign(load<i64>(start + ((<usize>ctz(word)) << 3)));
    }
  }
  return bits | i64x2.extract_lane(pairBits, 0) | i64x2.extract_lane(pairBits, 1);
}

// @inline
function withoutSign(value: i64): i64 {
  return value ^ (value >> 63);
}

/** The width of the narrowest signed integer that holds every live Long. */
function widthInBits(live: usize, longs: usize): i32 {
  return 65 - <i32>clz(sizeBits(live, longs));
}

/** Declines the Longs that lie outside the bounds. Most batches are too small to need a look at each row. */
export function declineOutside(live: usize, longs: usize, least: i64, greatest: i64): void {
  const size = sizeBits(live, longs);
  if (-1 - size >= least && size <= greatest) return;
  for (let row = 0; row < rowCount; row++) {
    const value = longAt(longs, row);
    if ((value < least || value > greatest) && has(live, row)) decline(live, row);
  }
}

/** Declines the rows where a sum, difference or product of Longs has wrapped. */
export function declineWrapped(live: usize, operator: i32, a: usize, b: usize, result: usize): void {
  const aBits = widthInBits(live, a);
  const bBits = widthInBits(live, b);
  if ((operator === Operator.Multiply ? aBits + bBits : max(aBits, bBits) + 1) <= 64) return;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const left = <f64>longAt(a, row);
    const right = <f64>longAt(b, row);
    const nearly =
      operator === Operator.Multiply ? left * right : operator === Operator.Add ? left + right : left - right;
    if (abs(nearly - <f64>longAt(result, row)) > QUARTER_TURN) decline(live, row);
  }
}

/** Declines each Double that is not below `limit` in size, as NaN is not. */
export function declineUnlessBelow(live: usize, doubles: usize, limit: f64): void {
  for (let row = 0; row < rowCount; row++) {
    if (!(abs(load<f64>(cellAt(doubles, row))) < limit) && has(live, row)) decline(live, row);
  }
}
