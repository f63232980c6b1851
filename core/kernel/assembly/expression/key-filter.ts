/**
 * A key filter tells which values may be among a join's keys. Keys that lie close together have a bit each, and the
 * filter is exact. Others set four bits of one word, chosen by a hash, and a few other values pass too.
 *
 *   least key:i64 | greatest key:i64 | word count:u32 | is exact:u32 | words:u64...
 *
 * A Wide key goes by its lower half, and a Text by its hash.
 */
import { absorb, mix } from "../columns/digest";
import { zeroedScratch } from "../columns/memory";
import { countRows, has, noRows, rowCount } from "./rows";
import { bitsVector, dataOf, endAt, longAt, startAt, strideOf, VectorType, validRowsOf, vectorTypeOf } from "./vector";

const LEAST: usize = 0;
const GREATEST: usize = 8;
const WORD_COUNT: usize = 16;
const IS_EXACT: usize = 20;
const WORDS: usize = 24;

/** The filter is copied for each batch that it tests, so it stays small. */
const MOST_WORDS: u64 = 1 << 18;
const KEYS_PER_HASHED_WORD: u64 = 2;
/** An exact filter may be a few times the size of the other kind, and this many words more. */
const EXACT_WORDS_PER_KEY: u64 = 2;
const FREE_EXACT_WORDS: u64 = 1 << 13;

// @inline
function keyAt(vector: usize, row: i32): i64 {
  if (vectorTypeOf(vector) !== VectorType.Text) return longAt(vector, row);
  return <i64>absorb(0, startAt(vector, row), <i32>(endAt(vector, row) - startAt(vector, row)));
}

// @inline
function hashedWord(words: usize, wordCount: u64, hash: u64): usize {
  return words + ((<usize>(((hash >> 32) * wordCount) >> 32)) << 3);
}

/** A shift takes only the low six bits of its count. */
// @inline
function hashedBits(hash: u64): u64 {
  const one: u64 = 1;
  return (one << hash) | (one << (hash >> 6)) | (one << (hash >> 12)) | (one << (hash >> 18));
}

/** Of the vector's values that are not NULL, of which there is at least one. */
export function newKeyFilter(keys: usize): usize {
  const valid = validRowsOf(keys);
  let least = i64.MAX_VALUE;
  let greatest = i64.MIN_VALUE;
  for (let row = 0; row < rowCount; row++) {
    if (!has(valid, row)) continue;
    const key = keyAt(keys, row);
    least = min(least, key);
    greatest = max(greatest, key);
  }
  const count = <u64>countRows(valid);
  const exactWords = (<u64>(greatest - least) >> 6) + 1;
  const isExact = exactWords <= min(MOST_WORDS, FREE_EXACT_WORDS + count * EXACT_WORDS_PER_KEY);
  const wordCount = isExact ? exactWords : min(MOST_WORDS, count / KEYS_PER_HASHED_WORD + 1);
  const filter = zeroedScratch(WORDS + ((<usize>wordCount) << 3));
  store<i64>(filter, least, LEAST);
  store<i64>(filter, greatest, GREATEST);
  store<u32>(filter, <u32>wordCount, WORD_COUNT);
  store<u32>(filter, <u32>isExact, IS_EXACT);
  for (let row = 0; row < rowCount; row++) {
    if (!has(valid, row)) continue;
    const place = <u64>(keyAt(keys, row) - least);
    const word = isExact
      ? filter + WORDS + ((<usize>(place >> 6)) << 3)
      : hashedWord(filter + WORDS, wordCount, mix(place));
    store<u64>(word, load<u64>(word) | (isExact ? (<u64>1) << place : hashedBits(mix(place))));
  }
  return filter;
}

export function keyFilterBytes(filter: usize): usize {
  return WORDS + ((<usize>load<u32>(filter, WORD_COUNT)) << 3);
}

// @inline
function exactBit(words: usize, span: u64, place: u64): u64 {
  return (load<u64>(words + ((<usize>(min(place, span) >> 6)) << 3)) >> place) & <u64>(place <= span);
}

/** `filters` is a constant, whose bytes are the filter. */
export function mayBeKeys(live: usize, values: usize, filters: usize): usize {
  const filter = startAt(filters, 0);
  const least = load<i64>(filter, LEAST);
  const span = <u64>(load<i64>(filter, GREATEST) - least);
  const wordCount = <u64>load<u32>(filter, WORD_COUNT);
  const isExact = load<u32>(filter, IS_EXACT) !== 0;
  const isText = vectorTypeOf(values) === VectorType.Text;
  const cells = dataOf(values);
  const stride = strideOf(values);
  const words = filter + WORDS;
  const trueRows = noRows();
  for (let first = 0; first < rowCount; first += 64) {
    let passed: u64 = 0;
    const liveRows = load<u64>(live + <usize>(first >> 3));
    // The usual case has a loop with no branch.
    const isPlain = isExact && !isText && liveRows === u64.MAX_VALUE;
    for (let bit: u64 = 0, at = cells + <usize>first * stride; isPlain && bit < 64; bit++, at += stride) {
      passed |= exactBit(words, span, <u64>(load<i64>(at) - least)) << bit;
    }
    for (let rows = isPlain ? 0 : liveRows; rows !== 0; rows &= rows - 1) {
      const place = <u64>(keyAt(values, first + <i32>ctz(rows)) - least);
      const hash = mix(place);
      const passes = isExact
        ? exactBit(words, span, place)
        : <u64>((hashedBits(hash) & ~load<u64>(hashedWord(words, wordCount, hash))) === 0);
      passed |= passes << ctz(rows);
    }
    store<u64>(trueRows + <usize>(first >> 3), passed);
  }
  return bitsVector(live, trueRows);
}
