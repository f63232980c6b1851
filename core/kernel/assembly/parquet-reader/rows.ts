/** Picks rows of a decoded chunk. A list of rows is ascending i32s. */
import { copyWithSlack, intAt, newColumn, Physical, setIntAt } from "../columns/column";
import { gatherValidity } from "../columns/gather";
import { scratch } from "../columns/memory";
import { Chunk } from "./chunk";
import { countUp } from "./integers";
import { SPAN_BYTES } from "./values";

/** Room for a value to be copied 16 bytes at a time, and for the next part to be aligned. */
const PART_SLACK: usize = 32;

export function listOfRange(first: i32, count: i32): usize {
  const list = scratch((<usize>count) << 2);
  countUp(list, count, first);
  return list;
}

/** The same without some of its rows, which are on a list whose numbers are greater by `offset`. */
export function listOfRangeWithout(first: i32, count: i32, omitted: usize, omittedCount: i32, offset: i32): usize {
  const list = scratch((<usize>count) << 2);
  let next = first;
  for (let index = 0; index <= omittedCount; index++) {
    const end = index < omittedCount ? intAt(omitted, index) - offset : first + count;
    countUp(list + ((<usize>(next - first - index)) << 2), end - next, next);
    next = end + 1;
  }
  return list;
}

/**
 * Narrows a list in its place, and returns how many rows are left. `verdicts` has a byte for NULL and then one for each
 * cell, which is 1 if its rows stay.
 */
export function keepRowsByCell(address: usize, verdicts: usize, rows: usize, count: i32): i32 {
  const cellOfRow = changetype<Chunk>(address).cellOfRow;
  let kept = rows;
  for (let at = rows; at < rows + ((<usize>count) << 2); at += 4) {
    const row = load<i32>(at);
    store<i32>(kept, row);
    kept += (<usize>load<u8>(verdicts + <usize>(intAt(cellOfRow, row) + 1))) << 2;
  }
  return <i32>((kept - rows) >> 2);
}

/** Narrows a list to its items at the given places, which it writes from `target` on. That is no later than the list. */
export function keepRowsAt(target: usize, rows: usize, places: usize, count: i32): void {
  for (let index = 0; index < count; index++) setIntAt(target, index, intAt(rows, intAt(places, index)));
}

/** A column of a NULL and then of every cell. */
export function columnOfChunkCells(address: usize): usize {
  const chunk = changetype<Chunk>(address);
  return columnOfCells(chunk, listOfRange(-1, chunk.cellCount + 1), chunk.cellCount + 1, true, 0);
}

/** A column of the `count` rows on a list, which is not empty. It holds until the next one is made of this chunk. */
export function columnOfChunkRows(address: usize, rows: usize, count: i32): usize {
  const chunk = changetype<Chunk>(address);
  const first = intAt(rows, 0);
  if (intAt(rows, count - 1) - first < count) {
    const cells = chunk.cellOfRow + ((<usize>first) << 2);
    const isRun = !chunk.hasNulls && chunk.dictionaryCells === 0 && chunk.physical !== Physical.Bytes;
    if (isRun) return newColumn(chunk.physical, 0, chunk.cells + <usize>intAt(cells, 0) * chunk.cellBytes, 0);
    return columnOfCells(chunk, cells, count, chunk.hasNulls, 0);
  }
  const cells = roomOf(chunk, (<u64>count) << 2);
  const cellOfRow = chunk.cellOfRow;
  for (let index = 0; index < count; index++) setIntAt(cells, index, intAt(cellOfRow, intAt(rows, index)));
  return columnOfCells(chunk, cells, count, chunk.hasNulls, (<usize>count) << 2);
}

/** Reusing it keeps a chunk's columns in the processor's cache. If it must grow, what was in it stays where it was. */
function roomOf(chunk: Chunk, bytes: u64): usize {
  if (bytes > <u64>chunk.roomBytes) {
    chunk.roomBytes = <usize>min<u64>(bytes + (bytes >> 2), u32.MAX_VALUE);
    chunk.room = scratch(chunk.roomBytes);
  }
  return chunk.room;
}

/** The first `usedBytes` of the chunk's room are taken. */
function columnOfCells(chunk: Chunk, cells: usize, count: i32, hasNulls: bool, usedBytes: usize): usize {
  const validity = hasNulls ? gatherValidity(0, cells, count) : 0;
  const start = (usedBytes + PART_SLACK) & ~15;
  const width = chunk.cellBytes;
  const source = chunk.cells;
  if (chunk.physical !== Physical.Bytes) {
    const values = roomOf(chunk, <u64>start + <u64>count * <u64>width) + start;
    if (width === 8) pickCells<u64>(values, source, cells, count);
    else if (width === 4) pickCells<u32>(values, source, cells, count);
    else if (width === 16) pickCells<v128>(values, source, cells, count);
    else if (width === 2) pickCells<u16>(values, source, cells, count);
    else pickCells<u8>(values, source, cells, count);
    return newColumn(chunk.physical, validity, values, 0);
  }
  let total: u64 = 0;
  for (let index = 0; index < count; index++) {
    const span = source + <usize>intAt(cells, index) * SPAN_BYTES;
    total += <u64>(load<u32>(span, 4) - load<u32>(span));
  }
  const offsetBytes = (((<usize>count) << 2) + PART_SLACK) & ~15;
  const offsets = roomOf(chunk, <u64>(start + offsetBytes) + total) + start;
  const values = offsets + offsetBytes;
  let at = values;
  setIntAt(offsets, 0, 0);
  for (let index = 0; index < count; index++) {
    const span = source + <usize>intAt(cells, index) * SPAN_BYTES;
    const from = load<usize>(span);
    const bytes = load<usize>(span, 4) - from;
    v128.store(at, v128.load(from));
    if (bytes > 16) copyWithSlack(at + 16, from + 16, bytes - 16);
    at += bytes;
    setIntAt(offsets, index + 1, <i32>(at - values));
  }
  return newColumn(Physical.Bytes, validity, values, offsets);
}

function pickCells<T>(target: usize, source: usize, cells: usize, count: i32): void {
  for (let at = cells; at < cells + ((<usize>count) << 2); at += 4) {
    store<T>(target, load<T>(source + <usize>load<i32>(at) * sizeof<T>()));
    target += sizeof<T>();
  }
}
