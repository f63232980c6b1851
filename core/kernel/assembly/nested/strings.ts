/** Between strings and arrays of strings. Both ways decline a result above their limit. */
import { columnAt, Physical, setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { findBytes } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { beginVectors, copyRows, has, rowCount } from "../expression/rows";
import { append, columnOfVector, vectorOfColumn, vectorOfConstant } from "../expression/transfer";
import { endAt, startAt, VectorType, validRowsOf } from "../expression/vector";
import { concatenateTexts, countMatches, isTooLarge } from "../text/build";
import { nextCharacter } from "../text/characters";
import { firstEntry } from "./entries";
import { appendItem, BYTES, isNull, lengthOf, nextItem } from "./items";
import { ENTRIES } from "./shapes";

const LONG_TEXT_BYTES: usize = 1024;

/** An empty separator gives the characters, and an empty text no parts. */
export function splitTexts(live: usize, text: usize, separators: usize, mostParts: f64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const separator = startAt(separators, row);
    const length = endAt(separators, row) - separator;
    const end = endAt(text, row);
    let start = startAt(text, row);
    // Only a long text would waste much room if each byte is taken for a part.
    const most = end - start < LONG_TEXT_BYTES ? end - start + 1 : countMatches(start, end, separator, length) + 1;
    const list = reserve(<u64>(end - start) + <u64>most * BYTES + ENTRIES);
    let target = list + ENTRIES;
    let count = 0;
    for (let isLast = start === end; !isLast; count++) {
      const partEnd = length === 0 ? nextCharacter(start, end) : findBytes(start, end, separator, length);
      target = appendItem(target, start, partEnd);
      isLast = partEnd === end;
      start = partEnd + length;
    }
    store<i32>(list, count);
    if (!isTooLarge(live, row, count, mostParts)) endPiece(result, row, target);
  }
  return result;
}

/** `forNulls` stand in for NULL elements. If it is 0, those are left out. */
export function joinArrays(live: usize, arrays: usize, separators: usize, forNulls: usize, mostBytes: f64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const separator = startAt(separators, row);
    const separatorEnd = endAt(separators, row);
    const forNull: usize = forNulls === 0 ? 0 : startAt(forNulls, row);
    const forNullEnd: usize = forNulls === 0 ? 0 : endAt(forNulls, row);
    const end = endAt(arrays, row);
    let bytes: u64 = 0;
    for (let item = firstEntry(arrays, row); item < end; item = nextItem(item, 0)) {
      if (isNull(item) && forNulls === 0) continue;
      bytes += <u64>(isNull(item) ? forNullEnd - forNull : lengthOf(item)) + (separatorEnd - separator);
    }
    if (isTooLarge(live, row, bytes, mostBytes + <f64>(separatorEnd - separator))) continue;
    let target = reserve(bytes);
    let lastEnd = target;
    for (let item = firstEntry(arrays, row); item < end; item = nextItem(item, 0)) {
      if (isNull(item) && forNulls === 0) continue;
      lastEnd = isNull(item) ? append(target, forNull, forNullEnd) : append(target, item + BYTES, nextItem(item, 0));
      target = append(lastEnd, separator, separatorEnd);
    }
    endPiece(result, row, lastEnd);
  }
  return result;
}

/**
 * The same for a column, outside any evaluation. `words` are four columns of one text: the separator, what stands for
 * a NULL element, and what comes before and after them all.
 */
export function joinColumnOfArrays(column: usize, rows: i32, words: usize): usize {
  beginVectors(rows);
  const arrays = vectorOfColumn(column, VectorType.Text);
  const live = copyRows(validRowsOf(arrays));
  const parts = scratch(3 * sizeof<usize>());
  setIntAt(parts, 0, <i32>wordAt(words, 2));
  setIntAt(parts, 1, <i32>joinArrays(live, arrays, wordAt(words, 0), wordAt(words, 1), Infinity));
  setIntAt(parts, 2, <i32>wordAt(words, 3));
  return columnOfVector(concatenateTexts(live, parts, 3), Physical.Bytes);
}

function wordAt(words: usize, index: i32): usize {
  return vectorOfConstant(columnAt(words, index), VectorType.Text);
}
