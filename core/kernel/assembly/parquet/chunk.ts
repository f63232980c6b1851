/**
 * Encodes some rows of a flat column, or a leaf of a nested one, as a Parquet column chunk: one data page, after a dictionary if that pays.
 * The binding writes the page headers and the footer from what is returned.
 *
 *   chunk:  encoding:i32 | is compressed:i32 | NULLs:i32 | dictionary page | data page | least | greatest
 *   page:   values:i32 (0: there is no such page) | uncompressed bytes:i32 | span
 *   span:   address:u32 (0: there is none) | bytes:i32        a bound is in the PLAIN encoding
 */
import {
  intAt,
  isValid,
  newColumn,
  offsetsOf,
  Physical,
  physicalOf,
  setIntAt,
  validityOf,
  valuesOf,
} from "../columns/column";
import { gather } from "../columns/gather";
import { scratch, zeroedScratch } from "../columns/memory";
import { findBounds, greatestRow, leastRow } from "./bounds";
import { findDistinct } from "./dictionary";
import { deltaBytes, newLongs, putDeltas, putPackedRun, putVarint, setLongAt } from "./integers";
import { plainBytes, putPlain, Type } from "./plain";
import { DEFINITIONS, LEAF_COLUMN, LEAF_LEVELS, LEAF_VALUES, REPETITIONS } from "./shred";
import { compress, compressedBytes } from "./snappy";

const ENCODING: usize = 0;
const IS_COMPRESSED: usize = 4;
const NULLS: usize = 8;
const DICTIONARY_PAGE: usize = 12;
const DATA_PAGE: usize = 28;
const LEAST: usize = 44;
const GREATEST: usize = 52;
const CHUNK_BYTES: usize = 60;

const PAGE_VALUES: usize = 0;
const PAGE_RAW_BYTES: usize = 4;
const PAGE_SPAN: usize = 8;

/** As `parquet.thrift` numbers them. */
export const enum Encoding {
  Plain = 0,
  DeltaBinaryPacked = 5,
  DeltaLengthByteArray = 6,
  RleDictionary = 8,
}

/** A dictionary is given up when its values occur fewer times than this on average. */
const LEAST_REPEATS = 8;

/** `rows` is an i32 array, which it overwrites. Without `usesDeltas` it keeps to the encodings that every reader has. */
export function encodeChunk(
  column: usize,
  rows: usize,
  count: i32,
  type: Type,
  isOptional: bool,
  usesDeltas: bool,
): usize {
  const chunk = zeroedScratch(CHUNK_BYTES);
  const levels = newLongs(validityOf(column) === 0 ? 0 : count);
  const present = dropNulls(validityOf(column), rows, count, levels);
  const withoutNulls = newColumn(physicalOf(column), 0, valuesOf(column), offsetsOf(column));
  const values = widened(gather(withoutNulls, rows, present), present);
  store<i32>(chunk, count - present, NULLS);

  const page = scratch(<usize>(count >> 3) + plainBytes(values, type, 0, present) + deltaBytes(present));
  const start = isOptional ? putLevels(page, levels, count, 1, present === count) : page;
  const end = putValues(chunk, start, values, present, type, usesDeltas);
  setPage(chunk, DATA_PAGE, count, page, end);
  return chunk;
}

/** The same for what `shredLeaf` gives. */
export function encodeLeafChunk(
  leaf: usize,
  mostRepetition: i32,
  mostDefinition: i32,
  type: Type,
  usesDeltas: bool,
): usize {
  const chunk = zeroedScratch(CHUNK_BYTES);
  const count = load<i32>(leaf, LEAF_LEVELS);
  const present = load<i32>(leaf, LEAF_VALUES);
  const values = widened(load<usize>(leaf, LEAF_COLUMN), present);
  store<i32>(chunk, count - present, NULLS);

  const page = scratch(2 * <usize>count + plainBytes(values, type, 0, present) + deltaBytes(present));
  let start = page;
  if (mostRepetition > 0) start = putLevels(start, load<usize>(leaf, REPETITIONS), count, mostRepetition, false);
  if (mostDefinition > 0)
    start = putLevels(start, load<usize>(leaf, DEFINITIONS), count, mostDefinition, present === count);
  setPage(chunk, DATA_PAGE, count, page, putValues(chunk, start, values, present, type, usesDeltas));
  return chunk;
}

/** Two i32: the rows of a flat column with its least and its greatest value, as `findBounds` has them. Then its NULLs. */
export function boundingRows(column: usize, count: i32): usize {
  const rows = scratch((<usize>count) << 2);
  for (let row = 0; row < count; row++) setIntAt(rows, row, row);
  const present = dropNulls(validityOf(column), rows, count, newLongs(validityOf(column) === 0 ? 0 : count));
  const withoutNulls = newColumn(physicalOf(column), 0, valuesOf(column), offsetsOf(column));
  findBounds(widened(present === count ? withoutNulls : gather(withoutNulls, rows, present), present), present);
  const found = scratch(12);
  setIntAt(found, 0, leastRow < 0 ? -1 : intAt(rows, leastRow));
  setIntAt(found, 1, leastRow < 0 ? -1 : intAt(rows, greatestRow));
  setIntAt(found, 2, count - present);
  return found;
}

/** Keeps the rows that have a value, and returns how many they are. If there may be others, it fills `levels`. */
function dropNulls(validity: usize, rows: usize, count: i32, levels: usize): i32 {
  if (validity === 0) return count;
  let present = 0;
  for (let index = 0; index < count; index++) {
    const row = intAt(rows, index);
    const level = <i32>isValid(validity, row);
    setLongAt(levels, index, level);
    setIntAt(rows, present, row);
    present += level;
  }
  return present;
}

function widened(column: usize, count: i32): usize {
  const physical = physicalOf(column);
  if (physical > Physical.I32) return column;
  const longs = newLongs(count);
  if (physical === Physical.I8) widen<i8>(longs, valuesOf(column), count);
  else if (physical === Physical.I16) widen<i16>(longs, valuesOf(column), count);
  else widen<i32>(longs, valuesOf(column), count);
  return newColumn(Physical.I64, 0, longs, 0);
}

function widen<T extends number>(longs: usize, values: usize, count: i32): void {
  for (let row = 0; row < count; row++) setLongAt(longs, row, <i64>load<T>(values + <usize>row * sizeof<T>()));
}

/** Levels up to `most`, after their length. If all are that, they are one run. */
function putLevels(target: usize, levels: usize, count: i32, most: i32, areAllMost: bool): usize {
  const start = target + 4;
  const end = areAllMost
    ? putVarint(putVarint(start, count << 1), most)
    : putPackedRun(start, levels, count, 32 - clz(most));
  store<u32>(target, <u32>(end - start));
  return end;
}

/** Chooses the encoding, and records it with the bounds and any dictionary. */
function putValues(chunk: usize, target: usize, values: usize, count: i32, type: Type, usesDeltas: bool): usize {
  if (type === Type.ByteArray && count >= LEAST_REPEATS) {
    const end = putWithDictionary(chunk, target, values, count);
    if (end !== 0) return end;
  }
  setBounds(chunk, values, count, type);
  if (usesDeltas && count > 0 && (type === Type.Int32 || type === Type.Int64)) {
    setEncoding(chunk, Encoding.DeltaBinaryPacked);
    return putDeltas(target, valuesOf(values), count, type === Type.Int32);
  }
  if (usesDeltas && count > 0 && type === Type.ByteArray) {
    setEncoding(chunk, Encoding.DeltaLengthByteArray);
    return putLengthsAndBytes(target, values, count);
  }
  setEncoding(chunk, Encoding.Plain);
  return putPlain(target, values, type, 0, count);
}

/** Returns 0 if there are too many distinct values. */
function putWithDictionary(chunk: usize, target: usize, values: usize, count: i32): usize {
  const most = count / LEAST_REPEATS;
  const firstRows = scratch((<usize>most) << 2);
  const indices = newLongs(count);
  const distinct = findDistinct(values, count, most, firstRows, indices);
  if (distinct === 0) return 0;
  const dictionary = gather(values, firstRows, distinct);
  const page = scratch(plainBytes(dictionary, Type.ByteArray, 0, distinct));
  setEncoding(chunk, Encoding.RleDictionary);
  setBounds(chunk, dictionary, distinct, Type.ByteArray);
  setPage(chunk, DICTIONARY_PAGE, distinct, page, putPlain(page, dictionary, Type.ByteArray, 0, distinct));
  const width = max(1, 32 - clz(distinct - 1));
  store<u8>(target, <u8>width);
  return putPackedRun(target + 1, indices, count, width);
}

function putLengthsAndBytes(target: usize, values: usize, count: i32): usize {
  const offsets = offsetsOf(values);
  const lengths = newLongs(count);
  for (let row = 0; row < count; row++) setLongAt(lengths, row, intAt(offsets, row + 1) - intAt(offsets, row));
  const start = putDeltas(target, lengths, count, true);
  const bytes = <usize>intAt(offsets, count);
  memory.copy(start, valuesOf(values), bytes);
  return start + bytes;
}

function setEncoding(chunk: usize, encoding: Encoding): void {
  store<i32>(chunk, encoding, ENCODING);
  // Packed differences have no repeats left for Snappy to find.
  store<i32>(chunk, <i32>(encoding !== Encoding.DeltaBinaryPacked), IS_COMPRESSED);
}

function setBounds(chunk: usize, values: usize, count: i32, type: Type): void {
  findBounds(values, count);
  if (leastRow < 0) return;
  setBound(chunk + LEAST, values, type, leastRow);
  setBound(chunk + GREATEST, values, type, greatestRow);
}

function setBound(span: usize, values: usize, type: Type, row: i32): void {
  const start = scratch(plainBytes(values, type, row, row + 1));
  const end = putPlain(start, values, type, row, row + 1);
  // A bound has no length in front.
  setSpan(span, type === Type.ByteArray ? start + 4 : start, end);
}

function setPage(chunk: usize, offset: usize, values: i32, start: usize, end: usize): void {
  const page = chunk + offset;
  store<i32>(page, values, PAGE_VALUES);
  store<i32>(page, <i32>(end - start), PAGE_RAW_BYTES);
  if (load<i32>(chunk, IS_COMPRESSED)) {
    const compressed = scratch(compressedBytes(end - start));
    setSpan(page + PAGE_SPAN, compressed, compress(compressed, start, end - start));
  } else {
    setSpan(page + PAGE_SPAN, start, end);
  }
}

function setSpan(span: usize, start: usize, end: usize): void {
  store<usize>(span, start);
  store<i32>(span, <i32>(end - start), 4);
}
