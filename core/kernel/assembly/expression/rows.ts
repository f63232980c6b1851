/**
 * Sets of the rows of the batch at hand, one bit per row like a column's validity. The bits past the last
 * row are clear up to a multiple of 128, so sets combine a SIMD register at a time.
 */
import { setIntAt, setNull } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";

export let rowCount = 0;
let setBytes: usize = 0;
export let everyRow: usize = 0;
/** The rows that the primitive in hand has declined, or 0 if there are none. */
let declinedRows: usize = 0;

/** Comes before any other call for a batch. Returns the set of all its rows. */
export function beginVectors(rows: i32): usize {
  rowCount = rows;
  declinedRows = 0;
  setBytes = (<usize>((rows + 127) >> 7)) << 4;
  everyRow = noRows();
  memory.fill(everyRow, 0xff, <usize>(rows >> 3));
  store<u8>(everyRow + <usize>(rows >> 3), ((<i32>1) << (rows & 7)) - 1);
  return everyRow;
}

export function countEveryRow(): i32 {
  return rowCount;
}

export function noRows(): usize {
  return zeroedScratch(setBytes);
}

// @inline
export function has(rows: usize, row: i32): bool {
  return ((<i32>load<u8>(rows + <usize>(row >> 3)) >> (row & 7)) & 1) !== 0;
}

/** Adds the row if `condition` holds, without a branch. */
// @inline
export function addIf(rows: usize, row: i32, condition: bool): void {
  const address = rows + <usize>(row >> 3);
  store<u8>(address, <i32>load<u8>(address) | ((<i32>condition) << (row & 7)));
}

/** Takes a row that the primitive cannot compute out of `live`, and leaves it to the row function. */
export function decline(live: usize, row: i32): void {
  if (declinedRows === 0) declinedRows = noRows();
  addIf(declinedRows, row, true);
  setNull(live, row);
}

/** Declines the rows of `before` that are no longer live. */
export function declineLost(before: usize, live: usize): void {
  const lost = rowsExcept(before, live);
  if (countRows(lost) > 0) declinedRows = declinedRows === 0 ? lost : rowsInEither(declinedRows, lost);
}

/** The rows that were declined since it was last called, or 0 if there are none. */
export function takeDeclinedRows(): usize {
  const rows = declinedRows;
  declinedRows = 0;
  return rows;
}

/** Takes all other rows out of `live`. */
export function keepRows(live: usize, rows: usize): void {
  memory.copy(live, rowsInBoth(live, rows), setBytes);
}

export function copyRows(rows: usize): usize {
  return rowsInBoth(rows, rows);
}

export function rowsInBoth(a: usize, b: usize): usize {
  const result = scratch(setBytes);
  for (let at: usize = 0; at < setBytes; at += 16) {
    v128.store(result + at, v128.and(v128.load(a + at), v128.load(b + at)));
  }
  return result;
}

export function rowsInEither(a: usize, b: usize): usize {
  const result = scratch(setBytes);
  for (let at: usize = 0; at < setBytes; at += 16) {
    v128.store(result + at, v128.or(v128.load(a + at), v128.load(b + at)));
  }
  return result;
}

export function rowsExcept(a: usize, b: usize): usize {
  const result = scratch(setBytes);
  for (let at: usize = 0; at < setBytes; at += 16) {
    v128.store(result + at, v128.andnot(v128.load(a + at), v128.load(b + at)));
  }
  return result;
}

export function countRows(rows: usize): i32 {
  let count = 0;
  for (let at: usize = 0; at < setBytes; at += 8) count += <i32>popcnt(load<u64>(rows + at));
  return count;
}

/** The numbers of the rows, ascending. */
export function listRows(rows: usize): usize {
  const list = scratch((<usize>rowCount) << 2);
  let count = 0;
  for (let at: usize = 0; at < setBytes; at += 8) {
    for (let word = load<u64>(rows + at); word !== 0; word &= word - 1) {
      setIntAt(list, count++, ((<i32>at) << 3) + <i32>ctz(word));
    }
  }
  return list;
}
