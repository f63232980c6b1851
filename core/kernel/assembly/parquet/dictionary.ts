/** Finds the distinct values of a column of bytes that has no NULLs, if they are few. */
import { intAt, offsetsOf, setIntAt, valuesOf } from "../columns/column";
import { zeroedScratch } from "../columns/memory";
import { setLongAt } from "./integers";
import { commonBytes } from "./snappy";

const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/**
 * Fills `firstRows` with the row where each distinct value first occurs, and `indices` with each row's place in that
 * list, as longs. Returns how many there are, or 0 as soon as there are more than `most`.
 */
export function findDistinct(column: usize, count: i32, most: i32, firstRows: usize, indices: usize): i32 {
  const values = valuesOf(column);
  const offsets = offsetsOf(column);
  const bits = 33 - clz(most);
  const mask = (1 << bits) - 1;
  // A bucket holds an index plus one.
  const buckets = zeroedScratch(4 << bits);
  let distinct = 0;
  for (let row = 0; row < count; row++) {
    const start = values + <usize>intAt(offsets, row);
    const length = <usize>(intAt(offsets, row + 1) - intAt(offsets, row));
    let bucket = <i32>(hashOf(start, length) >> <u64>(64 - bits));
    for (; intAt(buckets, bucket) !== 0; bucket = (bucket + 1) & mask) {
      const other = intAt(firstRows, intAt(buckets, bucket) - 1);
      if (<usize>(intAt(offsets, other + 1) - intAt(offsets, other)) !== length) continue;
      if (commonBytes(values + <usize>intAt(offsets, other), start, length) === length) break;
    }
    if (intAt(buckets, bucket) === 0) {
      if (distinct === most) return 0;
      setIntAt(firstRows, distinct++, row);
      setIntAt(buckets, bucket, distinct);
    }
    setLongAt(indices, row, intAt(buckets, bucket) - 1);
  }
  return distinct;
}

// @inline
function hashOf(start: usize, length: usize): u64 {
  let hash = <u64>length;
  for (; length >= 8; start += 8, length -= 8) hash = rotl((hash ^ load<u64>(start)) * MULTIPLIER, 29);
  const tail = load<u64>(start) & (((<u64>1) << (<u64>(length << 3))) - 1);
  return (rotl(hash * MULTIPLIER, 29) ^ tail) * MULTIPLIER;
}
