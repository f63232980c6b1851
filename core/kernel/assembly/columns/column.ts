/**
 * A column in the arena is a descriptor that points at Arrow buffers. A list of columns is
 * descriptors side by side.
 *
 *   physical:i32 | validity:u32 (0: no NULLs) | values:u32 | offsets:u32 (0: fixed width)
 */
import { scratch } from "./memory";

const PHYSICAL: usize = 0;
const VALIDITY: usize = 4;
const VALUES: usize = 8;
const OFFSETS: usize = 12;
export const COLUMN_BYTES: usize = 16;

export const enum Physical {
  I8,
  I16,
  I32,
  I64,
  I128,
  F32,
  F64,
  Bytes,
}

/** Bytes per value, or 0 for varying lengths. */
// @inline
export function widthOf(physical: i32): i32 {
  if (physical <= Physical.I128) return 1 << physical;
  return physical === Physical.F32 ? 4 : physical === Physical.F64 ? 8 : 0;
}

// @inline
export function columnAt(columns: usize, index: i32): usize {
  return columns + <usize>index * COLUMN_BYTES;
}

// @inline
export function physicalOf(column: usize): i32 {
  return load<i32>(column, PHYSICAL);
}

// @inline
export function validityOf(column: usize): usize {
  return load<usize>(column, VALIDITY);
}

// @inline
export function valuesOf(column: usize): usize {
  return load<usize>(column, VALUES);
}

// @inline
export function offsetsOf(column: usize): usize {
  return load<usize>(column, OFFSETS);
}

export function describe(column: usize, physical: i32, validity: usize, values: usize, offsets: usize): void {
  store<i32>(column, physical, PHYSICAL);
  store<usize>(column, validity, VALIDITY);
  store<usize>(column, values, VALUES);
  store<usize>(column, offsets, OFFSETS);
}

export function newColumn(physical: i32, validity: usize, values: usize, offsets: usize): usize {
  const column = scratch(COLUMN_BYTES);
  describe(column, physical, validity, values, offsets);
  return column;
}

/** A bitmap in the arena that has no NULLs yet. */
export function newValidity(rows: i32): usize {
  const bytes = <usize>((rows + 7) >> 3);
  const validity = scratch(bytes);
  memory.fill(validity, 0xff, bytes);
  return validity;
}

// @inline
export function isValid(validity: usize, row: i32): bool {
  return validity === 0 || (load<u8>(validity + <usize>(row >> 3)) & (1 << (<u8>(row & 7)))) !== 0;
}

export function countValid(validity: usize, rows: i32): i32 {
  if (validity === 0) return rows;
  let count: u64 = 0;
  for (let first = 0; first < rows; first += 64) {
    count += popcnt(load<u64>(validity + <usize>(first >> 3)) << (<u64>max(first + 64 - rows, 0)));
  }
  return <i32>count;
}

// @inline
export function setNull(validity: usize, row: i32): void {
  const address = validity + <usize>(row >> 3);
  store<u8>(address, load<u8>(address) & ~(1 << (<u8>(row & 7))));
}

/** Every NaN becomes the same one, for where values are hashed and compared by their bytes. */
// @inline
export function withOneNaN(value: f64): f64 {
  return F64.isNaN(value) ? F64.NaN : value;
}

/** Element `index` of an i32 array, such as offsets, weights or row numbers. */
// @inline
export function intAt(array: usize, index: i32): i32 {
  return load<i32>(array + ((<usize>index) << 2));
}

// @inline
export function setIntAt(array: usize, index: i32, value: i32): void {
  store<i32>(array + ((<usize>index) << 2), value);
}

/** Copies between buffers that both have slack. For short strings `memory.copy` costs more than the bytes. */
// @inline
export function copyWithSlack(target: usize, source: usize, bytes: usize): void {
  for (let done: usize = 0; done < bytes; done += 16) v128.store(target + done, v128.load(source + done));
}
