/** Java's hash code of a string, and the order that it gives the entries of a HashMap. */
import { intAt, setIntAt } from "../columns/column";
import { findBytes } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { decline, has, rowCount } from "../expression/rows";
import { endAt, newVector, setLong, startAt, VectorType } from "../expression/vector";
import { countMatches } from "../text/build";
import { codePointAt, nextCharacter } from "../text/characters";
import { beginLists, countOf, entryAt, listEntries, order, spare, writeEntries } from "./entries";
import { appendItem, BYTES, nextItem } from "./items";
import { ENTRIES } from "./shapes";

/** The entries are ordered by insertion. */
const MOST_PAIRS: u32 = 256;

function javaHash(at: usize, end: usize): i32 {
  let hash = 0;
  while (at < end) {
    const next = nextCharacter(at, end);
    const code = <i32>codePointAt(at, next);
    hash = code > 0xffff ? 31 * (31 * hash + 0xd7c0 + (code >> 10)) + 0xdc00 + (code & 0x3ff) : 31 * hash + code;
    at = next;
  }
  return hash;
}

/** The absolute values, as Flink's HASH_CODE gives them. */
export function hashCodes(live: usize, text: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) setLong(result, row, abs<i32>(javaHash(startAt(text, row), endAt(text, row))));
  }
  return result;
}

/** Maps whose keys may repeat, by separators that are not empty. Empty pairs at the end are dropped. */
export function splitPairs(live: usize, text: usize, pairSeparators: usize, keySeparators: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const comma = startAt(pairSeparators, row);
    const commaLength = endAt(pairSeparators, row) - comma;
    const equals = startAt(keySeparators, row);
    const equalsLength = endAt(keySeparators, row) - equals;
    const end = endAt(text, row);
    let start = startAt(text, row);
    const pairs = countMatches(start, end, comma, commaLength) + 1;
    if (pairs > MOST_PAIRS) {
      decline(live, row);
      continue;
    }
    const map = reserve(<u64>(end - start) + 2 * BYTES * pairs + ENTRIES);
    let mapEnd = map + ENTRIES;
    store<i32>(map, 0);
    for (let count = 1, target = mapEnd; start < end; count++) {
      const pairEnd = findBytes(start, end, comma, commaLength);
      const keyEnd = findBytes(start, pairEnd, equals, equalsLength);
      target = appendItem(target, start, keyEnd);
      if (keyEnd < pairEnd) target = appendItem(target, keyEnd + equalsLength, pairEnd);
      else store<u8>(target++, 0);
      if (pairEnd > start) {
        store<i32>(map, count);
        mapEnd = target;
      }
      start = pairEnd + commaLength;
    }
    endPiece(result, row, mapEnd);
  }
  return result;
}

/** Orders each map by bucket, in a HashMap that was made for as many entries as `sizes` has. */
export function orderByBuckets(live: usize, maps: usize, shape: usize, sizes: usize): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = listEntries(maps, row);
    // A HashMap is at most three quarters full.
    const mask = -1 >>> clz((4 * countOf(sizes, row) + 2) / 3 - 1);
    for (let index = 0; index < count; index++) {
      const hash = javaHash(entryAt(index) + BYTES, nextItem(entryAt(index), 0));
      const bucket = (hash ^ (hash >>> 16)) & mask;
      setIntAt(spare, index, bucket);
      let place = index;
      for (; place > 0 && intAt(spare, intAt(order, place - 1)) > bucket; place--)
        setIntAt(order, place, intAt(order, place - 1));
      setIntAt(order, place, index);
    }
    writeEntries(result, maps, row, count);
  }
  return result;
}
