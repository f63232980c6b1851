/**
 * A stable radix sort of order keys, most significant bits first. Each entry caches eight bytes of its key. A
 * range of entries is split on the highest bits in which they differ, so a shared prefix costs one pass. The first split
 * is made as the entries are, past the prefix that all keys share, so that most keys are read only while they lie in order.
 *
 *   entry:  digit:u64 | row:i32 | padding
 *   range:  first entry:u32 | end:u32 | depth:i32 (where in the keys the digits were read)
 */
import { intAt, offsetsOf, setIntAt, valuesOf } from "../columns/column";
import { scratch } from "../columns/memory";

const DIGIT: usize = 0;
const ROW: usize = 8;
const ENTRY_BYTES: usize = 16;

const FIRST: usize = 0;
const END: usize = 4;
const DEPTH: usize = 8;
const RANGE_BYTES: usize = 12;

const DIGIT_BYTES = 8;
const MAX_RADIX_BITS = 11;
/** A range of at most this many entries is sorted by insertion. */
const SHORT_RANGE: usize = 16;

let keyBytes: usize = 0;
let keyOffsets: usize = 0;
/** The top of the stack of ranges that wait. Recursion would overflow on keys such as a, aa, aaa. */
let waiting: usize = 0;
/** Of the split at hand. */
let lastBucket: i32 = 0;

/** The rows, as an i32 array, in the order of their keys. */
export function sortKeys(keys: usize, rows: i32): usize {
  readFrom(keys);
  const order = scratch((<usize>rows) << 2);
  for (let row = 0; row < rows; row++) setIntAt(order, row, row);
  if (isSorted(rows)) return order;

  const bytes = <usize>min<u64>(<u64>rows * ENTRY_BYTES, u32.MAX_VALUE);
  const entries = scratch(bytes);
  // Only as much of it is touched as the largest range after the first split needs.
  const spare = scratch(bytes);
  const buckets = scratch(4 << MAX_RADIX_BITS);
  const bottom = scratch((<usize>rows / SHORT_RANGE + 1) * RANGE_BYTES);
  waiting = bottom;
  splitRows(rows, entries, buckets);
  while (waiting > bottom) {
    waiting -= RANGE_BYTES;
    split(load<usize>(waiting, FIRST), load<usize>(waiting, END), load<i32>(waiting, DEPTH), spare, buckets);
  }
  for (let row = 0; row < rows; row++) setIntAt(order, row, load<i32>(entries + <usize>row * ENTRY_BYTES, ROW));
  return order;
}

/**
 * Fills `starts` with each place whose key is not that of the place before, and returns how many there are.
 * `order` has the row at each place, or is 0 if the rows lie in order.
 */
export function findRunStarts(keys: usize, order: usize, rows: i32, starts: usize): i32 {
  readFrom(keys);
  let count = 0;
  for (let place = 0, before = 0; place < rows; place++) {
    const row = order === 0 ? place : intAt(order, place);
    if (place === 0 || compareFrom(before, row, 0) !== 0) setIntAt(starts, count++, place);
    before = row;
  }
  return count;
}

function readFrom(keys: usize): void {
  keyBytes = valuesOf(keys);
  keyOffsets = offsetsOf(keys);
}

// @inline
function lengthOf(row: i32): i32 {
  return intAt(keyOffsets, row + 1) - intAt(keyOffsets, row);
}

/** Eight bytes of a key as a number, with zeros past its end. `depth` lies inside the key. */
// @inline
function digitOf(row: i32, depth: i32): u64 {
  const digit = bswap(load<u64>(keyBytes + <usize>(intAt(keyOffsets, row) + depth)));
  const left = lengthOf(row) - depth;
  return left >= DIGIT_BYTES ? digit : digit & ~(u64.MAX_VALUE >> <u64>(left << 3));
}

/** Orders two keys that agree up to `depth`. If one ends while they agree, so does the other. */
function compareFrom(a: i32, b: i32, depth: i32): i32 {
  for (const length = lengthOf(a); depth < length; depth += DIGIT_BYTES) {
    const left = digitOf(a, depth);
    const right = digitOf(b, depth);
    if (left !== right) return left < right ? -1 : 1;
  }
  return 0;
}

function isSorted(rows: i32): bool {
  for (let row = 1; row < rows; row++) if (compareFrom(row - 1, row, 0) > 0) return false;
  return true;
}

function readDigits(first: usize, end: usize, depth: i32): void {
  for (let entry = first; entry < end; entry += ENTRY_BYTES) {
    store<u64>(entry, digitOf(load<i32>(entry, ROW), depth), DIGIT);
  }
}

function schedule(first: usize, end: usize, depth: i32): void {
  if (end - first <= SHORT_RANGE * ENTRY_BYTES) {
    sortByInsertion(first, end, depth);
    return;
  }
  store<usize>(waiting, first, FIRST);
  store<usize>(waiting, end, END);
  store<i32>(waiting, depth, DEPTH);
  waiting += RANGE_BYTES;
}

function sortByInsertion(first: usize, end: usize, depth: i32): void {
  for (let next = first + ENTRY_BYTES; next < end; next += ENTRY_BYTES) {
    const digit = load<u64>(next, DIGIT);
    const row = load<i32>(next, ROW);
    let hole = next;
    for (; hole > first; hole -= ENTRY_BYTES) {
      const before = hole - ENTRY_BYTES;
      const other = load<u64>(before, DIGIT);
      if (other < digit) break;
      if (other === digit && compareFrom(load<i32>(before, ROW), row, depth + DIGIT_BYTES) <= 0) break;
      v128.store(hole, v128.load(before));
    }
    store<u64>(hole, digit, DIGIT);
    store<i32>(hole, row, ROW);
  }
}

function split(first: usize, end: usize, depth: i32, spare: usize, buckets: usize): void {
  const firstDigit = load<u64>(first, DIGIT);
  let differing: u64 = 0;
  for (let entry = first; entry < end; entry += ENTRY_BYTES) differing |= load<u64>(entry, DIGIT) ^ firstDigit;
  if (differing === 0) {
    if (lengthOf(load<i32>(first, ROW)) <= depth + DIGIT_BYTES) return;
    readDigits(first, end, depth + DIGIT_BYTES);
    schedule(first, end, depth + DIGIT_BYTES);
    return;
  }

  const shift = beginSplit(buckets, <i32>((end - first) / ENTRY_BYTES), differing);
  for (let entry = first; entry < end; entry += ENTRY_BYTES) advance(buckets, load<u64>(entry, DIGIT) >> shift);
  placeBuckets(buckets);
  for (let entry = first; entry < end; entry += ENTRY_BYTES) {
    v128.store(spare + advance(buckets, load<u64>(entry, DIGIT) >> shift), v128.load(entry));
  }
  memory.copy(first, spare, end - first);
  scheduleBuckets(buckets, first, depth);
}

/** Makes the entries of keys that are not all equal. */
function splitRows(rows: i32, entries: usize, buckets: usize): void {
  let depth = -DIGIT_BYTES;
  let differing: u64 = 0;
  while (differing === 0) {
    depth += DIGIT_BYTES;
    const firstDigit = digitOf(0, depth);
    for (let row = 1; row < rows; row++) differing |= digitOf(row, depth) ^ firstDigit;
  }
  const sharedBytes = <i32>clz(differing) >> 3;
  depth += sharedBytes;
  const shift = beginSplit(buckets, rows, differing << (<u64>(sharedBytes << 3)));
  for (let row = 0; row < rows; row++) advance(buckets, digitOf(row, depth) >> shift);
  placeBuckets(buckets);
  for (let row = 0; row < rows; row++) {
    const digit = digitOf(row, depth);
    const entry = entries + advance(buckets, digit >> shift);
    store<u64>(entry, digit, DIGIT);
    store<i32>(entry, row, ROW);
  }
  scheduleBuckets(buckets, entries, depth);
}

/** Empties as many buckets as suit so many entries, and returns how far to shift a digit to get its bucket. */
function beginSplit(buckets: usize, count: i32, differing: u64): u64 {
  const bits = min(MAX_RADIX_BITS, 32 - clz(count));
  lastBucket = (1 << bits) - 1;
  memory.fill(buckets, 0, 4 << bits);
  return <u64>max(0, 64 - <i32>clz(differing) - bits);
}

/** Adds an entry's size to a bucket, and returns what that held before. */
// @inline
function advance(buckets: usize, shifted: u64): usize {
  const bucket = <i32>shifted & lastBucket;
  const place = intAt(buckets, bucket);
  setIntAt(buckets, bucket, place + <i32>ENTRY_BYTES);
  return <usize>place;
}

/** Turns the size of each bucket into its start. */
function placeBuckets(buckets: usize): void {
  for (let bucket = 0, start = 0; bucket <= lastBucket; bucket++) {
    const bytes = intAt(buckets, bucket);
    setIntAt(buckets, bucket, start);
    start += bytes;
  }
}

/** Each bucket holds its end. */
function scheduleBuckets(buckets: usize, first: usize, depth: i32): void {
  for (let bucket = 0, start = first; bucket <= lastBucket; bucket++) {
    const stop = first + <usize>intAt(buckets, bucket);
    if (stop - start > ENTRY_BYTES) schedule(start, stop, depth);
    start = stop;
  }
}
