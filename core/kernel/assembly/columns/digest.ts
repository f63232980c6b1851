import { columnAt, intAt, isValid, offsetsOf, physicalOf, validityOf, valuesOf, widthOf } from "./column";
import { zeroedScratch } from "./memory";

const NULL_MARK: u64 = 0x9e3779b97f4a7c15;

/**
 * The sum of a hash of each row, so the order of the rows does not count. Unlike the hash of a key, it tells
 * any two bit patterns apart. If it ever changes, the cost is one needless rewrite of each FULL table.
 */
export function digestRows(columns: usize, columnCount: i32, rows: i32): u64 {
  const hashes = zeroedScratch((<usize>rows) << 3);
  for (let index = 0; index < columnCount; index++) absorbColumn(hashes, columnAt(columns, index), rows);
  let sum: u64 = 0;
  for (let row = 0; row < rows; row++) sum += mix(load<u64>(hashes + ((<usize>row) << 3)) + 1);
  return sum;
}

/** For each row, an i32 below `count` that equal rows share. */
export function bucketRows(columns: usize, columnCount: i32, rows: i32, count: i32): usize {
  const hashes = zeroedScratch((<usize>rows) << 3);
  for (let index = 0; index < columnCount; index++) absorbColumn(hashes, columnAt(columns, index), rows);
  for (let row = 0; row < rows; row++) {
    store<i32>(hashes + ((<usize>row) << 2), <i32>(load<u64>(hashes + ((<usize>row) << 3)) % <u64>count));
  }
  return hashes;
}

/** A u64 for each row. Two seeds give hashes that have nothing to do with each other. */
export function hashRowsWith(columns: usize, columnCount: i32, rows: i32, seed: i32): usize {
  const hashes = zeroedScratch((<usize>rows) << 3);
  const first = mix(<u64>seed + NULL_MARK);
  for (let row = 0; row < rows; row++) store<u64>(hashes + ((<usize>row) << 3), first);
  for (let index = 0; index < columnCount; index++) absorbColumn(hashes, columnAt(columns, index), rows);
  return hashes;
}

function absorbColumn(hashes: usize, column: usize, rows: i32): void {
  const width = widthOf(physicalOf(column));
  const validity = validityOf(column);
  const values = valuesOf(column);
  const offsets = offsetsOf(column);
  for (let row = 0; row < rows; row++) {
    const slot = hashes + ((<usize>row) << 3);
    const start = width > 0 ? row * width : intAt(offsets, row);
    const bytes = width > 0 ? width : intAt(offsets, row + 1) - start;
    const hash = load<u64>(slot);
    store<u64>(slot, isValid(validity, row) ? absorb(hash, values + <usize>start, bytes) : mix(hash ^ NULL_MARK));
  }
}

// @inline
export function absorb(seed: u64, start: usize, bytes: i32): u64 {
  let hash = mix(seed + <u64>bytes + 1);
  for (let done = 0; done < bytes; done += 8) {
    const spareBits = (<u64>max(0, 8 - (bytes - done))) << 3;
    hash = mix(hash ^ (load<u64>(start + <usize>done) << spareBits));
  }
  return hash;
}

/** The finaliser of SplitMix64. */
// @inline
export function mix(value: u64): u64 {
  let x = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
  return x ^ (x >> 31);
}
