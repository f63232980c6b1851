/** Brings the integers of a chunk's cells to the width and the unit of the column that they are read as. */
import { Physical, widthOf } from "../columns/column";
import { floorDivide } from "../expression/calendar";
import { Type } from "../parquet/plain";
import { Chunk, newCells } from "./chunk";

const JULIAN_DAY_OF_1970: i64 = 2_440_588;
const NANOS_PER_DAY: i64 = 86_400_000_000_000;
/** So many days, and the nanoseconds of one more, fit 64 bits. */
const MOST_DAYS: i64 = 106_750;

/** For cells that are the column's values as they stand. */
export function keepCells(address: usize, physical: Physical): void {
  changetype<Chunk>(address).physical = physical;
}

/**
 * Each becomes `floor(value / divisor) * multiplier`. It gives false unless the quotient is from `least` to `most`.
 * A value of more than 64 bits is only copied, and its size must be at most that of `largestLow` and `largestHigh`.
 */
export function fitCells(
  address: usize,
  physical: Physical,
  divisor: i64,
  multiplier: i64,
  least: i64,
  most: i64,
  largestLow: u64,
  largestHigh: u64,
): bool {
  const chunk = changetype<Chunk>(address);
  const type = chunk.type;
  const count = <usize>chunk.cellCount;
  const source = chunk.cells;
  const sourceWidth = chunk.cellBytes;
  const width = <usize>widthOf(physical);
  chunk.physical = physical;
  if (type === Type.Int64 && width === 8 && divisor === 1 && multiplier === 1) {
    return areLongsWithin(source, count, least, most);
  }
  const target = newCells(count * width);
  chunk.cells = target;
  chunk.cellBytes = width;
  for (let index: usize = 0; index < count; index++) {
    const from = source + index * sourceWidth;
    const to = target + index * width;
    let value: i64;
    if (type === Type.Int32) value = <i64>load<i32>(from);
    else if (type === Type.Int64) value = load<i64>(from);
    else if (type === Type.Int96) {
      const days = <i64>load<i32>(from, 8) - JULIAN_DAY_OF_1970;
      if (abs(days) > MOST_DAYS || load<u64>(from) >= <u64>NANOS_PER_DAY) return false;
      value = days * NANOS_PER_DAY + load<i64>(from);
    } else if (sourceWidth <= 8) value = bigEndianAt(from, sourceWidth);
    else {
      const high = bigEndianAt(from, sourceWidth - 8);
      value = bigEndianAt(from + sourceWidth - 8, 8);
      if (high !== value >> 63) {
        const sizeLow = <u64>(high < 0 ? -value : value);
        const sizeHigh = <u64>(high < 0 ? ~high + <i64>(value === 0) : high);
        if (sizeHigh === largestHigh ? sizeLow > largestLow : sizeHigh > largestHigh) return false;
        v128.store(to, i64x2(value, high));
        continue;
      }
    }
    if (divisor !== 1) value = floorDivide(value, divisor);
    if (value < least || value > most) return false;
    value *= multiplier;
    // A narrower value is the start of this one, and the rest is overwritten by the next.
    store<i64>(to, value);
    if (width === 16) store<i64>(to, value >> 63, 8);
  }
  return true;
}

// @inline
function bigEndianAt(address: usize, bytes: usize): i64 {
  return bswap(load<i64>(address)) >> (64 - 8 * <i64>bytes);
}

function areLongsWithin(longs: usize, count: usize, least: i64, most: i64): bool {
  let isOutside = false;
  for (let at = longs; at < longs + (count << 3); at += 8) {
    isOutside = <bool>(<i32>isOutside | <i32>(<u64>(load<i64>(at) - least) > <u64>(most - least)));
  }
  return !isOutside;
}
