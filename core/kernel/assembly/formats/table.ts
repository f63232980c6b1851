/**
 * The batch that a decoder is filling. Each column's field holds its builder:
 *
 *   marks:u32 (a Mark per row) | values:u32 | width:u32 | offsets:u32 | used bytes:u32 | capacity:u32
 *
 * While the table is open, `offsets[row]` is set only for the rows that have a value.
 */
import { COLUMN_BYTES, columnAt, describe, intAt, setIntAt, widthOf } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { BUILDER, childAt, childCountOf, physicalOfField } from "./field";

const MARKS: usize = BUILDER;
const VALUES: usize = BUILDER + 4;
const WIDTH: usize = BUILDER + 8;
const OFFSETS: usize = BUILDER + 12;
const USED: usize = BUILDER + 16;
const CAPACITY: usize = BUILDER + 20;
const FIRST_CAPACITY_BYTES: usize = 64 << 10;

export const enum Mark {
  Missing,
  Value,
  Null,
}

let rows = 0;

export function tableRows(): i32 {
  return rows;
}

// @inline
export function setTableRows(count: i32): void {
  rows = count;
}

export function openTable(root: usize, maxRows: i32): void {
  rows = 0;
  for (let i = 0; i < childCountOf(root); i++) {
    const column = childAt(root, i);
    const width = <usize>widthOf(physicalOfField(column));
    store<usize>(column, zeroedScratch(maxRows + 16), MARKS);
    store<usize>(column, scratch(width === 0 ? FIRST_CAPACITY_BYTES : width * maxRows), VALUES);
    store<usize>(column, width, WIDTH);
    store<usize>(column, width === 0 ? scratch((maxRows + 1) << 2) : 0, OFFSETS);
    store<usize>(column, FIRST_CAPACITY_BYTES, CAPACITY);
  }
}

// @inline
export function markOf(column: usize, row: i32): i32 {
  return load<u8>(load<usize>(column, MARKS) + row);
}

// @inline
export function setMark(column: usize, row: i32, mark: i32): void {
  store<u8>(load<usize>(column, MARKS) + row, mark);
}

/** Where the row's fixed-width value goes. */
// @inline
export function beginFixed(column: usize, row: i32): usize {
  setMark(column, row, Mark.Value);
  return load<usize>(column, VALUES) + load<usize>(column, WIDTH) * row;
}

/** What is claimed from now on is the row's value. */
// @inline
export function beginVarying(column: usize, row: i32): void {
  setMark(column, row, Mark.Value);
  setIntAt(load<usize>(column, OFFSETS), row, <i32>usedBytes(column));
}

// @inline
export function usedBytes(column: usize): usize {
  return load<usize>(column, USED);
}

/** The address of a claimed byte, until the next claim. */
// @inline
export function claimedAt(column: usize, offset: usize): usize {
  return load<usize>(column, VALUES) + offset;
}

// @inline
export function claim(column: usize, bytes: usize): usize {
  const used = usedBytes(column);
  if (used + bytes > load<usize>(column, CAPACITY)) grow(column, used + bytes);
  store<usize>(column, used + bytes, USED);
  return claimedAt(column, used);
}

/** Gives back the part of the last claim from `address` on. */
// @inline
export function endClaim(column: usize, address: usize): void {
  store<usize>(column, address - load<usize>(column, VALUES), USED);
}

function grow(column: usize, bytes: usize): void {
  const capacity = max(bytes, load<usize>(column, CAPACITY) << 1);
  const values = scratch(capacity);
  memory.copy(values, load<usize>(column, VALUES), usedBytes(column));
  store<usize>(column, values, VALUES);
  store<usize>(column, capacity, CAPACITY);
}

/** Forgets the last row that was written to, whole or not. */
export function discardRow(root: usize, row: i32): void {
  for (let i = 0; i < childCountOf(root); i++) {
    const column = childAt(root, i);
    const offsets = load<usize>(column, OFFSETS);
    if (offsets !== 0 && markOf(column, row) === Mark.Value) store<i32>(column, intAt(offsets, row), USED);
    setMark(column, row, Mark.Missing);
  }
}

/** The descriptors of the finished columns. */
export function closeTable(root: usize): usize {
  const columns = scratch(COLUMN_BYTES * childCountOf(root));
  for (let i = 0; i < childCountOf(root); i++) {
    const column = childAt(root, i);
    const validity = packMarks(load<usize>(column, MARKS));
    const offsets = load<usize>(column, OFFSETS);
    if (offsets !== 0) {
      setIntAt(offsets, rows, <i32>usedBytes(column));
      for (let row = rows - 1; validity !== 0 && row >= 0; row--) {
        if (markOf(column, row) !== Mark.Value) setIntAt(offsets, row, intAt(offsets, row + 1));
      }
    }
    describe(columnAt(columns, i), physicalOfField(column), validity, load<usize>(column, VALUES), offsets);
  }
  return columns;
}

function packMarks(marks: usize): usize {
  const validity = scratch((rows + 7) >> 3);
  let values = 0;
  for (let row = 0; row < rows; row += 16) {
    const bits = i8x16.bitmask(i8x16.eq(v128.load(marks + row), i8x16.splat(<i8>Mark.Value)));
    store<u16>(validity + (row >> 3), bits);
    values += popcnt(bits);
  }
  return values === rows ? 0 : validity;
}

/** Forgets the rows from `count` on. */
export function truncateTable(root: usize, count: i32): void {
  while (rows > count) discardRow(root, --rows);
}
