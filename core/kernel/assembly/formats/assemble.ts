/**
 * Joins columns of text into records. JSON and CSV differ only in the tables that they pass.
 *
 *   text:      address:u32 | length:u32
 *   template:  opening of an insert:text | its closing:text | opening of a delete:text | its closing:text
 *              | separator:text | part count:i32 | part...
 *   part:      column:u32 | escaping:u32 (0: none) | label:text | NULL:text (address 0: the part is left out)
 *   escaping:  quote:i32 | least bare length:i32 | most bare length:i32 | padding | 256 × entry
 *   entry:     what the byte becomes:6 bytes | their count:u8 | flags:u8
 */
import {
  copyWithSlack,
  intAt,
  isValid,
  newColumn,
  offsetsOf,
  Physical,
  setIntAt,
  validityOf,
  valuesOf,
} from "../columns/column";
import { scratch } from "../columns/memory";

const LENGTH: usize = 4;
const TEXT_BYTES: usize = 8;
const DELETE_TEXTS: usize = 16;
const SEPARATOR: usize = 32;
const PART_COUNT: usize = 40;
const PARTS: usize = 44;

const COLUMN: usize = 0;
const ESCAPING: usize = 4;
const LABEL: usize = 8;
const NULL_TEXT: usize = 16;
const PART_BYTES: usize = 24;

const QUOTE: usize = 0;
const LEAST_BARE: usize = 4;
const MOST_BARE: usize = 8;
const ENTRIES: usize = 16;
const COUNT: usize = 6;
const FLAGS: usize = 7;
const MAX_GROWTH: u64 = 6;

/** The numbers are those in `core/formats/text/assemble.ts`. */
const enum Flag {
  NeedsQuotes = 1,
  Changes = 2,
  Refused = 4,
  StartsSurrogates = 8,
}

const BACKSLASH_U: u16 = 0x755c;

let refusedPart = -1;

/** The part that made `assembleRecords` return 0. */
export function partRefused(): i32 {
  return refusedPart;
}

/** A column of the records; or 0 if a value holds a byte that its escaping refuses. */
export function assembleRecords(template: usize, weights: usize, rows: i32): usize {
  const partsEnd = template + PARTS + <usize>load<i32>(template, PART_COUNT) * PART_BYTES;
  const offsets = scratch((<usize>(rows + 1)) << 2);
  const records = scratch(<usize>min<u64>(mostBytes(template, partsEnd, rows), u32.MAX_VALUE));
  let end = records;
  setIntAt(offsets, 0, 0);
  for (let row = 0; row < rows; row++) {
    const opening = weights !== 0 && intAt(weights, row) < 0 ? template + DELETE_TEXTS : template;
    end = append(end, opening);
    let isFirst = true;
    for (let part = template + PARTS; part < partsEnd; part += PART_BYTES) {
      const column = load<usize>(part, COLUMN);
      const hasValue = isValid(validityOf(column), row);
      if (!hasValue && load<usize>(part, NULL_TEXT) === 0) continue;
      if (!isFirst) end = append(end, template + SEPARATOR);
      isFirst = false;
      end = append(end, part + LABEL);
      end = hasValue ? appendValue(end, column, row, load<usize>(part, ESCAPING)) : append(end, part + NULL_TEXT);
      if (end === 0) {
        refusedPart = <i32>((part - template - PARTS) / PART_BYTES);
        return 0;
      }
    }
    end = append(end, opening + TEXT_BYTES);
    setIntAt(offsets, row + 1, <i32>(end - records));
  }
  return newColumn(Physical.Bytes, 0, records, offsets);
}

function mostBytes(template: usize, partsEnd: usize, rows: i32): u64 {
  let perRow: u64 = 0;
  let values: u64 = 0;
  for (let text = template; text < template + SEPARATOR; text += TEXT_BYTES) perRow += load<u32>(text, LENGTH);
  for (let part = template + PARTS; part < partsEnd; part += PART_BYTES) {
    const texts = load<u32>(template + SEPARATOR, LENGTH) + load<u32>(part + LABEL, LENGTH);
    perRow += texts + max<u32>(2, load<u32>(part + NULL_TEXT, LENGTH));
    const bytes = <u64>intAt(offsetsOf(load<usize>(part, COLUMN)), rows);
    values += load<usize>(part, ESCAPING) === 0 ? bytes : bytes * MAX_GROWTH;
  }
  return perRow * <u64>rows + values;
}

// @inline
function append(target: usize, text: usize): usize {
  const length = load<usize>(text, LENGTH);
  copyWithSlack(target, load<usize>(text), length);
  return target + length;
}

// @inline
function appendValue(target: usize, column: usize, row: i32, escaping: usize): usize {
  const offset = intAt(offsetsOf(column), row);
  const length = intAt(offsetsOf(column), row + 1) - offset;
  const start = valuesOf(column) + <usize>offset;
  if (escaping !== 0) return appendEscaped(target, start, length, escaping);
  copyWithSlack(target, start, length);
  return target + <usize>length;
}

// @inline
function entryOf(escaping: usize, at: usize): usize {
  return escaping + ENTRIES + ((<usize>load<u8>(at)) << 3);
}

function appendEscaped(target: usize, start: usize, length: i32, escaping: usize): usize {
  const end = start + <usize>length;
  let flags = 0;
  for (let at = start; at < end; at++) flags |= load<u8>(entryOf(escaping, at), FLAGS);
  if (flags & Flag.Refused) return 0;
  const isBareLength = length >= load<i32>(escaping, LEAST_BARE) && length <= load<i32>(escaping, MOST_BARE);
  const quotes = <usize>(!isBareLength || (flags & Flag.NeedsQuotes) !== 0);
  store<u8>(target, load<i32>(escaping, QUOTE));
  target += quotes;
  if (flags & Flag.Changes) {
    for (let at = start; at < end; at++) {
      const entry = entryOf(escaping, at);
      if (load<u8>(entry, FLAGS) & Flag.StartsSurrogates && end - at >= 4) {
        target = appendSurrogates(target, bswap(load<u32>(at)));
        at += 3;
      } else {
        store<u64>(target, load<u64>(entry));
        target += load<u8>(entry, COUNT);
      }
    }
  } else {
    copyWithSlack(target, start, length);
    target += length;
  }
  store<u8>(target, load<i32>(escaping, QUOTE));
  return target + quotes;
}

/** A character of four bytes as JSON's two escapes. */
function appendSurrogates(target: usize, utf8: u32): usize {
  const point = ((utf8 >> 6) & 0x1c0000) | ((utf8 >> 4) & 0x3f000) | ((utf8 >> 2) & 0xfc0) | (utf8 & 0x3f);
  return appendUnit(appendUnit(target, 0xd7c0 + (point >> 10)), 0xdc00 + (point & 0x3ff));
}

function appendUnit(target: usize, unit: u32): usize {
  store<u16>(target, BACKSLASH_U);
  for (let index: u32 = 0; index < 4; index++) {
    const digit = (unit >> (12 - 4 * index)) & 15;
    store<u8>(target + 2 + index, digit + (digit < 10 ? 0x30 : 0x37));
  }
  return target + 6;
}

/**
 * A column of lists, each the texts of its entries between two bytes. Each text ends with a separator, which the closing
 * byte replaces after the last. `entries` says where each list's entries start.
 */
export function assembleLists(
  texts: usize,
  entries: usize,
  rows: i32,
  validity: usize,
  opening: u8,
  closing: u8,
): usize {
  const ends = offsetsOf(texts);
  const offsets = scratch((<usize>(rows + 1)) << 2);
  const lists = scratch(<usize>intAt(ends, intAt(entries, rows)) + 2 * <usize>rows);
  let end = lists;
  setIntAt(offsets, 0, 0);
  for (let row = 0; row < rows; row++) {
    const start = intAt(ends, intAt(entries, row));
    const bytes = <usize>max(0, intAt(ends, intAt(entries, row + 1)) - start - 1);
    store<u8>(end++, opening);
    copyWithSlack(end, valuesOf(texts) + <usize>start, bytes);
    end += bytes;
    store<u8>(end++, closing);
    setIntAt(offsets, row + 1, <i32>(end - lists));
  }
  return newColumn(Physical.Bytes, validity, lists, offsets);
}
