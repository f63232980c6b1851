/**
 * The life of a slot: free, live, perhaps a tombstone until the next checkpoint, free again. Slots come
 * in pages that double up to a batch's worth, and a free one holds the next free one in place of its count.
 *
 *   page:  older page:u32 | slots:i32 | slot... | slack
 */
import { intAt, setIntAt } from "../columns/column";
import { allocate, allocateZeroed, release, scratch } from "../columns/memory";
import { releaseCell } from "./cells";
import {
  addTo,
  CHANGE_CAPACITY,
  CHANGE_COUNT,
  CHANGES,
  COUNT,
  clearBits,
  FIELD_COUNT,
  FLAGS,
  Flag,
  FREE_SLOT,
  fieldAt,
  HAS_TOMBSTONES,
  hasFlag,
  idOf,
  LONG_STRING_BYTES,
  NEWEST_PAGE,
  SLOT_BYTES,
  setBits,
  slotAt,
} from "./layout";

const OLDER_PAGE: usize = 0;
const PAGE_SLOTS: usize = 4;
const PAGE_HEADER_BYTES: usize = 16;
const PAGE_SLACK_BYTES: usize = 16;
const MIN_PAGE_SLOTS: i32 = 16;
const MAX_PAGE_SLOTS: i32 = 4096;

/** A live row of NULLs, with a count of 0. */
export function takeSlot(table: usize): usize {
  if (load<usize>(table, FREE_SLOT) === 0) addPage(table);
  const slot = load<usize>(table, FREE_SLOT);
  store<usize>(table, load<usize>(slot, COUNT), FREE_SLOT);
  store<i64>(slot, 0, COUNT);
  setBits(slot + FLAGS, <u8>(Flag.Used | Flag.Live));
  noteChange(table, slot);
  return slot;
}

export function retireSlot(table: usize, slot: usize): void {
  if (hasFlag(slot, Flag.Saved)) {
    clearBits(slot + FLAGS, <u8>(Flag.Live | Flag.Marked));
    store<bool>(table, true, HAS_TOMBSTONES);
    noteChange(table, slot);
  } else {
    freeSlot(table, slot);
  }
}

function freeSlot(table: usize, slot: usize): void {
  for (let i = 0; i < load<i32>(table, FIELD_COUNT); i++) releaseCell(table, slot, fieldAt(table, i));
  const listed = load<u8>(slot, FLAGS) & <u8>Flag.Listed;
  const end = slot + load<usize>(table, SLOT_BYTES);
  for (let word = slot; word < end; word += 8) store<u64>(word, 0);
  store<u8>(slot, listed, FLAGS);
  store<usize>(slot, load<usize>(table, FREE_SLOT), COUNT);
  store<usize>(table, slot, FREE_SLOT);
}

function addPage(table: usize): void {
  const older = load<usize>(table, NEWEST_PAGE);
  const slots = older === 0 ? MIN_PAGE_SLOTS : min(load<i32>(older, PAGE_SLOTS) * 2, MAX_PAGE_SLOTS);
  const bytes = PAGE_HEADER_BYTES + <usize>slots * load<usize>(table, SLOT_BYTES) + PAGE_SLACK_BYTES;
  const page = allocateZeroed(bytes);
  store<usize>(page, older, OLDER_PAGE);
  store<i32>(page, slots, PAGE_SLOTS);
  for (let i = 1; i < slots; i++) store<usize>(slotIn(table, page, i - 1), slotIn(table, page, i), COUNT);
  store<usize>(table, slotIn(table, page, 0), FREE_SLOT);
  store<usize>(table, page, NEWEST_PAGE);
}

// @inline
function slotIn(table: usize, page: usize, index: i32): usize {
  return page + PAGE_HEADER_BYTES + <usize>index * load<usize>(table, SLOT_BYTES);
}

/** The page that a scan reads after `page`: the first after 0, and 0 after the last. */
export function nextStorePage(table: usize, page: usize): usize {
  return page === 0 ? load<usize>(table, NEWEST_PAGE) : load<usize>(page, OLDER_PAGE);
}

/** A list of the page's live slots. */
export function liveSlotsOfPage(table: usize, page: usize): usize {
  const list = newList(load<i32>(page, PAGE_SLOTS));
  for (let i = 0; i < load<i32>(page, PAGE_SLOTS); i++) {
    if (hasFlag(slotIn(table, page, i), Flag.Live)) append(list, idOf(slotIn(table, page, i)));
  }
  return list;
}

export function pageBytes(table: usize): usize {
  let slots: usize = 0;
  for (let page = load<usize>(table, NEWEST_PAGE); page !== 0; page = load<usize>(page, OLDER_PAGE)) {
    slots += load<usize>(page, PAGE_SLOTS);
  }
  return slots * load<usize>(table, SLOT_BYTES);
}

/** Leaves the store with no slots, as a new one is. */
export function releaseSlots(table: usize): void {
  for (let page = load<usize>(table, NEWEST_PAGE); page !== 0; ) {
    for (let i = 0; i < load<i32>(page, PAGE_SLOTS) && load<u32>(table, LONG_STRING_BYTES) > 0; i++) {
      if (hasFlag(slotIn(table, page, i), Flag.Used)) freeSlot(table, slotIn(table, page, i));
    }
    const older = load<usize>(page, OLDER_PAGE);
    release(page);
    page = older;
  }
  release(load<usize>(table, CHANGES));
  store<usize>(table, 0, NEWEST_PAGE);
  store<usize>(table, 0, FREE_SLOT);
  store<usize>(table, 0, CHANGES);
  store<i32>(table, 0, CHANGE_COUNT);
  store<i32>(table, 0, CHANGE_CAPACITY);
}

/** An empty list in the arena. */
export function newList(capacity: i32): usize {
  const list = scratch((<usize>(capacity + 1)) << 2);
  store<i32>(list, 0);
  return list;
}

// @inline
export function append(list: usize, item: i32): void {
  addTo(list, 1);
  setIntAt(list, intAt(list, 0), item);
}

/** Puts the slot in the next checkpoint. */
// @inline
export function noteChange(table: usize, slot: usize): void {
  if (!hasFlag(slot, Flag.Listed)) listChange(table, slot);
}

function listChange(table: usize, slot: usize): void {
  const count = load<i32>(table, CHANGE_COUNT);
  if (count === load<i32>(table, CHANGE_CAPACITY)) {
    const capacity = max(count * 2, MIN_PAGE_SLOTS);
    const grown = allocate((<usize>capacity) << 2);
    memory.copy(grown, load<usize>(table, CHANGES), (<usize>count) << 2);
    release(load<usize>(table, CHANGES));
    store<usize>(table, grown, CHANGES);
    store<i32>(table, capacity, CHANGE_CAPACITY);
  }
  setIntAt(load<usize>(table, CHANGES), count, idOf(slot));
  store<i32>(table, count + 1, CHANGE_COUNT);
  setBits(slot + FLAGS, <u8>Flag.Listed);
}

/** A list of the rows written since the last checkpoint, or of the tombstones, among some of the changes. */
export function changedSlots(table: usize, live: bool, from: i32, count: i32): usize {
  const list = newList(count);
  for (let i = from, end = min(from + count, load<i32>(table, CHANGE_COUNT)); i < end; i++) {
    const slot = slotAt(load<usize>(table, CHANGES), i);
    if (hasFlag(slot, Flag.Used) && hasFlag(slot, Flag.Live) === live) append(list, idOf(slot));
  }
  return list;
}

export function hasTombstones(table: usize): bool {
  return load<bool>(table, HAS_TOMBSTONES);
}

/** Takes the store as it stands to be the last checkpoint. */
export function settleStore(table: usize): void {
  for (let i = 0; i < load<i32>(table, CHANGE_COUNT); i++) {
    const slot = slotAt(load<usize>(table, CHANGES), i);
    clearBits(slot + FLAGS, <u8>Flag.Listed);
    if (hasFlag(slot, Flag.Live)) setBits(slot + FLAGS, <u8>Flag.Saved);
    else if (hasFlag(slot, Flag.Used)) freeSlot(table, slot);
  }
  store<bool>(table, false, HAS_TOMBSTONES);
  store<i32>(table, 0, CHANGE_COUNT);
}
