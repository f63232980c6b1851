/**
 * An ARRAY or a MAP is a list of entries. An entry is an element, or a key and its value, and entries compare by their
 * first item. A function that rearranges them lists the addresses of one row's entries here, and then writes some out.
 *
 *   list:  count:u32 | entry...
 */
import { intAt, setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { endPiece, reserve } from "../expression/pieces";
import { append } from "../expression/transfer";
import { endAt, startAt } from "../expression/vector";
import { nextItem } from "./items";
import { compareItems, ENTRIES, nextShape, PARTS, widthOfShape } from "./shapes";

/** So few entries are faster to compare with each other than to merge. */
const FEW_ENTRIES = 12;

export let keyShape: usize = 0;
export let keyWidth: usize = 0;
let hasValues = false;
/** Of a map's values, or an array's elements. */
export let valueWidth: usize = 0;

/** Four arrays of i32 with room for `capacity` each. */
export let entries: usize = 0;
export let firsts: usize = 0;
export let order: usize = 0;
export let spare: usize = 0;
let capacity = 0;

/** Comes first in each primitive, with the shape of its lists. */
export function beginLists(shape: usize): void {
  keyShape = shape + PARTS;
  keyWidth = widthOfShape(keyShape);
  hasValues = nextShape(keyShape) < nextShape(shape);
  valueWidth = hasValues ? widthOfShape(nextShape(keyShape)) : keyWidth;
  capacity = 0;
}

// @inline
export function countOf(lists: usize, row: i32): i32 {
  return load<i32>(startAt(lists, row));
}

// @inline
export function firstEntry(lists: usize, row: i32): usize {
  return startAt(lists, row) + ENTRIES;
}

// @inline
export function valueOf(entry: usize): usize {
  return hasValues ? nextItem(entry, keyWidth) : entry;
}

// @inline
export function nextEntry(entry: usize): usize {
  return nextItem(valueOf(entry), valueWidth);
}

// @inline
export function entryAt(index: i32): usize {
  return <usize>intAt(entries, index);
}

/** Fills `entries` with those of a row's list, and `order` with their indices. Returns their count. */
export function listEntries(lists: usize, row: i32): i32 {
  const count = countOf(lists, row);
  if (count > capacity) {
    capacity = max(count, 2 * capacity);
    const bytes = (<usize>capacity) << 2;
    entries = scratch(bytes);
    firsts = scratch(bytes);
    order = scratch(bytes);
    spare = scratch(bytes);
  }
  for (let index = 0, entry = firstEntry(lists, row); index < count; index++, entry = nextEntry(entry)) {
    setIntAt(entries, index, <i32>entry);
    setIntAt(order, index, index);
  }
  return count;
}

/** Writes the entries that the first `count` indices of `order` name, which are some of the row's own. */
export function writeEntries(result: usize, lists: usize, row: i32, count: i32): void {
  let end = reserve(endAt(lists, row) - startAt(lists, row));
  store<i32>(end, count);
  end += ENTRIES;
  for (let place = 0; place < count; place++) {
    const entry = entryAt(intAt(order, place));
    end = append(end, entry, nextEntry(entry));
  }
  endPiece(result, row, end);
}

// @inline
function compareEntries(a: i32, b: i32): i32 {
  return compareItems(keyShape, entryAt(a), entryAt(b));
}

/** Sorts a range of `order`, ascending for a sign of 1 and descending for -1. Equal entries keep their order. */
export function sortEntries(from: i32, until: i32, sign: i32): void {
  if (until - from <= FEW_ENTRIES) {
    for (let next = from + 1; next < until; next++) {
      const index = intAt(order, next);
      let place = next;
      for (; place > from && sign * compareEntries(intAt(order, place - 1), index) > 0; place--) {
        setIntAt(order, place, intAt(order, place - 1));
      }
      setIntAt(order, place, index);
    }
    return;
  }
  const middle = (from + until) >> 1;
  sortEntries(from, middle, sign);
  sortEntries(middle, until, sign);
  for (let place = from; place < middle; place++) setIntAt(spare, place, intAt(order, place));
  for (let place = from, left = from, right = middle; left < middle; place++) {
    const takesRight = right < until && sign * compareEntries(intAt(spare, left), intAt(order, right)) > 0;
    setIntAt(order, place, takesRight ? intAt(order, right++) : intAt(spare, left++));
  }
}

/** Fills `firsts` with the index of the first entry that equals each. It uses `order` up. */
export function findFirsts(count: i32): void {
  if (count <= FEW_ENTRIES) {
    for (let index = 0; index < count; index++) {
      let first = 0;
      while (first < index && compareEntries(first, index) !== 0) first++;
      setIntAt(firsts, index, first);
    }
    return;
  }
  sortEntries(0, count, 1);
  for (let place = 0, first = intAt(order, 0); place < count; place++) {
    const index = intAt(order, place);
    if (compareEntries(first, index) !== 0) first = index;
    setIntAt(firsts, index, first);
  }
}
