/** Finds the rows with the least and the greatest value of a column that has no NULLs, in Parquet's order for its type. */
import { intAt, offsetsOf, Physical, physicalOf, valuesOf } from "../columns/column";
import { commonBytes } from "./snappy";

/** The results of `findBounds`. They are -1 if there is no value, or none but NaN. */
export let leastRow = -1;
export let greatestRow = -1;

/** Integers have been widened to 64 bits. */
export function findBounds(column: usize, count: i32): void {
  const physical = physicalOf(column);
  leastRow = -1;
  greatestRow = -1;
  if (count === 0) return;
  if (physical === Physical.I64) boundNumbers<i64>(valuesOf(column), count, i64.MAX_VALUE, i64.MIN_VALUE);
  else if (physical === Physical.F32) boundNumbers<f32>(valuesOf(column), count, Infinity, -Infinity);
  else if (physical === Physical.F64) boundNumbers<f64>(valuesOf(column), count, Infinity, -Infinity);
  else if (physical === Physical.I128) boundWideIntegers(valuesOf(column), count);
  else boundBytes(valuesOf(column), offsetsOf(column), count);
}

function boundNumbers<T extends number>(values: usize, count: i32, least: T, greatest: T): void {
  let low = -1;
  let high = -1;
  for (let row = 0; row < count; row++) {
    const value = load<T>(values + <usize>row * sizeof<T>());
    if (value <= least) {
      least = value;
      low = row;
    }
    if (value >= greatest) {
      greatest = value;
      high = row;
    }
  }
  leastRow = low;
  greatestRow = high;
}

function boundWideIntegers(values: usize, count: i32): void {
  leastRow = 0;
  greatestRow = 0;
  for (let row = 1; row < count; row++) {
    if (isWideLess(values, row, leastRow)) leastRow = row;
    else if (isWideLess(values, greatestRow, row)) greatestRow = row;
  }
}

// @inline
function isWideLess(values: usize, leftRow: i32, rightRow: i32): bool {
  const left = values + ((<usize>leftRow) << 4);
  const right = values + ((<usize>rightRow) << 4);
  const high = load<i64>(left, 8);
  return high === load<i64>(right, 8) ? load<u64>(left) < load<u64>(right) : high < load<i64>(right, 8);
}

function boundBytes(values: usize, offsets: usize, count: i32): void {
  let low = 0;
  let high = 0;
  for (let row = 1; row < count; row++) {
    if (areBytesLess(values, offsets, row, low)) low = row;
    else if (areBytesLess(values, offsets, high, row)) high = row;
  }
  leastRow = low;
  greatestRow = high;
}

// @inline
function areBytesLess(values: usize, offsets: usize, leftRow: i32, rightRow: i32): bool {
  const left = values + <usize>intAt(offsets, leftRow);
  const right = values + <usize>intAt(offsets, rightRow);
  const leftLength = intAt(offsets, leftRow + 1) - intAt(offsets, leftRow);
  const rightLength = intAt(offsets, rightRow + 1) - intAt(offsets, rightRow);
  const shared = <usize>min(leftLength, rightLength);
  const same = commonBytes(left, right, shared);
  return same === shared ? leftLength < rightLength : load<u8>(left + same) < load<u8>(right + same);
}
