/** Functions that find one thing in an ARRAY or a MAP. Positions count from 1. */
import { setNull } from "../columns/column";
import { has, rowCount } from "../expression/rows";
import { endAt, longAt, newVector, setLong, startAt, VectorType } from "../expression/vector";
import { beginLists, countOf, firstEntry, keyShape, keyWidth, nextEntry, valueOf, valueWidth } from "./entries";
import { isNull, newValues, nextItem, setValue } from "./items";
import { compareItems } from "./shapes";

export function countEntries(live: usize, lists: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) if (has(live, row)) setLong(result, row, countOf(lists, row));
  return result;
}

/** The element, or the map's value, at each position; NULL if there is none. */
export function valuesAtPositions(live: usize, lists: usize, shape: usize, positions: usize, vectorType: i32): usize {
  beginLists(shape);
  const result = newValues(vectorType, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let position = longAt(positions, row);
    if (position < 1 || position > countOf(lists, row)) {
      setNull(live, row);
      continue;
    }
    let entry = firstEntry(lists, row);
    while (--position > 0) entry = nextEntry(entry);
    setValue(result, row, valueOf(entry), valueWidth);
  }
  return result;
}

/** Where each item first occurs among the elements or the keys, or 0. */
export function positionsOfItems(live: usize, lists: usize, shape: usize, items: usize): usize {
  beginLists(shape);
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const item = startAt(items, row);
    const end = endAt(lists, row);
    let entry = firstEntry(lists, row);
    let position = 1;
    for (; entry < end && compareItems(keyShape, entry, item) !== 0; position++) entry = nextEntry(entry);
    setLong(result, row, entry < end ? position : 0);
  }
  return result;
}

/** The greatest element that is not NULL for a sign of 1, and the least for -1. */
export function extremeElements(live: usize, arrays: usize, shape: usize, sign: i32, vectorType: i32): usize {
  beginLists(shape);
  const result = newValues(vectorType, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let best: usize = 0;
    for (let item = firstEntry(arrays, row), end = endAt(arrays, row); item < end; item = nextItem(item, keyWidth)) {
      if (!isNull(item) && (best === 0 || sign * compareItems(keyShape, item, best) > 0)) best = item;
    }
    if (best === 0) setNull(live, row);
    else setValue(result, row, best, keyWidth);
  }
  return result;
}
