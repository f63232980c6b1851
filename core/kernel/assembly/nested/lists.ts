/** Functions that make an ARRAY or a MAP out of others. */
import { intAt, setIntAt } from "../columns/column";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { decline, has, rowCount } from "../expression/rows";
import { append } from "../expression/transfer";
import { endAt, longAt, setSpan, startAt } from "../expression/vector";
import {
  beginLists,
  countOf,
  entries,
  entryAt,
  findFirsts,
  firstEntry,
  firsts,
  keyShape,
  keyWidth,
  listEntries,
  order,
  sortEntries,
  spare,
  valueOf,
  valueWidth,
  writeEntries,
} from "./entries";
import { appendItem, BYTES, isNull, nextItem } from "./items";
import { compareItems, ENTRIES } from "./shapes";

/** The numbers are those in `expression/primitives/collections.ts`. */
const enum Side {
  Keys,
  Values,
  Both,
}

/** `parts` lists `count` vectors. */
export function concatenateLists(live: usize, parts: usize, count: i32): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let bytes: u64 = 0;
    let total = 0;
    for (let index = 0; index < count; index++) {
      const part = <usize>intAt(parts, index);
      bytes += endAt(part, row) - startAt(part, row);
      total += countOf(part, row);
    }
    let end = beginList(bytes, total);
    for (let index = 0; index < count; index++) {
      const part = <usize>intAt(parts, index);
      end = append(end, firstEntry(part, row), endAt(part, row));
    }
    endPiece(result, row, end);
  }
  return result;
}

/** Reserves a piece for a list whose entries take at most `bytes`, and returns where they start. */
// @inline
function beginList(bytes: u64, count: i32): usize {
  const start = reserve(bytes + ENTRIES);
  store<i32>(start, count);
  return start + ENTRIES;
}

/** Positions count from 1 or back from the end, 0 stands for 1, and both are included. */
export function sliceArrays(live: usize, arrays: usize, shape: usize, starts: usize, ends: usize): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = <i64>countOf(arrays, row);
    const first = max<i64>(positionIn(count, longAt(starts, row)), 1);
    const last = min<i64>(positionIn(count, longAt(ends, row)), count);
    let start = firstEntry(arrays, row);
    let end = start;
    for (let position: i64 = 1; position <= last; position++) {
      end = nextItem(end, keyWidth);
      if (position < first) start = end;
    }
    endPiece(result, row, append(beginList(end - start, <i32>max<i64>(last - first + 1, 0)), start, end));
  }
  return result;
}

// @inline
function positionIn(count: i64, position: i64): i64 {
  return position < 0 ? position + count + 1 : max<i64>(position, 1);
}

export function reverseArrays(live: usize, arrays: usize, shape: usize): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = listEntries(arrays, row);
    for (let place = 0; place < count; place++) setIntAt(order, place, count - 1 - place);
    writeEntries(result, arrays, row, count);
  }
  return result;
}

/** `ascending` and `nullsFirst` are sets of rows. */
export function sortArrays(live: usize, arrays: usize, shape: usize, ascending: usize, nullsFirst: usize): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = listEntries(arrays, row);
    let nulls = 0;
    for (let index = 0; index < count; index++) nulls += <i32>isNull(entryAt(index));
    const from = has(nullsFirst, row) ? nulls : 0;
    for (let index = 0, place = from, nullPlace = from === 0 ? count - nulls : 0; index < count; index++) {
      setIntAt(order, isNull(entryAt(index)) ? nullPlace++ : place++, index);
    }
    sortEntries(from, from + count - nulls, has(ascending, row) ? 1 : -1);
    writeEntries(result, arrays, row, count);
  }
  return result;
}

export function removeItems(live: usize, arrays: usize, shape: usize, items: usize): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let kept = 0;
    for (let index = 0, count = listEntries(arrays, row); index < count; index++) {
      if (compareItems(keyShape, entryAt(index), startAt(items, row)) !== 0) setIntAt(order, kept++, index);
    }
    writeEntries(result, arrays, row, kept);
  }
  return result;
}

/** Keeps one of each set of equal entries, in the place of the first. That is the first, or else the last. */
export function distinctEntries(live: usize, lists: usize, shape: usize, keepsFirst: bool): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = listEntries(lists, row);
    findFirsts(count);
    let kept = 0;
    for (let index = 0; index < count; index++) {
      if (intAt(firsts, index) === index) setIntAt(order, kept++, index);
      else if (!keepsFirst) setIntAt(entries, intAt(firsts, index), intAt(entries, index));
    }
    if (kept === count) setSpan(result, row, startAt(lists, row), endAt(lists, row));
    else writeEntries(result, lists, row, kept);
  }
  return result;
}

/** The distinct elements among the first `counts` of each array that occur in its rest too, or else that do not. */
export function sharedElements(live: usize, arrays: usize, shape: usize, counts: usize, wantsShared: bool): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = listEntries(arrays, row);
    const own = <i32>longAt(counts, row);
    findFirsts(count);
    for (let index = 0; index < count; index++) setIntAt(spare, intAt(firsts, index), <i32>(index >= own));
    let kept = 0;
    for (let index = 0; index < own; index++) {
      if (intAt(firsts, index) === index && intAt(spare, index) === <i32>wantsShared) setIntAt(order, kept++, index);
    }
    writeEntries(result, arrays, row, kept);
  }
  return result;
}

/** An array of the keys of each map, of its values, or of ROWs of both. */
export function sidesOfMaps(live: usize, maps: usize, shape: usize, side: i32): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = countOf(maps, row);
    const end = endAt(maps, row);
    let key = firstEntry(maps, row);
    let target = beginList(<u64>(end - key) + <u64>count * BYTES, count);
    while (key < end) {
      const value = valueOf(key);
      const next = nextItem(value, valueWidth);
      if (side === Side.Both) target = appendItem(target, key, next);
      else target = side === Side.Keys ? append(target, key, value) : append(target, value, next);
      key = next;
    }
    endPiece(result, row, target);
  }
  return result;
}

/** Maps of the given shape, whose keys may repeat. It declines arrays of different lengths. */
export function zipArrays(live: usize, keys: usize, values: usize, shape: usize): usize {
  beginLists(shape);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    if (countOf(keys, row) !== countOf(values, row)) {
      decline(live, row);
      continue;
    }
    const end = endAt(keys, row);
    let key = firstEntry(keys, row);
    let value = firstEntry(values, row);
    let target = beginList(<u64>(end - key) + (endAt(values, row) - value), countOf(keys, row));
    for (; key < end; key = nextItem(key, keyWidth), value = nextItem(value, valueWidth)) {
      target = append(append(target, key, nextItem(key, keyWidth)), value, nextItem(value, valueWidth));
    }
    endPiece(result, row, target);
  }
  return result;
}
