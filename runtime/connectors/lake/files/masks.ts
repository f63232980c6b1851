/** Sets of a file's rows, as one bit for each. */
import type { RowMask } from "../contract/files.ts";

export function emptyMask(rows: number): RowMask {
  return new Uint8Array(Math.ceil(rows / 8));
}

export function hasRow(mask: RowMask, row: number): boolean {
  return (mask[row >>> 3] & (1 << (row & 7))) !== 0;
}

export function addRow(mask: RowMask, row: number): void {
  mask[row >>> 3] |= 1 << (row & 7);
}

export function countRows(mask: RowMask): number {
  let count = 0;
  for (let index = 0; index < mask.length; index++) for (let bits = mask[index]; bits !== 0; bits &= bits - 1) count++;
  return count;
}

/** The first row from `start` on that is not in the mask, or else `end`. */
export function firstOutside(mask: RowMask, start: number, end: number): number {
  let row = start;
  while (row < end && hasRow(mask, row)) row += (row & 7) === 0 && mask[row >>> 3] === 0xff ? 8 : 1;
  return Math.min(row, end);
}

/** The rows of one mask that the other lacks. */
export function maskWithout(mask: RowMask, other: RowMask | undefined): RowMask {
  if (!other) return mask;
  const rest = new Uint8Array(mask.length);
  for (let index = 0; index < mask.length; index++) rest[index] = mask[index] & ~other[index];
  return rest;
}

/** Those in a range, ascending. */
export function rowsOfMask(mask: RowMask, start: number, end: number): Int32Array {
  const rows = new Int32Array(countRows(mask.subarray(start >>> 3, Math.ceil(end / 8))));
  let count = 0;
  for (let row = start; row < end; row++) {
    if (mask[row >>> 3] === 0) row |= 7;
    else if (hasRow(mask, row)) rows[count++] = row;
  }
  return rows.subarray(0, count);
}
