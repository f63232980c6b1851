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
import { BLOCK_ROWS, keepAlive } from "../state/hash-index";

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

/** Rows are merged into those that start in order if they are at most one in so many. */
const MOST_UNSORTED = 4;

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
  // A large run and a few changes to it are only merged.
  let sorted = sortedRows(rows);
  if (sorted < rows - rows / MOST_UNSORTED) sorted = 0;
  const entries = sortedEntries(sorted, rows);
  let place = 0;
  let taken = 0;
  for (let index = 0; index < rows - sorted; index++) {
    const row = load<i32>(entries + <usize>index * ENTRY_BYTES, ROW);
    for (const end = firstAbove(row, taken, sorted); taken < end; taken++) setIntAt(order, place++, taken);
    setIntAt(order, place++, row);
  }
  for (; taken < sorted; taken++) setIntAt(order, place++, taken);
  return order;
}

/**
 * Fills `kept` with the rows, ascending, that are among the first `count` in the order of their keys or tie with the
 * last of those. Returns how many they are. There must be at least `count` rows.
 */
export function leadingKeys(keys: usize, rows: i32, count: i32, kept: usize): i32 {
  readFrom(keys);
  // Rows often lie nearly in order, and few enter the heap if the better end comes first.
  const step = compareFrom(rows - 1, 0, 0) < 0 ? -1 : 1;
  const heap = scratch((<usize>count) << 2);
  let row = step > 0 ? 0 : rows - 1;
  for (let place = 0; place < count; place++, row += step) setIntAt(heap, place, row);
  for (let place = count >> 1; place-- > 0; ) sink(heap, count, place, intAt(heap, place));
  // The first digit rules out nearly every row.
  for (let bound = digitOf(intAt(heap, 0), 0); <u32>row < <u32>rows; row += step) {
    if (digitOf(row, 0) > bound || compareFrom(row, intAt(heap, 0), 0) >= 0) continue;
    sink(heap, count, 0, row);
    bound = digitOf(intAt(heap, 0), 0);
  }
  const last = intAt(heap, 0);
  const bound = digitOf(last, 0);
  let found = 0;
  for (row = 0; row < rows; row++) {
    if (digitOf(row, 0) <= bound && compareFrom(row, last, 0) <= 0) setIntAt(kept, found++, row);
  }
  return found;
}

/** Puts the row at this place or below it, in a heap that has the greatest key on top. */
function sink(heap: usize, count: i32, place: i32, row: i32): void {
  for (let child = 2 * place + 1; child < count; child = 2 * place + 1) {
    if (child + 1 < count && compareFrom(intAt(heap, child + 1), intAt(heap, child), 0) > 0) child++;
    if (compareFrom(intAt(heap, child), row, 0) <= 0) break;
    setIntAt(heap, place, intAt(heap, child));
    place = child;
  }
  setIntAt(heap, place, row);
}

/**
 * Fills `starts` with each place whose key is not that of the place before, and returns how many there are.
 * `order` has the row at each place, or is 0 if the rows lie in order.
 */
export function findRunStarts(keys: usize, order: usize, rows: i32, starts: usize): i32 {
  readFrom(keys);
  let count = 0;
  for (let place = 0, before = 0; place < rows; place++) {
    if (order !== 0 && place % BLOCK_ROWS === 0) prefetchKeys(order, place, min(rows, place + BLOCK_ROWS));
    const row = order === 0 ? place : intAt(order, place);
    setIntAt(starts, count, place);
    count += <i32>(place === 0) | <i32>differ(before, row);
    before = row;
  }
  return count;
}

/** Whether neighbours differ is hard to predict, so for short keys it takes no branch. */
// @inline
function differ(a: i32, b: i32): bool {
  const first = keyBytes + <usize>intAt(keyOffsets, a);
  const second = keyBytes + <usize>intAt(keyOffsets, b);
  const length = lengthOf(a);
  let unequal = 0;
  for (let depth = 0; <i32>(depth < length) & <i32>(unequal === 0); depth += 16) {
    const bytes = i8x16.ne(v128.load(first + <usize>depth), v128.load(second + <usize>depth));
    unequal = i8x16.bitmask(bytes) & ((1 << min(length - depth, 16)) - 1);
  }
  return unequal !== 0;
}

/** Loads the keys at these places, so that their cache misses overlap. */
function prefetchKeys(order: usize, first: i32, end: i32): void {
  let loaded = 0;
  for (let place = first; place < end; place++) loaded ^= intAt(keyOffsets, intAt(order, place));
  for (let place = first; place < end; place++) loaded ^= <i32>digitOf(intAt(order, place), 0);
  keepAlive(loaded);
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
// @inline
function compareFrom(a: i32, b: i32, depth: i32): i32 {
  for (const length = lengthOf(a); depth < length; depth += DIGIT_BYTES) {
    const left = digitOf(a, depth);
    const right = digitOf(b, depth);
    if (left !== right) return left < right ? -1 : 1;
  }
  return 0;
}

/** How many of the first rows are in order. */
function sortedRows(rows: i32): i32 {
  for (let row = 1; row < rows; row++) if (compareFrom(row - 1, row, 0) > 0) return row;
  return rows;
}

/** The first of the sorted rows from `low` to `high` whose key is above that of `row`. It is sought near `low` first. */
// @inline
function firstAbove(row: i32, low: i32, high: i32): i32 {
  for (let reach = 1; low < high; reach <<= 1) {
    const probe = low + min(reach - 1, (high - low) >> 1);
    if (compareFrom(probe, row, 0) <= 0) low = probe + 1;
    else high = probe;
    reach = min(reach, high);
  }
  return low;
}

function sortedEntries(firstRow: i32, endRow: i32): usize {
  const count = endRow - firstRow;
  if (count === 0) return 0;
  const bytes = <usize>min<u64>(<u64>count * ENTRY_BYTES, u32.MAX_VALUE);
  const entries = scratch(bytes);
  // Only as much of it is touched as the largest range after the first split needs.
  const spare = scratch(bytes);
  const buckets = scratch(4 << MAX_RADIX_BITS);
  const bottom = scratch((<usize>count / SHORT_RANGE + 1) * RANGE_BYTES);
  waiting = bottom;
  if (firstRow === 0) {
    splitRows(endRow, entries, buckets);
  } else {
    for (let index = 0; index < count; index++) store<i32>(entries + <usize>index * ENTRY_BYTES, firstRow + index, ROW);
    readDigits(entries, entries + bytes, 0);
    schedule(entries, entries + bytes, 0);
  }
  while (waiting > bottom) {
    waiting -= RANGE_BYTES;
    split(load<usize>(waiting, FIRST), load<usize>(waiting, END), load<i32>(waiting, DEPTH), spare, buckets);
  }
  return entries;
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
