/**
 * Takes one leaf out of a nested column, as Parquet stores it: its values, and two levels for each value, NULL or empty
 * list on the way to it. A path has a step for each ROW, ARRAY or MAP on that way. Each of those holds tuples of items.
 *
 *   step:  repeats:i32 | item may be NULL:i32 | which item:i32 | items in a tuple:i32 | width of each:i32...
 *   leaf:  column:u32 | values:i32 | levels:i32 | repetition levels:u32 | definition levels:u32
 */
import {
  copyWithSlack,
  intAt,
  isValid,
  newColumn,
  offsetsOf,
  setIntAt,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { scratch } from "../columns/memory";
import { BYTES, isNull, lengthOf, nextItem, VALUE } from "../nested/items";
import { newLongs, setLongAt } from "./integers";

const REPEATS: usize = 0;
const MAY_BE_NULL: usize = 4;
const ITEM: usize = 8;
const ITEMS: usize = 12;
const WIDTHS: usize = 16;

export const LEAF_COLUMN: usize = 0;
export const LEAF_VALUES: usize = 4;
export const LEAF_LEVELS: usize = 8;
export const REPETITIONS: usize = 12;
export const DEFINITIONS: usize = 16;
const LEAF_BYTES: usize = 20;

/** Of the call at hand. The first pass only counts, and has no arrays. */
let pathEnd: usize = 0;
let width: usize = 0;
let repetitions: usize = 0;
let definitions: usize = 0;
let values: usize = 0;
let offsets: usize = 0;
let levelCount: i32 = 0;
let valueCount: i32 = 0;
let valueBytes: usize = 0;
let hasForbiddenNull = false;

/** Returns 0 if an item is NULL that may not be. */
export function shredLeaf(
  column: usize,
  rows: usize,
  count: i32,
  isOptional: bool,
  path: usize,
  pathBytes: usize,
  physical: i32,
): usize {
  pathEnd = path + pathBytes;
  width = <usize>widthOf(physical);
  definitions = 0;
  hasForbiddenNull = false;
  walkRows(column, rows, count, isOptional, path);
  if (hasForbiddenNull) return 0;
  repetitions = newLongs(levelCount);
  definitions = newLongs(levelCount);
  values = scratch(valueBytes);
  offsets = width === 0 ? scratch((<usize>(valueCount + 1)) << 2) : 0;
  if (width === 0) setIntAt(offsets, 0, 0);
  walkRows(column, rows, count, isOptional, path);

  const leaf = scratch(LEAF_BYTES);
  store<usize>(leaf, newColumn(physical, 0, values, offsets), LEAF_COLUMN);
  store<i32>(leaf, valueCount, LEAF_VALUES);
  store<i32>(leaf, levelCount, LEAF_LEVELS);
  store<usize>(leaf, repetitions, REPETITIONS);
  store<usize>(leaf, definitions, DEFINITIONS);
  return leaf;
}

function walkRows(column: usize, rows: usize, count: i32, isOptional: bool, path: usize): void {
  levelCount = 0;
  valueCount = 0;
  valueBytes = 0;
  for (let index = 0; index < count; index++) {
    const row = intAt(rows, index);
    if (!isValid(validityOf(column), row)) addLevels(0, 0);
    else walk(valuesOf(column) + <usize>intAt(offsetsOf(column), row), path, 0, i32(isOptional), 0);
  }
}

/** Goes on from a nested value that is not NULL. `lists` is how many lists it lies in. */
function walk(start: usize, step: usize, repetition: i32, definition: i32, lists: i32): void {
  const repeats = load<i32>(step, REPEATS);
  const tuples = repeats ? load<i32>(start) : 1;
  const items = load<i32>(step, ITEMS);
  const wanted = load<i32>(step, ITEM);
  const next = step + WIDTHS + ((<usize>items) << 2);
  const ofTuple = definition + repeats;
  const ofItem = ofTuple + load<i32>(step, MAY_BE_NULL);
  if (tuples === 0) addLevels(repetition, definition);
  let item = repeats ? start + sizeof<u32>() : start;
  for (let tuple = 0; tuple < tuples; tuple++, repetition = lists + 1) {
    for (let at = 0; at < items; item = nextItem(item, <usize>intAt(step + WIDTHS, at++))) {
      if (at !== wanted) continue;
      if (isNull(item)) {
        if (ofItem === ofTuple) hasForbiddenNull = true;
        addLevels(repetition, ofTuple);
      } else if (next < pathEnd) {
        walk(item + BYTES, next, repetition, ofItem, lists + repeats);
      } else {
        addValue(item);
        addLevels(repetition, ofItem);
      }
      if (!repeats) return;
    }
  }
}

// @inline
function addLevels(repetition: i32, definition: i32): void {
  if (definitions !== 0) {
    setLongAt(repetitions, levelCount, repetition);
    setLongAt(definitions, levelCount, definition);
  }
  levelCount++;
}

// @inline
function addValue(item: usize): void {
  const bytes = width === 0 ? lengthOf(item) : width;
  if (definitions !== 0) {
    copyWithSlack(values + valueBytes, item + (width === 0 ? BYTES : VALUE), bytes);
    if (width === 0) setIntAt(offsets, valueCount + 1, <i32>(valueBytes + bytes));
  }
  valueBytes += bytes;
  valueCount++;
}
