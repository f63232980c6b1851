/** Between columns and vectors, and from vector to vector. */
import {
  copyWithSlack,
  newColumn,
  offsetsOf,
  Physical,
  physicalOf,
  setIntAt,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { gather, gatherBytes, gatherValidity } from "../columns/gather";
import { scratch } from "../columns/memory";
import { countRows, everyRow, has, noRows, rowCount, rowsInBoth, rowsInEither } from "./rows";
import {
  baseOf,
  bitsVector,
  cellAt,
  dataOf,
  endAt,
  highAt,
  longAt,
  newText,
  newVector,
  OFFSETS_STRIDE,
  setEnd,
  startAt,
  strideOf,
  VectorType,
  validRowsOf,
  vectorOf,
  vectorTypeOf,
  vectorWithRoom,
} from "./vector";

export function vectorOfColumn(column: usize, vectorType: i32): usize {
  const valid = validityOf(column) === 0 ? everyRow : rowsInBoth(everyRow, validityOf(column));
  return widen(column, vectorType, valid, rowCount);
}

/** The column has a value for each of `rows`, in order. The others are NULL. */
export function vectorOfRows(column: usize, vectorType: i32, rows: usize): usize {
  const places = scratch((<usize>rowCount) << 2);
  for (let row = 0, place = 0; row < rowCount; row++) setIntAt(places, row, has(rows, row) ? place++ : -1);
  return vectorOfColumn(gather(column, places, rowCount), vectorType);
}

/** A column of `count` values that are not NULL, whatever the batch's length. Not for Bits. */
export function vectorOfList(column: usize, vectorType: i32, count: i32): usize {
  return widen(column, vectorType, everyRow, count);
}

/** A column's one value, which is not NULL, on every row. */
export function vectorOfConstant(column: usize, vectorType: i32): usize {
  if (vectorType === VectorType.Bits)
    return bitsVector(everyRow, load<u8>(valuesOf(column)) === 0 ? noRows() : everyRow);
  const one = widen(column, vectorType, everyRow, 1);
  if (vectorType === VectorType.Wide && highAt(one, 0) === longAt(one, 0) >> 63) return vectorOfLong(longAt(one, 0));
  if (vectorType === VectorType.Long || vectorType === VectorType.Double) store<i64>(dataOf(one), longAt(one, 0), 8);
  return vectorOf(vectorType, everyRow, dataOf(one), 0, baseOf(one));
}

export function vectorOfLong(value: i64): usize {
  const values = scratch(16);
  v128.store(values, i64x2.splat(value));
  return vectorOf(VectorType.Long, everyRow, values, 0, 0);
}

export function vectorOfNulls(vectorType: i32): usize {
  return vectorOf(vectorType, noRows(), vectorType === VectorType.Bits ? noRows() : scratch(16), 0, 0);
}

function widen(column: usize, vectorType: i32, valid: usize, count: i32): usize {
  const physical = physicalOf(column);
  const source = valuesOf(column);
  if (vectorType === VectorType.Text) return vectorOf(vectorType, valid, offsetsOf(column), OFFSETS_STRIDE, source);
  if (widthOf(physical) >= 8) return vectorOf(vectorType, valid, source, <usize>widthOf(physical), 0);
  if (vectorType === VectorType.Bits) {
    const bits = noRows();
    for (let at: usize = 0; at < <usize>count; at += 16) {
      store<u16>(bits + (at >> 3), i8x16.bitmask(i8x16.ne(v128.load(source + at), i8x16.splat(0))));
    }
    return bitsVector(valid, bits);
  }
  const vector = vectorWithRoom(vectorType, valid, count);
  const target = dataOf(vector);
  for (let row: usize = 0; row < <usize>count; row += 2) {
    let pair: v128;
    if (physical === Physical.I32) pair = v128.load32x2_s(source + (row << 2));
    else if (physical === Physical.F32) pair = f64x2.promote_low_f32x4(v128.load64_zero(source + (row << 2)));
    else if (physical === Physical.I16) pair = i64x2.extend_low_i32x4_s(v128.load16x4_s(source + (row << 1)));
    else pair = i64x2.extend_low_i32x4_s(i32x4.extend_low_i16x8_s(v128.load8x8_s(source + row)));
    v128.store(target + (row << 3), pair);
  }
  return vector;
}

export function columnOfVector(vector: usize, physical: i32): usize {
  const valid = validRowsOf(vector);
  const validity: usize = countRows(valid) === rowCount ? 0 : valid;
  if (physical === Physical.Bytes) {
    const text = strideOf(vector) === OFFSETS_STRIDE ? vector : compact(vector);
    return newColumn(physical, validity, baseOf(text), dataOf(text));
  }
  const width = <usize>widthOf(physical);
  if (strideOf(vector) === width) return newColumn(physical, validity, dataOf(vector), 0);
  const values = scratch(<usize>rowCount * width);
  if (vectorTypeOf(vector) === VectorType.Bits) {
    for (let at: usize = 0; at < <usize>rowCount; at += 16)
      v128.store(values + at, bytesOfBits(load<u16>(dataOf(vector) + (at >> 3))));
  } else if (physical === Physical.F32) narrow<f64, f32>(values, vector);
  else if (width === 1) narrow<i64, i8>(values, vector);
  else if (width === 2) narrow<i64, i16>(values, vector);
  else if (width === 4) narrow<i64, i32>(values, vector);
  else if (width === 8) narrow<i64, i64>(values, vector);
  else for (let row = 0; row < rowCount; row++) v128.store(values + ((<usize>row) << 4), wideAt(vector, row));
  return newColumn(physical, validity, values, 0);
}

/** A byte of 0 or 1 for each bit. */
// @inline
function bytesOfBits(bits: u16): v128 {
  const spread = i8x16.swizzle(i16x8.splat(bits), i8x16(0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1));
  return i8x16.min_u(v128.and(spread, i64x2.splat(0x8040201008040201)), i8x16.splat(1));
}

/** A column of the `count` rows on a list. */
export function columnOfRows(vector: usize, physical: i32, rows: usize, count: i32): usize {
  if (physical !== Physical.Bytes) return gather(columnOfVector(vector, physical), rows, count);
  const validity = gatherValidity(validRowsOf(vector), rows, count);
  return gatherBytes(baseOf(vector), dataOf(vector), strideOf(vector), validity, rows, count);
}

// @inline
function wideAt(vector: usize, row: i32): v128 {
  return i64x2(longAt(vector, row), highAt(vector, row));
}

function narrow<From, To>(target: usize, vector: usize): void {
  const stride = strideOf(vector);
  const end = target + <usize>rowCount * sizeof<To>();
  for (let source = dataOf(vector); target < end; source += stride) {
    store<To>(target, <To>load<From>(source));
    target += sizeof<To>();
  }
}

export function totalBytes(live: usize, text: usize): u64 {
  let total: u64 = 0;
  for (let row = 0; row < rowCount; row++) if (has(live, row)) total += <u64>(endAt(text, row) - startAt(text, row));
  return total;
}

/** Copies a run of bytes to `target`, and returns where the copy ends. */
// @inline
export function append(target: usize, start: usize, end: usize): usize {
  copyWithSlack(target, start, end - start);
  return target + (end - start);
}

function compact(text: usize): usize {
  const live = validRowsOf(text);
  const result = newText(live, totalBytes(live, text));
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) end = append(end, startAt(text, row), endAt(text, row));
    setEnd(result, row, end);
  }
  return result;
}

/** A vector of NULLs, for `withRowsFrom` to fill. */
export function blankVector(vectorType: i32): usize {
  return vectorType === VectorType.Bits ? vectorOfNulls(vectorType) : newVector(vectorType, noRows());
}

/** Fills some blank rows of `target`, which this uses up, from a vector of the same type. */
export function withRowsFrom(target: usize, source: usize, rows: usize): usize {
  const vectorType = vectorTypeOf(target);
  const live = rowsInBoth(rows, validRowsOf(source));
  const valid = rowsInEither(validRowsOf(target), live);
  if (vectorType === VectorType.Bits)
    return bitsVector(valid, rowsInEither(dataOf(target), rowsInBoth(live, dataOf(source))));
  const targets = dataOf(target);
  const sources = dataOf(source);
  const stride = strideOf(source);
  // Both halves of a span become addresses. A number has no base.
  const bases = <u64>baseOf(source) * 0x1_0000_0001;
  for (let first = 0; first < rowCount; first += 64) {
    for (let word = load<u64>(live + <usize>(first >> 3)); word !== 0; word &= word - 1) {
      const row = first + <i32>ctz(word);
      if (vectorType === VectorType.Wide) v128.store(cellAt(target, row), wideAt(source, row));
      else store<u64>(targets + ((<usize>row) << 3), load<u64>(sources + <usize>row * stride) + bases);
    }
  }
  return vectorOf(vectorType, valid, dataOf(target), strideOf(target), 0);
}
