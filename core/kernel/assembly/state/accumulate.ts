/**
 * Aggregates that live in their group's slot. Each call folds a column into one field, or into that field and
 * the next, of the slots that the rows belong to. The slots are already listed as changed, by their counts.
 * Rows that all belong to one slot are folded in registers first, since each would wait for the write before it.
 */
import {
  countValid,
  isValid,
  newColumn,
  newValidity,
  Physical,
  physicalOf,
  setIntAt,
  setNull,
  validityOf,
  valuesOf,
} from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { CELL, COUNT, cellOf, fieldAt, isOneSlot, isPresent, knownSlotAt, MASK, PRESENCE, setBits } from "./layout";
import { weightAt } from "./rows";
import { append, newList, noteChange } from "./slots";

// @inline
export function setPresent(slot: usize, field: usize): void {
  setBits(slot + load<usize>(field, PRESENCE), load<u8>(field, MASK));
}

/** Adds one to the count of each row's slot. */
export function incrementCounts(table: usize, ids: usize, rows: i32): void {
  const step = isOneSlot(ids, rows) ? rows : 1;
  for (let i = 0; i < rows; i += step) {
    const slot = knownSlotAt(ids, i);
    store<i64>(slot, load<i64>(slot, COUNT) + <i64>step, COUNT);
    noteChange(table, slot);
  }
}

/** Counts the rows that are set in `validity`. */
export function countValues(table: usize, number: i32, validity: usize, ids: usize, weights: usize, rows: i32): void {
  const field = fieldAt(table, number);
  const cell = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  const mask = load<u8>(field, MASK);
  const step = weights === 0 && isOneSlot(ids, rows) ? rows : 1;
  for (let i = 0; i < rows; i += step) {
    // A NULL adds 0, which costs less than a branch that cannot be predicted.
    const added = step > 1 ? countValid(validity, rows) : weightAt(weights, i) * i32(isValid(validity, i));
    const slot = knownSlotAt(ids, i);
    const before = load<i64>(slot + cell);
    store<i64>(slot + cell, max<i64>(before + <i64>added, 0));
    if (before === 0) setBits(slot + presence, mask);
  }
}

/**
 * Integers wrap in a field of their own type. If any does, the result is an i32 for each row: how often it took its sum
 * past the top of the type, or if negative past the bottom. Otherwise the result is 0.
 * Floats are rounded into a DOUBLE, so they cannot be taken out again.
 */
export function sumValues(table: usize, number: i32, column: usize, ids: usize, weights: usize, rows: i32): usize {
  const field = fieldAt(table, number);
  const physical = physicalOf(column);
  if (physical === Physical.I64) return sum<i64, i64>(field, column, ids, weights, rows);
  if (physical === Physical.I32) return sum<i32, i32>(field, column, ids, weights, rows);
  if (physical === Physical.F64) return sum<f64, f64>(field, column, ids, weights, rows);
  if (physical === Physical.F32) return sum<f32, f64>(field, column, ids, weights, rows);
  if (physical === Physical.I16) return sum<i16, i16>(field, column, ids, weights, rows);
  return sum<i8, i8>(field, column, ids, weights, rows);
}

/** The constant arguments make a copy of the loop that has no branches but the one for a carry. */
function sum<T, Sum>(field: usize, column: usize, ids: usize, weights: usize, rows: i32): usize {
  if (weights === 0 && isOneSlot(ids, rows)) {
    const slot = knownSlotAt(ids, 0);
    const isAdded =
      validityOf(column) === 0
        ? sumIntoSlot<T, Sum>(field, 0, valuesOf(column), slot, rows)
        : sumIntoSlot<T, Sum>(field, validityOf(column), valuesOf(column), slot, rows);
    if (isAdded) return 0;
  }
  if ((validityOf(column) | weights) === 0) return sumLoop<T, Sum>(field, 0, valuesOf(column), ids, 0, rows);
  return sumLoop<T, Sum>(field, validityOf(column), valuesOf(column), ids, weights, rows);
}

/** Returns false, and changes nothing, if an integer wraps. */
// @inline
function sumIntoSlot<T, Sum>(field: usize, validity: usize, values: usize, slot: usize, rows: i32): bool {
  let total = load<Sum>(cellOf(slot, field));
  let wraps: i64 = 0;
  for (let i = 0; i < rows; i++) {
    const value = select<T>(load<T>(values + <usize>i * sizeof<T>()), <T>0, isValid(validity, i));
    const before = total;
    total = <Sum>(before + <Sum>value);
    if (isInteger<Sum>()) wraps |= wrapSign(<i64>before, <i64>value, <i64>total);
  }
  if (wraps < 0) return false;
  store<Sum>(cellOf(slot, field), total);
  if (countValid(validity, rows) > 0) setPresent(slot, field);
  return true;
}

/** Negative if the addition has wrapped, which is when the sum's sign differs from both of theirs. */
// @inline
function wrapSign(one: i64, other: i64, sum: i64): i64 {
  return (one ^ sum) & (other ^ sum);
}

// @inline
function sumLoop<T, Sum>(field: usize, validity: usize, values: usize, ids: usize, weights: usize, rows: i32): usize {
  const cell = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  const mask = load<u8>(field, MASK);
  let carries: usize = 0;
  for (let i = 0; i < rows; i++) {
    if (!isValid(validity, i)) continue;
    const slot = knownSlotAt(ids, i);
    const value = load<T>(values + <usize>i * sizeof<T>());
    const weight = weightAt(weights, i);
    const before = load<Sum>(slot + cell);
    const after = <Sum>(before + <Sum>value * <Sum>weight);
    store<Sum>(slot + cell, after);
    setBits(slot + presence, mask);
    if (isInteger<Sum>()) {
      if (weight === 1 && wrapSign(<i64>before, <i64>value, <i64>after) >= 0) continue;
      // Doubles are off by far less than one turn of the type.
      const turn = <f64>((<u64>1) << (8 * sizeof<Sum>() - 1)) * 2;
      const carry = <i32>nearest((<f64>before + <f64>value * <f64>weight - <f64>after) / turn);
      if (carry === 0) continue;
      if (carries === 0) carries = zeroedScratch((<usize>rows) << 2);
      setIntAt(carries, i, carry);
    }
  }
  return carries;
}

/** The sums of `sumValues` in 128 bits. `carries` is 0, or has a DOUBLE for each slot: the total of its rows' carries. */
export function readIntegerSums(table: usize, number: i32, bytes: i32, carries: usize, ids: usize, count: i32): usize {
  const field = fieldAt(table, number);
  const values = scratch((<usize>count) << 4);
  const validity = newValidity(count);
  const bits = (<i64>bytes) << 3;
  for (let i = 0; i < count; i++) {
    const slot = knownSlotAt(ids, i);
    const cell = cellOf(slot, field);
    const wrapped: i64 =
      bytes === 8 ? load<i64>(cell) : bytes === 4 ? load<i32>(cell) : bytes === 2 ? load<i16>(cell) : load<i8>(cell);
    const carry = carries === 0 ? 0 : <i64>load<f64>(carries + ((<usize>i) << 3));
    const low = <u64>wrapped + (bytes === 8 ? 0 : <u64>(carry << bits));
    store<u64>(values + ((<usize>i) << 4), low);
    store<i64>(values + ((<usize>i) << 4), (wrapped >> 63) + (carry >> (64 - bits)) + i64(low < <u64>wrapped), 8);
    if (!isPresent(slot, field)) setNull(validity, i);
  }
  return newColumn(Physical.I128, validity, values, 0);
}

/**
 * Keeps a sum of floats without any rounding, as two DOUBLEs that add up to it.
 * Returns a list of the rows that it left out because two are not enough, NaN and the infinities among them.
 * With `mayRound` it leaves out none, and rounds the sum to those two.
 */
export function sumExactly(
  table: usize,
  number: i32,
  column: usize,
  ids: usize,
  weights: usize,
  rows: i32,
  mayRound: bool,
  termPlace: i32,
): usize {
  const highField = fieldAt(table, number);
  const lowField = fieldAt(table, number + 1);
  const values = valuesOf(column);
  const isSingle = physicalOf(column) === Physical.F32;
  const validity = validityOf(column);
  const highCell = load<usize>(highField, CELL);
  const lowCell = load<usize>(lowField, CELL);
  const leftOut = newList(rows);
  for (let i = 0; i < rows; i++) {
    if (!isValid(validity, i)) continue;
    const slot = knownSlotAt(ids, i);
    const weight = weightAt(weights, i);
    const value = isSingle ? <f64>load<f32>(values + ((<usize>i) << 2)) : load<f64>(values + ((<usize>i) << 3));
    let term = termOf(value, termPlace);
    if (weight < 0) term = -term;
    let high = load<f64>(slot + highCell);
    let low = load<f64>(slot + lowCell);
    // A sum that is not 0 has been marked as present.
    const isNew = high === 0;
    let exact = true;
    // Doubling is exact, where multiplying by the weight is not.
    for (let bits = <u32>abs(weight); bits !== 0 && exact; bits >>= 1, term *= 2) {
      if ((bits & 1) === 0) continue;
      const error = roundingError(high, term);
      exact = mayRound || roundingError(low, error) === 0;
      high += term;
      low += error;
    }
    if (exact) {
      store<f64>(slot + highCell, high);
      store<f64>(slot + lowCell, low);
      if (!isNew) continue;
      setPresent(slot, highField);
      setPresent(slot, lowField);
    } else {
      append(leftOut, i);
    }
  }
  return leftOut;
}

/** The value, its square, or what the square loses (Dekker's two-product), as in `functions/aggregates/spread.ts`. */
// @inline
function termOf(value: f64, place: i32): f64 {
  if (place === 0) return value;
  const square = value * value;
  if (place === 1) return square;
  const scaled = value * <f64>((1 << 27) + 1);
  const upper = scaled - (scaled - value);
  const lower = value - upper;
  return upper * upper - square + upper * lower + lower * upper + lower * lower;
}

/** What `a + b` loses (Knuth's two-sum), or NaN if it is not finite. */
// @inline
export function roundingError(a: f64, b: f64): f64 {
  const total = a + b;
  const partOfB = total - a;
  return a - (total - partOfB) + (b - partOfB);
}

/** Keeps a sum of decimals in 192 bits, a 128-bit field and an i64, so that an overflow can be deleted again. */
export function sumDecimals(table: usize, number: i32, column: usize, ids: usize, weights: usize, rows: i32): void {
  const lowField = fieldAt(table, number);
  const topField = fieldAt(table, number + 1);
  const isShort = physicalOf(column) === Physical.I64;
  const validity = validityOf(column);
  const values = valuesOf(column);
  const cell = load<usize>(lowField, CELL);
  const presence = load<usize>(lowField, PRESENCE);
  const mask = load<u8>(lowField, MASK);
  for (let i = 0; i < rows; i++) {
    if (!isValid(validity, i)) continue;
    const slot = knownSlotAt(ids, i);
    const weight = weightAt(weights, i);
    const value = values + <usize>i * (isShort ? 8 : 16);
    let low = load<u64>(value);
    let middle = isShort ? <u64>(load<i64>(value) >> 63) : load<u64>(value, 8);
    // Nearly always the value fits 64 bits, and its sign and the carry cancel, so that only the lowest word changes.
    const lowSum = load<u64>(slot + cell) + low;
    if (middle + u64(lowSum < low) === 0 && weight === 1 && (load<u8>(slot + presence) & mask) !== 0) {
      store<u64>(slot + cell, lowSum);
      continue;
    }
    if (weight < 0) {
      middle = ~middle + u64(low === 0);
      low = 0 - low;
    }
    let top = <u64>(<i64>middle >> 63);
    for (let bits = <u32>abs(weight); bits !== 0; bits >>= 1) {
      if ((bits & 1) !== 0) add192(cellOf(slot, lowField), cellOf(slot, topField), low, middle, top);
      top = (top << 1) | (middle >> 63);
      middle = (middle << 1) | (low >> 63);
      low <<= 1;
    }
    setPresent(slot, lowField);
    setPresent(slot, topField);
  }
}

// @inline
function add192(lowCell: usize, topCell: usize, low: u64, middle: u64, top: u64): void {
  const lowSum = load<u64>(lowCell) + low;
  const partial = load<u64>(lowCell, 8) + middle;
  const middleSum = partial + u64(lowSum < low);
  store<u64>(lowCell, lowSum);
  store<u64>(lowCell, middleSum, 8);
  store<u64>(topCell, load<u64>(topCell) + top + u64(partial < middle) + u64(middleSum < partial));
}

/** The sums of `sumDecimals` in 128 bits. One whose magnitude reaches the 128-bit `limit` is given as that. */
export function readDecimalSums(table: usize, number: i32, limit: usize, ids: usize, count: i32): usize {
  const lowField = fieldAt(table, number);
  const values = scratch((<usize>count) << 4);
  const validity = newValidity(count);
  for (let i = 0; i < count; i++) {
    const slot = knownSlotAt(ids, i);
    const cell = cellOf(slot, lowField);
    const sign = load<i64>(cell, 8) >> 63;
    const low = sign === 0 ? load<u64>(cell) : 0 - load<u64>(cell);
    const high = sign === 0 ? load<u64>(cell, 8) : ~load<u64>(cell, 8) + u64(low === 0);
    const fits = high === load<u64>(limit, 8) ? low < load<u64>(limit) : high < load<u64>(limit, 8);
    const wrapped = load<i64>(cellOf(slot, fieldAt(table, number + 1))) !== sign;
    v128.store(values + ((<usize>i) << 4), v128.load(fits && !wrapped ? cell : limit));
    if (!isPresent(slot, lowField)) setNull(validity, i);
  }
  return newColumn(Physical.I128, validity, values, 0);
}

/** A list of the rows where a BOOLEAN column is TRUE, which are those that pass a FILTER. */
export function listTrueRows(column: usize, rows: i32): usize {
  const list = newList(rows);
  const validity = validityOf(column);
  let count = 0;
  for (let first = 0; first < rows; first += 16) {
    let bits = i8x16.bitmask(i8x16.ne(v128.load(valuesOf(column) + <usize>first), i8x16.splat(0)));
    if (validity !== 0) bits &= load<u16>(validity + <usize>(first >> 3));
    // With no branch on a row, which would often be mispredicted.
    for (let row = first, end = min(first + 16, rows); row < end; row++, bits >>= 1) {
      setIntAt(list, count + 1, row);
      count += bits & 1;
    }
  }
  setIntAt(list, 0, count);
  return list;
}
