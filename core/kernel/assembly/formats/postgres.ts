/**
 * Finds the cells of COPY's lines and of pgoutput's tuples, which `postgres-values.ts` then reads a column at a time.
 * The cells lie by column, each of which has room for `capacity` rows.
 *
 *   cell:    start:u32 | bytes:i32 (or NULL_CELL, or UNCHANGED_CELL)
 *   tuple:   cells:i16 | for each, 'n' (NULL), 'u' (unchanged), or 't' and bytes:i32 and the text. All are big-endian.
 */
import { intAt } from "../columns/column";
import { byteAt, CASE_BIT, Char, isDigit, matches } from "./text";

const CELL_BYTES: usize = 8;
export const LENGTH: usize = 4;
/** As in `core/formats/postgres/cells.ts`. */
const NULL_CELL = -1;
const UNCHANGED_CELL = -2;
const CELL_COUNT_BYTES: usize = 2;
const TEXT_HEADER_BYTES: usize = 5;
const UPPER_N = 0x4e;
const LETTER_V = 0x76;
export const LETTER_X = 0x78;

let linesEnd: usize = 0;

// @inline
export function cellAt(cells: usize, capacity: i32, column: i32, row: i32): usize {
  return cells + <usize>(column * capacity + row) * CELL_BYTES;
}

// @inline
function setCell(cell: usize, start: usize, bytes: i32): void {
  store<usize>(cell, start);
  store<i32>(cell, bytes, LENGTH);
}

/** Where the lines that `splitCopyLines` took last end. */
export function endOfCopyLines(): usize {
  return linesEnd;
}

/**
 * Takes up to `capacity` whole lines, and undoes their escapes in place. It stops before one that has another number
 * of cells, or that ends the data. Returns how many it took.
 */
export function splitCopyLines(at: usize, end: usize, cells: usize, capacity: i32, columns: i32): i32 {
  let row = 0;
  for (; row < capacity && at < end; row++) {
    if (byteAt(at) === Char.Backslash && byteAt(at + 1) === Char.Point && byteAt(at + 2) <= Char.Return) break;
    const next = splitLine(at, end, cells, capacity, columns, row);
    if (next === 0) break;
    at = next;
  }
  linesEnd = at;
  return row;
}

/** Returns where the next line starts, or 0. A line that is not taken stays as it was. */
// @inline
function splitLine(at: usize, end: usize, cells: usize, capacity: i32, columns: i32, row: i32): usize {
  if (columns === 0) return byteAt(at) === Char.LineFeed ? at + 1 : 0;
  let isEscaped = false;
  for (let column = 0; column < columns; column++) {
    const start = at;
    for (;;) {
      const block = v128.load(at);
      const ends = v128.or(matches(block, Char.Tab), matches(block, Char.LineFeed));
      const special = i8x16.bitmask(v128.or(ends, matches(block, Char.Backslash)));
      at += special === 0 ? 16 : ctz(special);
      if (at >= end) return 0;
      if (special === 0) continue;
      if (byteAt(at) !== Char.Backslash) break;
      isEscaped = true;
      at += 2;
    }
    const isLast = column === columns - 1;
    if (byteAt(at) !== (isLast ? Char.LineFeed : Char.Tab)) return 0;
    const endsInReturn = isLast && at > start && byteAt(at - 1) === Char.Return;
    setCell(cellAt(cells, capacity, column, row), start, <i32>(at - start) - <i32>endsInReturn);
    at++;
  }
  for (let column = 0; isEscaped && column < columns; column++) unescapeCell(cellAt(cells, capacity, column, row));
  return at;
}

function unescapeCell(cell: usize): void {
  const start = load<usize>(cell);
  const end = start + load<usize>(cell, LENGTH);
  if (end - start === 2 && byteAt(start) === Char.Backslash && byteAt(start + 1) === UPPER_N) {
    store<i32>(cell, NULL_CELL, LENGTH);
    return;
  }
  let target = start;
  for (let at = start; at < end; ) {
    let byte = byteAt(at++);
    if (byte === Char.Backslash) {
      byte = byteAt(at++);
      const isHex = byte === LETTER_X && digitOf(byteAt(at)) < 16;
      if (isHex || digitOf(byte) < 8) {
        const base = isHex ? 16 : 8;
        byte = isHex ? 0 : digitOf(byte);
        for (let more = 2; more > 0 && digitOf(byteAt(at)) < base; more--) byte = byte * base + digitOf(byteAt(at++));
      } else {
        byte = escapedByte(byte);
      }
    }
    store<u8>(target++, byte);
  }
  // A number's reader would go on into what is left behind.
  if (target < end) store<u8>(target, 0);
  store<usize>(cell, target - start, LENGTH);
}

function escapedByte(letter: i32): i32 {
  if (letter === Char.N) return Char.LineFeed;
  if (letter === Char.T) return Char.Tab;
  if (letter === Char.R) return Char.Return;
  return letter === Char.B ? 0x08 : letter === Char.F ? 0x0c : letter === LETTER_V ? 0x0b : letter;
}

/** Of a hexadecimal digit; 16 for any other byte. */
// @inline
export function digitOf(byte: i32): i32 {
  if (isDigit(byte)) return byte - Char.Zero;
  const letter = <u32>((byte | CASE_BIT) - Char.A);
  return letter < 6 ? <i32>letter + 10 : 16;
}

/**
 * Finds the cells of the tuples at these offsets. `columnOfCell` has -1 for one that is not read. A value that is unchanged
 * is taken from the old row's tuple (-1: none), if that has it. Returns how many are still unknown.
 */
export function splitTuples(
  messages: usize,
  tuples: usize,
  oldTuples: usize,
  rows: i32,
  columnOfCell: usize,
  cells: usize,
): i32 {
  let unchanged = 0;
  for (let row = 0; row < rows; row++) {
    let at = messages + <usize>intAt(tuples, row);
    const count = <i32>bswap<u16>(load<u16>(at));
    at += CELL_COUNT_BYTES;
    for (let index = 0; index < count; index++, at = endOfValue(at)) {
      const column = intAt(columnOfCell, index);
      if (column < 0) continue;
      let value = at;
      if (byteAt(at) === Char.U && intAt(oldTuples, row) >= 0) {
        value = messages + <usize>intAt(oldTuples, row) + CELL_COUNT_BYTES;
        for (let passed = 0; passed < index; passed++) value = endOfValue(value);
      }
      const bytes = byteAt(value) === Char.T ? lengthOfText(value) : byteAt(at) === Char.U ? UNCHANGED_CELL : NULL_CELL;
      unchanged += <i32>(bytes === UNCHANGED_CELL);
      setCell(cellAt(cells, rows, column, row), value + TEXT_HEADER_BYTES, bytes);
    }
  }
  return unchanged;
}

// @inline
function lengthOfText(value: usize): i32 {
  return bswap<i32>(load<i32>(value, 1));
}

// @inline
function endOfValue(value: usize): usize {
  return byteAt(value) === Char.T ? value + TEXT_HEADER_BYTES + <usize>lengthOfText(value) : value + 1;
}
