/**
 * The batch that a decoder is filling. Each column's field holds its builder:
 *
 *   marks:u32 (a Mark per row) | values:u32 | width:u32 | offsets:u32 | used bytes:u32 | capacity:u32
 *
 * While the table is open, `offsets[row]` is set only for the rows that have a value.
 */
import { COLUMN_BYTES, columnAt, copyWithSlack, describe, intAt, setIntAt, widthOf } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { BUILDER, childAt, childCountOf, physicalOfField } from "./field";
import { sameBytes } from "./text";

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
let rowCapacity = 0;
/** In a changelog, a Change for each row. Otherwise 0. */
let changes: usize = 0;

export function tableRows(): i32 {
  return rows;
}

// @inline
export function setTableRows(count: i32): void {
  rows = count;
}

export function tableChanges(): usize {
  return changes;
}

// @inline
export function setChange(row: i32, change: i32): void {
  setIntAt(changes, row, change);
}

export function openTable(root: usize, maxRows: i32, isChangelog: bool): void {
  rows = 0;
  rowCapacity = maxRows;
  changes = isChangelog ? scratch(maxRows << 2) : 0;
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

/** For a reader whose records may hold any number of rows. */
// @inline
export function reserveRows(root: usize, count: i32): void {
  if (count > rowCapacity) growTable(root, max(count, rowCapacity << 1));
}

function growTable(root: usize, maxRows: i32): void {
  for (let i = 0; i < childCountOf(root); i++) {
    const column = childAt(root, i);
    const marks = zeroedScratch(maxRows + 16);
    memory.copy(marks, load<usize>(column, MARKS), rowCapacity);
    store<usize>(column, marks, MARKS);
    const width = load<usize>(column, WIDTH);
    if (width === 0) store<usize>(column, grownArray(load<usize>(column, OFFSETS), 4, maxRows + 1), OFFSETS);
    else store<usize>(column, grownArray(load<usize>(column, VALUES), width, maxRows), VALUES);
  }
  if (changes !== 0) changes = grownArray(changes, 4, maxRows);
  rowCapacity = maxRows;
}

function grownArray(array: usize, width: usize, length: i32): usize {
  const grown = scratch(width * length);
  memory.copy(grown, array, width * rowCapacity);
  return grown;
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

/** Where the value of the row lies, which is the last that was written to or the one before. */
// @inline
function cellAt(column: usize, row: i32): usize {
  const width = load<usize>(column, WIDTH);
  return claimedAt(column, width === 0 ? <usize>intAt(load<usize>(column, OFFSETS), row) : width * row);
}

/** Of the row that was written to last. */
// @inline
function lastCellBytes(column: usize, row: i32): usize {
  const width = load<usize>(column, WIDTH);
  return width === 0 ? claimedAt(column, usedBytes(column)) - cellAt(column, row) : width;
}

// The following are for the last two rows that were written to, of which `row` is the first.

/** NULLs are not the same. */
export function isSameCell(column: usize, row: i32): bool {
  if (markOf(column, row) !== Mark.Value || markOf(column, row + 1) !== Mark.Value) return false;
  const bytes = lastCellBytes(column, row + 1);
  return (
    cellAt(column, row) + bytes === cellAt(column, row + 1) &&
    sameBytes(cellAt(column, row), cellAt(column, row + 1), bytes)
  );
}

/** The second row takes the place of the first. */
export function moveRowBack(root: usize, row: i32): void {
  for (let i = 0; i < childCountOf(root); i++) {
    const column = childAt(root, i);
    const mark = markOf(column, row + 1);
    const width = load<usize>(column, WIDTH);
    if (width !== 0) {
      // What this copies past the value lands in the second row, or beyond.
      v128.store(cellAt(column, row), v128.load(cellAt(column, row + 1)));
    } else if (markOf(column, row) === Mark.Value) {
      const bytes = mark === Mark.Value ? lastCellBytes(column, row + 1) : 0;
      if (bytes > 0) memory.copy(cellAt(column, row), cellAt(column, row + 1), bytes);
      endClaim(column, cellAt(column, row) + bytes);
    } else {
      setIntAt(load<usize>(column, OFFSETS), row, intAt(load<usize>(column, OFFSETS), row + 1));
    }
    setMark(column, row, mark);
    setMark(column, row + 1, Mark.Missing);
  }
}

/** The first row takes from the second each value that it is missing. */
export function fillFromNextRow(root: usize, row: i32): void {
  for (let i = 0; i < childCountOf(root); i++) {
    const column = childAt(root, i);
    if (markOf(column, row) !== Mark.Missing || markOf(column, row + 1) !== Mark.Value) continue;
    const bytes = lastCellBytes(column, row + 1);
    const offsets = load<usize>(column, OFFSETS);
    if (offsets !== 0) {
      setIntAt(offsets, row, intAt(offsets, row + 1));
      beginVarying(column, row + 1);
      const copy = claim(column, bytes);
      copyWithSlack(copy, cellAt(column, row), bytes);
    } else {
      memory.copy(cellAt(column, row), cellAt(column, row + 1), bytes);
    }
    setMark(column, row, Mark.Value);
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
