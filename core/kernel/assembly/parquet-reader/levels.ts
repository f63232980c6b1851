/**
 * Finds the structure of nested values in the levels of one of their leaves. The chunk of such a leaf has an **entry**
 * where a flat one has a row: one for each value, and for each NULL or empty list on the way to it.
 *
 * A node of the type has a **slot** for each of its values, NULL or not. Those are the entries that neither repeat a
 * list below it, nor end above the elements of the list that it lies in.
 */
import { intAt, setIntAt } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { Chunk } from "./chunk";
import { countUp } from "./integers";
import { listOfRange } from "./rows";

/** The binding reads it as four i32s. */
@unmanaged
class Found {
  count: i32;
  /** Of entries, or of where each slot's elements start and the last one's end. */
  list: usize;
  /** 0 if no slot is NULL. */
  validity: usize;
  elements: i32;
}

function newFound(count: i32, list: usize): Found {
  const found = changetype<Found>(zeroedScratch(offsetof<Found>()));
  found.count = count;
  found.list = list;
  return found;
}

/** Lists where each row's entries start, and where the last ends. It gives 0 unless they make exactly so many rows. */
export function findRowStarts(address: usize, entries: i32, rows: i32): usize {
  const repetitions = changetype<Chunk>(address).repetitions;
  const starts = scratch((<usize>entries + 1) << 2);
  let row = 0;
  for (let entry = 0; entry < entries; entry++) {
    setIntAt(starts, row, entry);
    row += <i32>(intAt(repetitions, entry) === 0);
  }
  setIntAt(starts, row, entries);
  return row === rows && intAt(starts, 0) === 0 ? starts : 0;
}

/** The entries of the rows on a list, which is not empty. */
export function entriesOfRows(starts: usize, rows: usize, count: i32): usize {
  const firstRow = intAt(rows, 0);
  const endRow = intAt(rows, count - 1) + 1;
  const span = intAt(starts, endRow) - intAt(starts, firstRow);
  if (endRow - firstRow === count) return changetype<usize>(newFound(span, listOfRange(intAt(starts, firstRow), span)));
  const list = scratch((<usize>span) << 2);
  let length = 0;
  for (let index = 0; index < count; index++) {
    const first = intAt(starts, intAt(rows, index));
    const entries = intAt(starts, intAt(rows, index) + 1) - first;
    countUp(list + ((<usize>length) << 2), entries, first);
    length += entries;
  }
  return changetype<usize>(newFound(length, list));
}

/** The leaf's own slots among the entries. */
export function slotsOfLeaf(address: usize, entries: usize, count: i32, slotDefinition: i32): usize {
  const chunk = changetype<Chunk>(address);
  if (!chunk.hasNulls) return changetype<usize>(newFound(count, entries));
  const definitions = chunk.definitions;
  const list = scratch((<usize>count) << 2);
  let length = 0;
  for (let index = 0; index < count; index++) {
    const entry = intAt(entries, index);
    setIntAt(list, length, entry);
    length += <i32>(intAt(definitions, entry) >= slotDefinition);
  }
  return changetype<usize>(newFound(length, list));
}

/**
 * The slots of a ROW or a list above the leaf, which are not NULL from the level `definition` on. It gives 0 if an
 * entry goes on with a list that has no elements.
 */
export function slotsOfGroup(
  address: usize,
  entries: usize,
  count: i32,
  slotRepetition: i32,
  slotDefinition: i32,
  definition: i32,
  isList: bool,
): usize {
  const chunk = changetype<Chunk>(address);
  const repetitions = chunk.repetitions;
  if (!chunk.hasNulls) return changetype<usize>(slotsOfFullGroup(repetitions, entries, count, slotRepetition, isList));
  const definitions = chunk.definitions;
  const starts = scratch((<usize>count + 1) << 2);
  const nulls = zeroedScratch((<usize>count >> 3) + 1);
  let slots = 0;
  let elements = 0;
  let hasNulls = false;
  let isBroken = 0;
  let wasElement = 0;
  for (let index = 0; index < count; index++) {
    const entry = intAt(entries, index);
    const repetition = repetitions === 0 ? 0 : intAt(repetitions, entry);
    const level = intAt(definitions, entry);
    const isSlot = <i32>(repetition <= slotRepetition) & <i32>(level >= slotDefinition);
    if (isSlot & <i32>(level < definition)) {
      const byte = nulls + <usize>(slots >> 3);
      store<u8>(byte, <i32>load<u8>(byte) | (1 << (slots & 7)));
      hasNulls = true;
    }
    setIntAt(starts, slots, elements);
    slots += isSlot;
    const isElement = <i32>(level > definition);
    elements += isElement & <i32>(repetition <= slotRepetition + 1);
    isBroken |= <i32>(repetition > slotRepetition) & ~(isElement & wasElement);
    wasElement = isElement;
  }
  if (isList && isBroken !== 0) return 0;
  setIntAt(starts, slots, elements);
  const found = newFound(slots, isList ? starts : 0);
  found.elements = isList ? elements : slots;
  if (hasNulls) {
    for (let at = nulls; at < nulls + <usize>((slots + 7) >> 3); at += 8) store<u64>(at, ~load<u64>(at));
    // The bits after the last slot stay 0.
    const last = nulls + <usize>(slots >> 3);
    store<u8>(last, <i32>load<u8>(last) & ((1 << (slots & 7)) - 1));
    found.validity = nulls;
  }
  return changetype<usize>(found);
}

/** The same where nothing is NULL or empty, so that the repetitions alone give the structure. */
function slotsOfFullGroup(repetitions: usize, entries: usize, count: i32, slotRepetition: i32, isList: bool): Found {
  const found = newFound(count, 0);
  found.elements = count;
  if (repetitions === 0) return found;
  const starts = scratch((<usize>count + 1) << 2);
  let slots = 0;
  let elements = 0;
  for (let index = 0; index < count; index++) {
    const repetition = intAt(repetitions, intAt(entries, index));
    setIntAt(starts, slots, elements);
    slots += <i32>(repetition <= slotRepetition);
    elements += <i32>(repetition <= slotRepetition + 1);
  }
  setIntAt(starts, slots, elements);
  found.count = slots;
  found.list = isList ? starts : 0;
  found.elements = isList ? elements : slots;
  return found;
}
