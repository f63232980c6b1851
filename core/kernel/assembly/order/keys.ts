/**
 * Order keys: one run of bytes per row, such that the bytes sort as the rows do. No key is a prefix of another.
 *
 *   key      column...
 *   column   0 (NULL, first)  |  1 value  |  2 (NULL, last)
 *   value    a number, big-endian with its sign flipped  |  bytes with 0 as (1, 1) and 1 as (1, 2), then 0
 *
 * A descending column's value has every bit flipped. Sorted runs hold such keys, so they are part of the format on disk.
 */
import {
  columnAt,
  intAt,
  isValid,
  newColumn,
  offsetsOf,
  Physical,
  physicalOf,
  setIntAt,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";

/** The flags of a column, as `sort.ts` sets them. */
const DESCENDING = 1;
const NULLS_FIRST = 2;

export const PRESENT: u8 = 1;
export const ESCAPE: u8 = 1;
export const SIGN: u64 = 0x8000_0000_0000_0000;

/** A column of bytes with the key of each row. `flags` has an i32 for each column. */
export function orderKeys(columns: usize, flags: usize, columnCount: i32, rows: i32): usize {
  // Entry `row + 1` holds the key's length, then its start, and moves to its end as the key is written.
  const offsets = zeroedScratch((<usize>(rows + 1)) << 2);
  const cursors = offsets + 4;
  for (let index = 0; index < columnCount; index++) addLengths(columnAt(columns, index), cursors, rows);
  let total: u64 = 0;
  for (let row = 0; row < rows; row++) {
    const length = intAt(cursors, row);
    setIntAt(cursors, row, <i32>total);
    total += <u32>length;
  }
  const keys = scratch(<usize>min<u64>(total, u32.MAX_VALUE));
  for (let index = 0; index < columnCount; index++) {
    writeColumn(columnAt(columns, index), intAt(flags, index), keys, cursors, rows);
  }
  return newColumn(Physical.Bytes, 0, keys, offsets);
}

function addLengths(column: usize, lengths: usize, rows: i32): void {
  const validity = validityOf(column);
  const offsets = offsetsOf(column);
  const values = valuesOf(column);
  const width = widthOf(physicalOf(column));
  const hasEscapes = width === 0 && countEscapes(values, intAt(offsets, rows)) > 0;
  for (let row = 0; row < rows; row++) {
    let length = 1;
    if (isValid(validity, row)) {
      length += width;
      if (width === 0) {
        const start = intAt(offsets, row);
        const bytes = intAt(offsets, row + 1) - start;
        length += bytes + 1 + (hasEscapes ? countEscapes(values + <usize>start, bytes) : 0);
      }
    }
    setIntAt(lengths, row, intAt(lengths, row) + length);
  }
}

function countEscapes(bytes: usize, length: i32): i32 {
  let count = 0;
  for (let done = 0; done < length; done += 16) {
    const found = i8x16.bitmask(i8x16.le_u(v128.load(bytes + <usize>done), i8x16.splat(ESCAPE)));
    count += popcnt(found & ((1 << min(length - done, 16)) - 1));
  }
  return count;
}

function writeColumn(column: usize, flags: i32, keys: usize, cursors: usize, rows: i32): void {
  const validity = validityOf(column);
  const offsets = offsetsOf(column);
  const values = valuesOf(column);
  const physical = physicalOf(column);
  const width = <usize>widthOf(physical);
  const flip: u64 = flags & DESCENDING ? u64.MAX_VALUE : 0;
  for (let row = 0; row < rows; row++) {
    let target = keys + <usize>intAt(cursors, row);
    if (!isValid(validity, row)) {
      store<u8>(target++, flags & NULLS_FIRST ? PRESENT - 1 : PRESENT + 1);
    } else if (width > 0) {
      store<u8>(target++, PRESENT);
      writeNumber(target, values + <usize>row * width, physical, flip);
      target += width;
    } else {
      store<u8>(target++, PRESENT);
      target = writeBytes(target, values + <usize>intAt(offsets, row), values + <usize>intAt(offsets, row + 1), flip);
    }
    setIntAt(cursors, row, <i32>(target - keys));
  }
}

// @inline
function writeNumber(target: usize, value: usize, physical: i32, flip: u64): void {
  if (physical === Physical.I64) store<u64>(target, bswap(load<u64>(value) ^ SIGN) ^ flip);
  else if (physical === Physical.I32) store<u32>(target, bswap(load<u32>(value) ^ 0x8000_0000) ^ <u32>flip);
  else if (physical === Physical.F64) store<u64>(target, bswap(orderedBits(load<f64>(value))) ^ flip);
  else if (physical === Physical.F32) store<u32>(target, bswap(orderedBits32(load<f32>(value))) ^ <u32>flip);
  else if (physical === Physical.I16) store<u16>(target, bswap<u16>(load<u16>(value) ^ 0x8000) ^ <u16>flip);
  else if (physical === Physical.I8) store<u8>(target, load<u8>(value) ^ 0x80 ^ <u8>flip);
  else {
    store<u64>(target, bswap(load<u64>(value, 8) ^ SIGN) ^ flip);
    store<u64>(target, bswap(load<u64>(value)) ^ flip, 8);
  }
}

/** Every NaN is one value, above the rest. The two zeros are one value. */
function orderedBits(value: f64): u64 {
  if (!(value <= F64.POSITIVE_INFINITY)) return u64.MAX_VALUE;
  const bits = value === 0 ? 0 : reinterpret<u64>(value);
  return bits & SIGN ? ~bits : bits | SIGN;
}

function orderedBits32(value: f32): u32 {
  if (!(value <= F32.POSITIVE_INFINITY)) return u32.MAX_VALUE;
  const bits: u32 = value === 0 ? 0 : reinterpret<u32>(value);
  return bits >> 31 ? ~bits : bits | 0x8000_0000;
}

/** Returns where the written bytes end. */
// @inline
function writeBytes(target: usize, source: usize, end: usize, flip: u64): usize {
  for (; end - source >= 16; source += 16, target += 16) {
    const bytes = v128.load(source);
    if (v128.any_true(i8x16.le_u(bytes, i8x16.splat(ESCAPE)))) break;
    v128.store(target, v128.xor(bytes, i64x2.splat(flip)));
  }
  for (; end - source >= 8; source += 8, target += 8) {
    const word = v128.load64_zero(source);
    if (i8x16.bitmask(i8x16.le_u(word, i8x16.splat(ESCAPE))) & 0xff) break;
    store<u64>(target, load<u64>(source) ^ flip);
  }
  for (; source < end; source++) {
    let byte = load<u8>(source);
    if (byte <= ESCAPE) {
      store<u8>(target++, ESCAPE ^ <u8>flip);
      byte++;
    }
    store<u8>(target++, byte ^ <u8>flip);
  }
  store<u8>(target, <u8>flip);
  return target + 1;
}
