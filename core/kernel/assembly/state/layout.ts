/**
 * A store (`table` in this code, as `store` is an instruction) is a header, and a slot of fixed width for
 * each row. A slot never moves, and the id that TypeScript holds is its address divided by 8. The fields
 * are numbered: first the key's, then the others, last the count.
 *
 *   slot:   count:i64 | hash:u32 | flags:u8 | key presence bits | key cells | presence bits | cells | links
 *   field:  physical:i32 | cell's offset:u32 | presence byte's offset:u32 | presence mask:u8 | folds -0.0:u8
 *   list:   length:i32 | item:i32...
 *
 * The cell of a NULL is all zeros, so a zeroed slot is a row of NULLs and equal keys have equal bytes.
 */
import { intAt, Physical, widthOf } from "../columns/column";
import { allocateZeroed } from "../columns/memory";

export const COUNT: usize = 0;
export const HASH: usize = 8;
export const FLAGS: usize = 12;
export const KEY: usize = 13;

export const enum Flag {
  /** Holds a row, or the tombstone of one. */
  Used = 1,
  Live = 2,
  /** On the store's list of changes. A slot stays there while it is freed and used again. */
  Listed = 4,
  /** The last checkpoint has this row, so its removal must be recorded. */
  Saved = 8,
  /** For the store's owner to set and clear. */
  Marked = 16,
  /** The row was appended, and is in no bucket yet. */
  Unhashed = 32,
}

// The header, all u32.
export const SLOT_BYTES: usize = 0;
export const KEY_BYTES: usize = 4;
const LINKS: usize = 8;
export const KEY_FIELDS: usize = 12;
export const FIELD_COUNT: usize = 16;
export const ROW_COUNT: usize = 20;
export const LONG_STRING_BYTES: usize = 24;
export const BUCKETS: usize = 28;
export const BUCKET_COUNT: usize = 32;
export const NEWEST_PAGE: usize = 36;
export const FREE_SLOT: usize = 40;
export const CHANGES: usize = 44;
export const CHANGE_COUNT: usize = 48;
export const CHANGE_CAPACITY: usize = 52;
export const FIRST_INDEX: usize = 56;
export const GRAVES: usize = 60;
export const UNHASHED_COUNT: usize = 64;
/** Set once an appended row has been looked for. From then on each goes into its bucket at once. */
export const HASHES_APPENDED: usize = 68;
/** Set if a saved row may have been removed since the last checkpoint. */
export const HAS_TOMBSTONES: usize = 72;
const FIELDS: usize = 80;

export const PHYSICAL: usize = 0;
export const CELL: usize = 4;
export const PRESENCE: usize = 8;
export const MASK: usize = 12;
export const FOLDS_ZERO: usize = 13;
const FIELD_BYTES: usize = 16;

const STRING_CELL_BYTES: usize = 16;
/** The id of no slot. */
export const NONE: i32 = -1;

// @inline
export function fieldAt(table: usize, index: i32): usize {
  return table + FIELDS + <usize>index * FIELD_BYTES;
}

/** With the count's field, which comes last. */
export function headerBytes(table: usize): usize {
  return fieldAt(table, load<i32>(table, FIELD_COUNT) + 1) - table;
}

// @inline
export function cellBytes(physical: i32): usize {
  const width = widthOf(physical);
  return width === 0 ? STRING_CELL_BYTES : <usize>width;
}

// @inline
export function cellOf(slot: usize, field: usize): usize {
  return slot + load<usize>(field, CELL);
}

// @inline
export function isPresent(slot: usize, field: usize): bool {
  return (load<u8>(slot + load<usize>(field, PRESENCE)) & load<u8>(field, MASK)) !== 0;
}

// @inline
export function setBits(address: usize, mask: u8): void {
  store<u8>(address, load<u8>(address) | mask);
}

// @inline
export function clearBits(address: usize, mask: u8): void {
  store<u8>(address, load<u8>(address) & ~mask);
}

// @inline
export function hasFlag(slot: usize, flag: Flag): bool {
  return (load<u8>(slot, FLAGS) & <u8>flag) !== 0;
}

/** The slot with the `index`th id of an array, or 0 for NONE. */
// @inline
export function slotAt(ids: usize, index: i32): usize {
  return (<usize>max(intAt(ids, index), 0)) << 3;
}

/** As `slotAt`, for ids that are never NONE. */
// @inline
export function knownSlotAt(ids: usize, index: i32): usize {
  return (<usize>intAt(ids, index)) << 3;
}

/** Whether there are ids and they are all the same, as with no GROUP BY, or with rows that come sorted by their key. */
export function isOneSlot(ids: usize, count: i32): bool {
  const first = i32x4.splat(intAt(ids, 0));
  for (let i = 0; i + 4 <= count; i += 4) {
    if (v128.any_true(v128.xor(first, v128.load(ids + ((<usize>i) << 2))))) return false;
  }
  for (let i = count & ~3; i < count; i++) if (intAt(ids, i) !== intAt(ids, 0)) return false;
  return count > 0;
}

// @inline
export function idOf(slot: usize): i32 {
  return slot === 0 ? NONE : <i32>(slot >> 3);
}

// @inline
export function lengthOf(list: usize): i32 {
  return load<i32>(list);
}

// @inline
export function itemAt(list: usize, index: i32): i32 {
  return intAt(list, index + 1);
}

// @inline
export function addTo(address: usize, amount: i32): void {
  store<i32>(address, load<i32>(address) + amount);
}

/** A header for the given list of physical types, of which the first `keyFields` are the key. */
export function newHeader(physicals: usize, keyFields: i32, foldsZero: bool): usize {
  const fields = lengthOf(physicals);
  const header = allocateZeroed(FIELDS + <usize>(fields + 1) * FIELD_BYTES);
  const keyEnd = placeFields(header, physicals, 0, keyFields, KEY);
  const end = placeFields(header, physicals, keyFields, fields, keyEnd);
  for (let i = 0; i < keyFields; i++) store<bool>(fieldAt(header, i), foldsZero, FOLDS_ZERO);
  describeField(fieldAt(header, fields), Physical.I64, COUNT, FLAGS, <u8>Flag.Used);
  store<usize>(header, keyEnd - KEY, KEY_BYTES);
  store<i32>(header, keyFields, KEY_FIELDS);
  store<i32>(header, fields, FIELD_COUNT);
  store<usize>(header, end, LINKS);
  reserveLinks(header, 0);
  return header;
}

/** Widens the slots of a store that has none yet, and returns the offset of the new bytes. */
export function reserveLinks(header: usize, bytes: usize): usize {
  const offset = load<usize>(header, LINKS);
  store<usize>(header, offset + bytes, LINKS);
  store<usize>(header, (offset + bytes + 7) & ~7, SLOT_BYTES);
  return offset;
}

function placeFields(header: usize, physicals: usize, from: i32, to: i32, start: usize): usize {
  let cell = start + <usize>((to - from + 7) >> 3);
  for (let i = 0; i < to - from; i++) {
    const physical = itemAt(physicals, from + i);
    describeField(fieldAt(header, from + i), physical, cell, start + <usize>(i >> 3), 1 << (<u8>(i & 7)));
    cell += cellBytes(physical);
  }
  return cell;
}

function describeField(field: usize, physical: i32, cell: usize, presence: usize, mask: u8): void {
  store<i32>(field, physical, PHYSICAL);
  store<usize>(field, cell, CELL);
  store<usize>(field, presence, PRESENCE);
  store<u8>(field, mask, MASK);
}
