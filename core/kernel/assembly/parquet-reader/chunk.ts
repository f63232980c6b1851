/**
 * A column chunk of any writer's file. It lies in the arena, in one form
 * for all encodings: cells, those of the dictionary first, and for each row the number of its cell, or -1 for NULL.
 * A filter can so test each cell once, and only the rows that pass are ever made into a column.
 *
 * Nothing in a page is trusted. A function that meets what it does not expect gives false, and the chunk is then given up.
 */
import { intAt, Physical, setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { Type } from "../parquet/plain";
import { areIndices, countUp, cursor, end, seek, skip, takeRuns, takeVarint } from "./integers";
import { PageEncoding, takeCells } from "./values";

/** What stands for the size of a page's levels if they follow their own size, as in Parquet's first version. */
const SIZED_LEVELS = -1;
const WIDEST_CELL: usize = 16;

@unmanaged
export class Chunk {
  type: Type;
  /** Of the cells, once `fitCells` has run. */
  physical: Physical;
  isOptional: bool;
  hasNulls: bool;
  cellBytes: usize;
  cells: usize;
  cellCount: i32;
  dictionaryCells: i32;
  /** An i32 for each row, of which only those of the decoded pages exist. */
  cellOfRow: usize;
  /** Holds the latest column that was made of it. */
  room: usize;
  roomBytes: usize;
  /** For a leaf of a nested column, whose entries stand for rows here. Each is an i32 for each entry. */
  definitions: usize;
  /** 0 if the leaf is in no list. */
  repetitions: usize;
  mostDefinition: i32;
  mostRepetition: i32;
}

/** The cell before the first is that of NULL. It is zero, and so an empty span. */
export function newCells(bytes: usize): usize {
  const start = scratch(WIDEST_CELL + bytes);
  v128.store(start, i32x4.splat(0));
  return start + WIDEST_CELL;
}

/** Its pages must lie within these rows of their group, and its dictionary must have `dictionaryCells`. */
export function openChunk(
  type: Type,
  cellBytes: usize,
  isOptional: bool,
  firstRow: i32,
  endRow: i32,
  dictionaryCells: i32,
): usize {
  const rows = endRow - firstRow;
  const chunk = changetype<Chunk>(scratch(offsetof<Chunk>()));
  memory.fill(changetype<usize>(chunk), 0, offsetof<Chunk>());
  chunk.type = type;
  chunk.isOptional = isOptional;
  chunk.cellBytes = cellBytes;
  chunk.cells = newCells(<usize>(rows + dictionaryCells) * cellBytes);
  chunk.cellOfRow = scratch((<usize>rows) << 2) - ((<usize>firstRow) << 2);
  return changetype<usize>(chunk);
}

/** For a leaf of a nested column, before its pages are added. It must have been opened for all its entries. */
export function keepLevels(address: usize, mostRepetition: i32, mostDefinition: i32, entries: i32): void {
  const chunk = changetype<Chunk>(address);
  chunk.mostRepetition = mostRepetition;
  chunk.mostDefinition = mostDefinition;
  chunk.definitions = scratch((<usize>entries) << 2);
  if (mostRepetition > 0) chunk.repetitions = scratch((<usize>entries) << 2);
}

export function addDictionaryPage(address: usize, page: usize, bytes: usize, count: i32): bool {
  const chunk = changetype<Chunk>(address);
  seek(page, page + bytes);
  chunk.dictionaryCells = count;
  chunk.cellCount = count;
  return takeCells(chunk.cells, count, PageEncoding.Plain, chunk.type, chunk.cellBytes);
}

/** `levelBytes` is `SIZED_LEVELS`, or else the size of the definitions at `levels`, which follow the repetitions. */
export function addDataPage(
  address: usize,
  page: usize,
  bytes: usize,
  firstRow: i32,
  rows: i32,
  encoding: PageEncoding,
  levels: usize,
  levelBytes: i32,
  repetitionBytes: i32,
): bool {
  const chunk = changetype<Chunk>(address);
  const cellOfRow = chunk.cellOfRow + ((<usize>firstRow) << 2);
  seek(page, page + bytes);
  let present = rows;
  let isPresent: usize = 0;
  const first = (<usize>firstRow) << 2;
  if (chunk.repetitions !== 0) {
    const next = seekLevels(
      levels - <usize>repetitionBytes,
      levelBytes === SIZED_LEVELS ? SIZED_LEVELS : repetitionBytes,
    );
    if (next === 0 || !takeLevels(chunk.repetitions + first, rows, chunk.mostRepetition)) return false;
    seek(next, page + bytes);
  }
  if (chunk.isOptional) {
    const next = seekLevels(levels, levelBytes);
    if (next === 0) return false;
    present = chunk.definitions === 0 ? takePresence(cellOfRow, rows) : takeDefinitions(chunk, first, cellOfRow, rows);
    if (present < 0) return false;
    seek(next, page + bytes);
    if (present < rows) {
      isPresent = scratch((<usize>rows) << 2);
      memory.copy(isPresent, cellOfRow, (<usize>rows) << 2);
    }
  } else if (chunk.definitions !== 0) memory.fill(chunk.definitions + first, 0, (<usize>rows) << 2);
  if (present > 0 && !takeCellNumbers(chunk, cellOfRow, present, encoding)) return false;
  if (present === rows) return true;
  chunk.hasNulls = true;
  // From the last row back, no number is overwritten before it has been moved.
  for (let row = rows - 1; row >= 0; row--) {
    const level = intAt(isPresent, row);
    present -= level;
    setIntAt(cellOfRow, row, intAt(cellOfRow, present) | (level - 1));
  }
  return true;
}

export function cellsInChunk(address: usize): i32 {
  return changetype<Chunk>(address).cellCount;
}

export function chunkHasNulls(address: usize): bool {
  return changetype<Chunk>(address).hasNulls;
}

function takeCellNumbers(chunk: Chunk, target: usize, count: i32, encoding: PageEncoding): bool {
  if (encoding === PageEncoding.RleDictionary || encoding === PageEncoding.PlainDictionary) {
    if (!skip(1) || !takeRuns(target, count, <u32>load<u8>(cursor - 1))) return false;
    return areIndices(target, count, chunk.dictionaryCells);
  }
  const first = chunk.cellCount;
  chunk.cellCount += count;
  countUp(target, count, first);
  return takeCells(chunk.cells + <usize>first * chunk.cellBytes, count, encoding, chunk.type, chunk.cellBytes);
}

/** Moves the cursor into some levels. Returns where the page goes on, or 0 if they do not fit it. */
function seekLevels(levels: usize, bytes: i32): usize {
  if (bytes === SIZED_LEVELS) {
    levels = cursor + 4;
    if (!skip(4) || !skip(<u64>load<u32>(levels - 4))) return 0;
    bytes = load<i32>(levels - 4);
  }
  const next = cursor;
  seek(levels, levels + <usize>bytes);
  return next;
}

function takeLevels(target: usize, count: i32, most: i32): bool {
  return takeRuns(target, count, 32 - clz(most)) && areIndices(target, count, most + 1);
}

/** As `takePresence`, and it keeps the levels themselves from the byte `first` on. */
function takeDefinitions(chunk: Chunk, first: usize, target: usize, count: i32): i32 {
  const levels = chunk.definitions + first;
  if (!takeLevels(levels, count, chunk.mostDefinition)) return -1;
  const most = i32x4.splat(chunk.mostDefinition);
  for (let at: usize = 0; at < (<usize>count) << 2; at += 16) {
    v128.store(target + at, i32x4.neg(i32x4.eq(v128.load(levels + at), most)));
  }
  return sumOf(target, count);
}

/** Returns how many are 1, or -1 if they are malformed. The usual single run of ones is not written out. */
function takePresence(target: usize, count: i32): i32 {
  const start = cursor;
  if (takeVarint() === (<u64>count) << 1 && skip(1) && load<u8>(cursor - 1) === 1) return count;
  seek(start, end);
  return takeLevels(target, count, 1) ? sumOf(target, count) : -1;
}

function sumOf(ints: usize, count: i32): i32 {
  let sums = i32x4.splat(0);
  for (let at = ints; at < ints + ((<usize>(count & ~3)) << 2); at += 16) sums = i32x4.add(sums, v128.load(at));
  let sum = i32x4.extract_lane(sums, 0) + i32x4.extract_lane(sums, 1);
  sum += i32x4.extract_lane(sums, 2) + i32x4.extract_lane(sums, 3);
  for (let index = count & ~3; index < count; index++) sum += intAt(ints, index);
  return sum;
}
