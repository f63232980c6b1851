/**
 * One value in a slot. A number is its own bytes. A string, or any value of varying length, is one of:
 *
 *   short:  bytes, padded with zeros to 15 | length:u8
 *   long:   address:u32 | length:u32 | room:u32 | zeros | 255:u8
 *
 * The room is 0 unless the string has been appended to, and is then the size of its piece.
 * A slot owns its long strings, as pieces of `pieces.ts`. Those of a staged row point into the arena.
 */
import { copyWithSlack, Physical } from "../columns/column";
import {
  addTo,
  cellBytes,
  cellOf,
  clearBits,
  fieldAt,
  isPresent,
  itemAt,
  LONG_STRING_BYTES,
  lengthOf,
  MASK,
  PHYSICAL,
  PRESENCE,
  setBits,
} from "./layout";
import { allocatePiece, releasePiece } from "./pieces";

const ADDRESS: usize = 0;
const LENGTH: usize = 4;
const ROOM: usize = 8;
const TAG: usize = 15;
const LONG: u8 = 255;
export const MAX_SHORT_BYTES: i32 = 15;
/** A copy may write so far past its end. */
const COPY_SLACK: u64 = 16;
const JOINED = memory.data(2 * 16, 16);

// A sort key is one i32: the field's number, then two bits.
const DESCENDING: i32 = 2;
const NULLS_FIRST: i32 = 1;
const SORT_KEY_BITS: i32 = 2;

// @inline
function isLong(cell: usize): bool {
  return load<u8>(cell, TAG) === LONG;
}

// @inline
export function stringLength(cell: usize): i32 {
  return select<i32>(load<i32>(cell, LENGTH), load<u8>(cell, TAG), isLong(cell));
}

// @inline
export function stringStart(cell: usize): usize {
  return select<usize>(load<usize>(cell, ADDRESS), cell, isLong(cell));
}

/** Fills a zeroed cell from bytes that have slack. */
// @inline
export function stageString(cell: usize, start: usize, length: i32): void {
  if (length <= MAX_SHORT_BYTES) {
    const inside = i8x16.lt_s(i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15), i8x16.splat(<i8>length));
    v128.store(cell, i8x16.replace_lane(v128.and(v128.load(start), inside), 15, <i8>length));
  } else {
    store<usize>(cell, start, ADDRESS);
    store<i32>(cell, length, LENGTH);
    store<u8>(cell, LONG, TAG);
  }
}

/** Gives a cell that was copied from a staged row its own bytes. */
// @inline
export function ownCell(table: usize, slot: usize, field: usize): void {
  if (holdsLongString(slot, field)) ownString(table, cellOf(slot, field));
}

// @inline
export function releaseCell(table: usize, slot: usize, field: usize): void {
  if (!holdsLongString(slot, field)) return;
  const cell = cellOf(slot, field);
  const bytes = max(load<usize>(cell, LENGTH), load<usize>(cell, ROOM));
  releasePiece(load<usize>(cell, ADDRESS), bytes);
  addTo(table + LONG_STRING_BYTES, -(<i32>bytes));
}

/** Adds bytes that have slack to the end of a string outside the key. */
// @inline
export function appendToCell(table: usize, slot: usize, field: usize, start: usize, bytes: usize): void {
  const cell = cellOf(slot, field);
  const length = <usize>stringLength(cell);
  if (length + bytes <= <usize>MAX_SHORT_BYTES) {
    v128.store(JOINED, v128.load(cell));
    v128.store(JOINED + length, v128.load(start));
    stageString(cell, JOINED, <i32>(length + bytes));
    return;
  }
  const needed = <u64>length + bytes + COPY_SLACK;
  if (!isLong(cell) || needed > load<usize>(cell, ROOM)) makeRoom(table, slot, field, needed);
  copyWithSlack(load<usize>(cell, ADDRESS) + length, start, bytes);
  store<usize>(cell, length + bytes, LENGTH);
}

/** The room is a power of two, so that a string is seldom moved, and another can take the piece that it leaves. */
function makeRoom(table: usize, slot: usize, field: usize, needed: u64): void {
  const cell = cellOf(slot, field);
  const length = stringLength(cell);
  const room = <usize>min<u64>((<u64>1) << (64 - clz(needed - 1)), i32.MAX_VALUE);
  const piece = allocatePiece(room);
  copyWithSlack(piece, stringStart(cell), <usize>length);
  releaseCell(table, slot, field);
  v128.store(cell, i32x4(<i32>piece, length, <i32>room, 0));
  store<u8>(cell, LONG, TAG);
  addTo(table + LONG_STRING_BYTES, <i32>room);
}

// @inline
function holdsLongString(slot: usize, field: usize): bool {
  return load<i32>(field, PHYSICAL) === Physical.Bytes && isLong(cellOf(slot, field));
}

function ownString(table: usize, cell: usize): void {
  const length = load<usize>(cell, LENGTH);
  const copy = allocatePiece(length);
  copyWithSlack(copy, load<usize>(cell, ADDRESS), length);
  store<usize>(cell, copy, ADDRESS);
  addTo(table + LONG_STRING_BYTES, <i32>length);
}

export function assignCell(table: usize, slot: usize, staged: usize, field: usize): void {
  releaseCell(table, slot, field);
  const target = cellOf(slot, field);
  const source = cellOf(staged, field);
  const bytes = cellBytes(load<i32>(field, PHYSICAL));
  if (bytes === 8) store<u64>(target, load<u64>(source));
  else if (bytes === 16) v128.store(target, v128.load(source));
  else if (bytes === 4) store<u32>(target, load<u32>(source));
  else if (bytes === 2) store<u16>(target, load<u16>(source));
  else store<u8>(target, load<u8>(source));
  const presence = slot + load<usize>(field, PRESENCE);
  if (isPresent(staged, field)) setBits(presence, load<u8>(field, MASK));
  else clearBits(presence, load<u8>(field, MASK));
  ownCell(table, slot, field);
}

/** Whether two rows hold the same bytes in a field. */
export function sameCell(a: usize, b: usize, field: usize): bool {
  if (isPresent(a, field) !== isPresent(b, field)) return false;
  const physical = load<i32>(field, PHYSICAL);
  if (physical === Physical.Bytes) return compareStrings(cellOf(a, field), cellOf(b, field)) === 0;
  return sameBytes(cellOf(a, field), cellOf(b, field), cellBytes(physical));
}

/** May read up to 16 bytes past the ends. */
// @inline
export function sameBytes(a: usize, b: usize, bytes: usize): bool {
  let done: usize = 0;
  for (; bytes - done > 16; done += 16) if (differingLanes(a + done, b + done) !== 0) return false;
  return <usize>ctz(differingLanes(a + done, b + done)) >= bytes - done;
}

// @inline
function differingLanes(a: usize, b: usize): i32 {
  return i8x16.bitmask(i8x16.ne(v128.load(a), v128.load(b)));
}

export function sortsBy(order: usize, fieldNumber: i32): bool {
  for (let i = 0; i < lengthOf(order); i++) if (itemAt(order, i) >> SORT_KEY_BITS === fieldNumber) return true;
  return false;
}

/** Orders two rows by the first `keys` of a list of sort keys. */
// @inline
export function compareRows(table: usize, order: usize, keys: i32, a: usize, b: usize): i32 {
  // Most orders lead with a time or a BIGINT, and it mostly decides.
  const key = itemAt(order, 0);
  const field = fieldAt(table, keys > 0 ? key >> SORT_KEY_BITS : 0);
  const isWord = keys > 0 && load<i32>(field, PHYSICAL) === Physical.I64 && isPresent(a, field) && isPresent(b, field);
  const sign = isWord ? compare<i64>(load<i64>(cellOf(a, field)), load<i64>(cellOf(b, field))) : 0;
  if (sign === 0) return compareByEachKey(table, order, keys, a, b);
  return (key & DESCENDING) !== 0 ? -sign : sign;
}

function compareByEachKey(table: usize, order: usize, keys: i32, a: usize, b: usize): i32 {
  for (let i = 0; i < keys; i++) {
    const key = itemAt(order, i);
    const field = fieldAt(table, key >> SORT_KEY_BITS);
    const present = isPresent(a, field);
    if (present !== isPresent(b, field)) return present === ((key & NULLS_FIRST) !== 0) ? 1 : -1;
    const sign = compareCells(load<i32>(field, PHYSICAL), cellOf(a, field), cellOf(b, field));
    if (sign !== 0) return (key & DESCENDING) !== 0 ? -sign : sign;
  }
  return 0;
}

// @inline
function compareCells(physical: i32, a: usize, b: usize): i32 {
  if (physical === Physical.I64) return compare<i64>(load<i64>(a), load<i64>(b));
  if (physical === Physical.I32) return compare<i32>(load<i32>(a), load<i32>(b));
  if (physical === Physical.Bytes) return compareStrings(a, b);
  if (physical === Physical.F64) return compareFloats(load<f64>(a), load<f64>(b));
  if (physical === Physical.F32) return compareFloats(load<f32>(a), load<f32>(b));
  if (physical === Physical.I16) return compare<i32>(load<i16>(a), load<i16>(b));
  if (physical === Physical.I8) return compare<i32>(load<i8>(a), load<i8>(b));
  const high = compare<i64>(load<i64>(a, 8), load<i64>(b, 8));
  return high !== 0 ? high : compare<u64>(load<u64>(a), load<u64>(b));
}

// @inline
function compare<T>(a: T, b: T): i32 {
  return i32(a > b) - i32(a < b);
}

// @inline
function compareFloats(a: f64, b: f64): i32 {
  return compare<f64>(a, b) + i32(F64.isNaN(a)) - i32(F64.isNaN(b));
}

function compareStrings(cellA: usize, cellB: usize): i32 {
  const a = stringStart(cellA);
  const b = stringStart(cellB);
  const shared = <usize>min(stringLength(cellA), stringLength(cellB));
  for (let done: usize = 0; done < shared; done += 16) {
    const lanes = differingLanes(a + done, b + done);
    if (lanes === 0) continue;
    const at = done + <usize>ctz(lanes);
    if (at < shared) return <i32>load<u8>(a + at) - <i32>load<u8>(b + at);
  }
  return stringLength(cellA) - stringLength(cellB);
}
