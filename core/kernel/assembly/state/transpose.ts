/**
 * Between columns and slots. Columns come in by being staged: written to the arena as rows in the
 * slots' own layout, with a key's hash, so that a staged row and a slot are compared and copied alike.
 */
import {
  columnAt,
  copyWithSlack,
  intAt,
  isValid,
  newColumn,
  newValidity,
  offsetsOf,
  Physical,
  setIntAt,
  setNull,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { MAX_SHORT_BYTES, stageString, stringLength, stringStart } from "./cells";
import {
  CELL,
  FOLDS_ZERO,
  fieldAt,
  HASH,
  isPresent,
  itemAt,
  KEY,
  KEY_BYTES,
  KEY_FIELDS,
  lengthOf,
  MASK,
  PHYSICAL,
  PRESENCE,
  SLOT_BYTES,
  setBits,
  slotAt,
} from "./layout";

const GOLDEN: u64 = 0x9e3779b97f4a7c15;
const NULL_WORD: u64 = 0x6a09e667f3bcc909;

/** The distance between staged keys. They overlap where a slot has its count. */
// @inline
export function keyStride(table: usize): usize {
  return (KEY - HASH + load<usize>(table, KEY_BYTES) + 7) & ~7;
}

export function stageKeys(table: usize, columns: usize, rows: i32): usize {
  const stride = keyStride(table);
  const staged = zeroedRows(rows + 1, stride);
  for (let i = 0; i < load<i32>(table, KEY_FIELDS); i++) {
    stageColumn(fieldAt(table, i), columnAt(columns, i), staged, stride, rows, true);
  }
  return staged;
}

/** Whole rows, as far apart as slots, that hold a column for each of a list of fields. */
export function stageRows(table: usize, fields: usize, columns: usize, rows: i32): usize {
  const stride = load<usize>(table, SLOT_BYTES);
  const staged = zeroedRows(rows, stride);
  for (let i = 0; i < lengthOf(fields); i++) {
    stageColumn(fieldAt(table, itemAt(fields, i)), columnAt(columns, i), staged, stride, rows, false);
  }
  return staged;
}

/** The same with a column for each of the first so many fields, and the hash of the key. */
export function stageNewRows(table: usize, columns: usize, fields: i32, rows: i32): usize {
  const stride = load<usize>(table, SLOT_BYTES);
  const staged = zeroedRows(rows, stride);
  for (let i = 0; i < fields; i++) {
    stageColumn(fieldAt(table, i), columnAt(columns, i), staged, stride, rows, i < load<i32>(table, KEY_FIELDS));
  }
  return staged;
}

function zeroedRows(rows: i32, stride: usize): usize {
  return zeroedScratch(<usize>min<u64>(<u64>rows * <u64>stride, u32.MAX_VALUE));
}

function stageColumn(field: usize, column: usize, staged: usize, stride: usize, rows: i32, hashes: bool): void {
  const physical = load<i32>(field, PHYSICAL);
  if (physical === Physical.I64) stageValues<u64>(field, column, staged, stride, rows, hashes);
  else if (physical === Physical.I32) stageValues<u32>(field, column, staged, stride, rows, hashes);
  else if (physical === Physical.I16) stageValues<u16>(field, column, staged, stride, rows, hashes);
  else if (physical === Physical.I8) stageValues<u8>(field, column, staged, stride, rows, hashes);
  else if (physical === Physical.F64) stageValues<f64>(field, column, staged, stride, rows, hashes);
  else if (physical === Physical.F32) stageValues<f32>(field, column, staged, stride, rows, hashes);
  else stageWideValues(field, column, staged, stride, rows, hashes);
}

// @inline
function mix(hash: u64, word: u64): u64 {
  const product = (hash ^ word) * GOLDEN;
  return product ^ (product >> 32);
}

// @inline
function addToHash(row: usize, word: u64): void {
  store<u32>(row, <u32>((mix(load<u32>(row, HASH), word) * GOLDEN) >> 32), HASH);
}

function stageValues<T>(field: usize, column: usize, staged: usize, stride: usize, rows: i32, hashes: bool): void {
  if (validityOf(column) === 0) stageLoop<T>(field, 0, valuesOf(column), staged, stride, rows, hashes);
  else stageLoop<T>(field, validityOf(column), valuesOf(column), staged, stride, rows, hashes);
}

// @inline
function stageLoop<T>(
  field: usize,
  validity: usize,
  values: usize,
  staged: usize,
  stride: usize,
  rows: i32,
  hashes: bool,
): void {
  const cell = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  const mask = load<u8>(field, MASK);
  const foldsZero = load<bool>(field, FOLDS_ZERO);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    let word = NULL_WORD;
    if (isValid(validity, i)) {
      let value = load<T>(values + <usize>i * sizeof<T>());
      if (isFloat<T>()) {
        if (F64.isNaN(<f64>value)) value = <T>NaN;
        else if (foldsZero && value === 0) value = 0;
        word = reinterpret<u64>(<f64>value);
      } else {
        word = <u64>value;
      }
      store<T>(row + cell, value);
      setBits(row + presence, mask);
    }
    if (hashes) addToHash(row, word);
  }
}

/** The 16-byte cells: strings, and 128-bit numbers. */
function stageWideValues(field: usize, column: usize, staged: usize, stride: usize, rows: i32, hashes: bool): void {
  const validity = validityOf(column);
  const values = valuesOf(column);
  const offsets = offsetsOf(column);
  const cellOffset = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  const mask = load<u8>(field, MASK);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    let word = NULL_WORD;
    if (isValid(validity, i)) {
      const cell = row + cellOffset;
      let start = values + ((<usize>i) << 4);
      let length = 0;
      if (offsets === 0) {
        v128.store(cell, v128.load(start));
      } else {
        start = values + <usize>intAt(offsets, i);
        length = intAt(offsets, i + 1) - intAt(offsets, i);
        stageString(cell, start, length);
      }
      if (hashes)
        word = length > MAX_SHORT_BYTES ? hashLongString(start, length) : mix(0, load<u64>(cell)) ^ load<u64>(cell, 8);
      setBits(row + presence, mask);
    }
    if (hashes) addToHash(row, word);
  }
}

/** Two words at a time, in chains that do not wait for each other. */
function hashLongString(start: usize, length: i32): u64 {
  const lastPair = start + <usize>length - 16;
  let even = <u64>length * GOLDEN;
  let odd = NULL_WORD;
  for (let at = start; at < lastPair; at += 16) {
    even = mix(even, load<u64>(at));
    odd = mix(odd, load<u64>(at, 8));
  }
  return mix(mix(even, load<u64>(lastPair)), rotl<u64>(mix(odd, load<u64>(lastPair, 8)), 23));
}

/** A new column of one field of the given slots. NONE reads as NULL, and there are zeros under every NULL. */
export function readField(table: usize, fieldNumber: i32, ids: usize, count: i32): usize {
  const field = fieldAt(table, fieldNumber);
  const physical = load<i32>(field, PHYSICAL);
  const width = widthOf(physical);
  if (width === 0) return readStrings(field, ids, count);

  const values = scratch(<usize>min<u64>(<u64>count * <u64>width, u32.MAX_VALUE));
  let isFull: bool;
  if (width === 8) isFull = readValues<u64>(values, field, ids, count);
  else if (width === 4) isFull = readValues<u32>(values, field, ids, count);
  else if (width === 16) isFull = readValues<v128>(values, field, ids, count);
  else if (width === 2) isFull = readValues<u16>(values, field, ids, count);
  else isFull = readValues<u8>(values, field, ids, count);
  return newColumn(physical, isFull ? 0 : readValidity(field, ids, count), values, 0);
}

function readValidity(field: usize, ids: usize, count: i32): usize {
  const validity = newValidity(count);
  for (let i = 0; i < count; i++) if (slotAt(ids, i) === 0 || !isPresent(slotAt(ids, i), field)) setNull(validity, i);
  return validity;
}

/** Returns whether none is NULL. */
function readValues<T>(values: usize, field: usize, ids: usize, count: i32): bool {
  const cell = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  let present = load<u8>(field, MASK);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    const target = values + <usize>i * sizeof<T>();
    if (slot === 0) {
      memory.fill(target, 0, sizeof<T>());
      present = 0;
    } else {
      store<T>(target, load<T>(slot + cell));
      present &= load<u8>(slot + presence);
    }
  }
  return present !== 0;
}

function readStrings(field: usize, ids: usize, count: i32): usize {
  const cell = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  const offsets = scratch((<usize>(count + 1)) << 2);
  const starts = scratch((<usize>count) << 2);
  let present = load<u8>(field, MASK);
  let total: u64 = 0;
  setIntAt(offsets, 0, 0);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    present &= slot === 0 ? 0 : load<u8>(slot + presence);
    if (slot !== 0) {
      total += <u64>stringLength(slot + cell);
      setIntAt(starts, i, <i32>stringStart(slot + cell));
    }
    setIntAt(offsets, i + 1, <i32>total);
  }
  const values = scratch(<usize>min<u64>(total, u32.MAX_VALUE));
  for (let i = 0; i < count; i++) {
    const start = intAt(offsets, i);
    copyWithSlack(values + <usize>start, <usize>intAt(starts, i), <usize>(intAt(offsets, i + 1) - start));
  }
  return newColumn(Physical.Bytes, present === 0 ? readValidity(field, ids, count) : 0, values, offsets);
}
