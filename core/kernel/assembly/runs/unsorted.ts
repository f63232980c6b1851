/**
 * Changes that wait to be sorted into a run. The sort takes an item for a key: the number after the real key breaks ties
 * by age, so nothing beyond it is ever compared.
 *
 *   item:  key | number:u32, big-endian | value | group length:u32 | key length:u32 | key group:u8 | is removed:u8
 */
import { intAt, newColumn, offsetsOf, Physical, valuesOf } from "../columns/column";
import { scratch } from "../columns/memory";
import { sortKeys } from "../order/sort";
import { Bytes, compareBytes, newBytes } from "./bytes";
import { Entry, NO_KEY_GROUP } from "./entries";
import { writeEntry, writtenBytes } from "./writer";

const NUMBER_BYTES: usize = 4;
const GROUP_LENGTH: usize = 0;
const KEY_LENGTH: usize = 4;
const KEY_GROUP: usize = 8;
const IS_REMOVED: usize = 9;
const TRAILER_BYTES: usize = 10;
/** The items of so many entries are touched before they are written, so that their cache misses overlap. */
const TOUCHED_AHEAD = 32;

let items = changetype<Bytes>(0);
let offsets = changetype<Bytes>(0);
let count = 0;
let order: usize = 0;
let written = 0;

/**
 * Takes three columns of order keys: the group, the rest of the key, and the value. Weights and key groups may be absent.
 * Returns how many bytes are waiting.
 */
export function addUnsorted(
  groups: usize,
  rests: usize,
  values: usize,
  weights: usize,
  keyGroups: usize,
  rows: i32,
): usize {
  if (changetype<usize>(items) === 0) {
    items = newBytes();
    offsets = newBytes();
  }
  if (offsets.length === 0) offsets.push<usize>(0);
  for (let row = 0; row < rows; row++) {
    const isRemoved = weights !== 0 && intAt(weights, row) < 0;
    const groupBytes = appendCell(groups, row);
    const keyBytes = groupBytes + appendCell(rests, row);
    items.push<i32>(bswap(count++));
    if (!isRemoved) appendCell(values, row);
    const trailer = items.extend(TRAILER_BYTES);
    store<usize>(trailer, groupBytes, GROUP_LENGTH);
    store<usize>(trailer, keyBytes, KEY_LENGTH);
    store<u8>(trailer, keyGroups === 0 ? <u8>NO_KEY_GROUP : <u8>intAt(keyGroups, row), KEY_GROUP);
    store<bool>(trailer, isRemoved, IS_REMOVED);
    offsets.push<usize>(items.length);
  }
  return items.length;
}

/** The order lies in the arena, so all must be written before that is reset. */
export function sortUnsorted(): void {
  order = sortKeys(newColumn(Physical.Bytes, 0, items.start, offsets.start), count);
  written = 0;
}

/** Writes the last change of each key until the file is that long. Returns whether any are left. */
export function writeSorted(fileBytes: usize, keepsRemovals: bool): bool {
  const entry = changetype<Entry>(scratch(offsetof<Entry>()));
  const sink = scratch(sizeof<u32>());
  for (; written < count; written++) {
    if (writtenBytes() >= fileBytes) return true;
    if (written % TOUCHED_AHEAD === 0) store<u32>(sink, touch(written, min(count, written + TOUCHED_AHEAD + 1)));
    const trailer = trailerAt(written);
    entry.key = itemAt(written);
    entry.keyBytes = load<usize>(trailer, KEY_LENGTH);
    entry.isRemoved = load<bool>(trailer, IS_REMOVED);
    if ((entry.isRemoved && !keepsRemovals) || isOutdated(written, entry)) continue;
    entry.groupBytes = load<usize>(trailer, GROUP_LENGTH);
    entry.keyGroup = load<u8>(trailer, KEY_GROUP);
    entry.value = entry.key + entry.keyBytes + NUMBER_BYTES;
    entry.valueBytes = trailer - entry.value;
    writeEntry(entry);
  }
  items.length = offsets.length = 0;
  count = 0;
  return false;
}

// @inline
function isOutdated(position: i32, entry: Entry): bool {
  if (position + 1 === count) return false;
  const nextBytes = load<usize>(trailerAt(position + 1), KEY_LENGTH);
  return compareBytes(entry.key, entry.keyBytes, itemAt(position + 1), nextBytes) === 0;
}

/** The result means nothing, but keeps the compiler from dropping the loads. */
function touch(from: i32, to: i32): u32 {
  let sum: u32 = 0;
  for (let position = from; position < to; position++)
    sum += load<u8>(itemAt(position)) + load<u8>(trailerAt(position));
  return sum;
}

// @inline
function itemAt(position: i32): usize {
  return items.start + <usize>intAt(offsets.start, intAt(order, position));
}

// @inline
function trailerAt(position: i32): usize {
  return items.start + <usize>intAt(offsets.start, intAt(order, position) + 1) - TRAILER_BYTES;
}

// @inline
function appendCell(column: usize, row: i32): usize {
  const start = intAt(offsetsOf(column), row);
  const bytes = <usize>(intAt(offsetsOf(column), row + 1) - start);
  items.append(valuesOf(column) + <usize>start, bytes);
  return bytes;
}
