/**
 * Offsets of time zones. A zone's table lists its periods in ascending order, and covers every live time.
 *
 *   period:  start in microseconds:i64 | microseconds to add:i64
 */
import { has, rowCount } from "./rows";
import { longAt, newVector, setLong, VectorType } from "./vector";

const START: usize = 0;
const OFFSET: usize = 8;
const PERIOD_BYTES: usize = 16;

export function addOffsets(live: usize, times: usize, periods: usize, count: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const time = longAt(times, row);
    let period = periods;
    for (let left = count; left > 1; left -= left >> 1) {
      const middle = period + (left >> 1) * PERIOD_BYTES;
      period = select<usize>(middle, period, load<i64>(middle, START) <= time);
    }
    setLong(result, row, time + load<i64>(period, OFFSET));
  }
  return result;
}
