/**
 * The items that ROWs, ARRAYs and MAPs are made of, as `batch/value-codec.ts` encodes them. A Text vector can hold an
 * item for each row. A width is that of the item's type, or 0 if it varies.
 *
 *   item:  0:u8 (NULL)  |  1:u8 value of fixed width  |  1:u8 length:u32 bytes
 */
import { setNull, withOneNaN } from "../columns/column";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { addIf, has, noRows, rowCount } from "../expression/rows";
import { append } from "../expression/transfer";
import {
  bitsVector,
  cellAt,
  dataOf,
  endAt,
  highAt,
  longAt,
  newVector,
  setSpan,
  startAt,
  VectorType,
  validRowsOf,
  vectorTypeOf,
} from "../expression/vector";

export const VALUE: usize = 1;
export const BYTES: usize = 5;
const WIDEST_VALUE: u64 = 16;

// @inline
export function isNull(item: usize): bool {
  return load<u8>(item) === 0;
}

// @inline
export function lengthOf(item: usize): usize {
  return load<usize>(item, VALUE);
}

// @inline
export function nextItem(item: usize, width: usize): usize {
  if (isNull(item)) return item + VALUE;
  return width === 0 ? item + BYTES + lengthOf(item) : item + VALUE + width;
}

/** Writes an item of varying width, and returns where it ends. */
// @inline
export function appendItem(target: usize, start: usize, end: usize): usize {
  store<u8>(target, 1);
  store<usize>(target, end - start, VALUE);
  return append(target + BYTES, start, end);
}

// @inline
export function setFloating(item: usize, value: f64, width: usize): void {
  if (width === 4) store<f32>(item, <f32>withOneNaN(value), VALUE);
  else store<f64>(item, withOneNaN(value), VALUE);
}

/** A NULL becomes an item too. */
export function itemsOfValues(live: usize, values: usize, width: usize): usize {
  const vectorType = vectorTypeOf(values);
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const isValid = has(validRowsOf(values), row);
    if (isValid && width === 0) {
      const start = startAt(values, row);
      const end = endAt(values, row);
      endPiece(result, row, appendItem(reserve(<u64>(end - start) + BYTES), start, end));
      continue;
    }
    const item = reserve(VALUE + WIDEST_VALUE);
    store<bool>(item, isValid);
    if (vectorType === VectorType.Bits) store<bool>(item, has(dataOf(values), row), VALUE);
    else if (vectorType === VectorType.Double) setFloating(item, load<f64>(cellAt(values, row)), width);
    else v128.store(item, i64x2(longAt(values, row), highAt(values, row)), VALUE);
    endPiece(result, row, item + VALUE + (isValid ? width : 0));
  }
  return result;
}

export function newValues(vectorType: i32, live: usize): usize {
  return vectorType === VectorType.Bits ? bitsVector(live, noRows()) : newVector(vectorType, live);
}

/** Gives one row of a vector from `newValues` the value of an item. */
// @inline
export function setValue(values: usize, row: i32, item: usize, width: usize): void {
  const vectorType = vectorTypeOf(values);
  const cell = cellAt(values, row);
  if (isNull(item)) setNull(validRowsOf(values), row);
  else if (width === 8) store<u64>(cell, load<u64>(item, VALUE));
  else if (vectorType === VectorType.Text) setSpan(values, row, item + BYTES, item + BYTES + lengthOf(item));
  else if (vectorType === VectorType.Bits) addIf(dataOf(values), row, load<u8>(item, VALUE) !== 0);
  else if (vectorType === VectorType.Wide) v128.store(cell, v128.load(item, VALUE));
  else if (vectorType === VectorType.Double) store<f64>(cell, <f64>load<f32>(item, VALUE));
  else store<i64>(cell, integerOf(item, width));
}

/** Of up to 8 bytes. */
// @inline
export function integerOf(item: usize, width: usize): i64 {
  const unusedBits = 64 - 8 * <i64>width;
  return (load<i64>(item, VALUE) << unusedBits) >> unusedBits;
}

/** Field `index` of each ROW. `widths` lists those of all the fields. */
export function fieldOfRows(live: usize, rows: usize, widths: usize, index: i32, vectorType: i32): usize {
  const result = newValues(vectorType, live);
  const wanted = widths + ((<usize>index) << 2);
  const width = load<usize>(wanted);
  const count = rowCount;
  for (let first = 0; first < count; first += 64) {
    for (let word = load<u64>(live + <usize>(first >> 3)); word !== 0; word &= word - 1) {
      const row = first + <i32>ctz(word);
      let item = startAt(rows, row);
      for (let skipped = widths; skipped < wanted; skipped += 4) item = nextItem(item, load<usize>(skipped));
      setValue(result, row, item, width);
    }
  }
  return result;
}
