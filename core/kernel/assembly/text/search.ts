/** Functions that measure or search a string. */
import { commonPrefix, countCharacters, findBytes, skipCharacters } from "../expression/bytes";
import { addIf, decline, has, noRows, rowCount } from "../expression/rows";
import { bitsVector, endAt, longAt, newVector, setLong, startAt, strideOf, VectorType } from "../expression/vector";

export function characterLengths(live: usize, text: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) setLong(result, row, countCharacters(startAt(text, row), endAt(text, row)));
  }
  return result;
}

/** As a signed number, and 0 for an empty text. */
export function firstBytes(live: usize, text: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) setLong(result, row, startAt(text, row) < endAt(text, row) ? load<i8>(startAt(text, row)) : 0);
  }
  return result;
}

export function haveAffixes(live: usize, text: usize, affixes: usize, isPrefix: bool): usize {
  const trueRows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const length = endAt(affixes, row) - startAt(affixes, row);
    if (length > endAt(text, row) - startAt(text, row)) continue;
    const at = isPrefix ? startAt(text, row) : endAt(text, row) - length;
    addIf(trueRows, row, commonPrefix(at, startAt(affixes, row), length) === length);
  }
  return bitsVector(live, trueRows);
}

/** The index of each text among `count` words, or -1. */
export function indicesOfWords(live: usize, text: usize, words: usize, count: i32): usize {
  const result = newVector(VectorType.Long, live);
  let index = count;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    if (index === count || strideOf(text) !== 0) {
      const start = startAt(text, row);
      const length = endAt(text, row) - start;
      for (index = count - 1; index >= 0; index--) {
        const word = startAt(words, index);
        if (endAt(words, index) - word === length && commonPrefix(start, word, length) === length) break;
      }
    }
    setLong(result, row, index);
  }
  return result;
}

/**
 * Where a needle occurs for the nth time, from 1, or 0. The search begins at a position, and with `isSigned` a negative
 * one counts and searches back from the end. It declines an occurrence below 1.
 */
export function positionsInTexts(
  live: usize,
  text: usize,
  needles: usize,
  positions: usize,
  occurrences: usize,
  isSigned: bool,
): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    const needle = startAt(needles, row);
    const length = endAt(needles, row) - needle;
    const position = isSigned ? longAt(positions, row) : max<i64>(longAt(positions, row), 1);
    const occurrence = longAt(occurrences, row);
    let match: usize = 0;
    if (occurrence < 1) decline(live, row);
    else if (position > 0)
      match = length === 0 ? start : findForwards(start, end, needle, length, position, occurrence);
    else if (position < 0) match = length === 0 ? end : findBackwards(start, end, needle, length, position, occurrence);
    setLong(result, row, match === 0 ? 0 : countCharacters(start, match) + 1);
  }
  return result;
}

/** Matches may overlap. Like `findBackwards`, it gives 0 if there are too few. */
// @inline
function findForwards(start: usize, end: usize, needle: usize, length: usize, position: i64, occurrence: i64): usize {
  let match = findBytes(position === 1 ? start : skipCharacters(start, end, position - 1), end, needle, length);
  while (--occurrence > 0 && match < end) match = findBytes(match + 1, end, needle, length);
  return match < end ? match : 0;
}

function findBackwards(start: usize, end: usize, needle: usize, length: usize, position: i64, occurrence: i64): usize {
  const searched = max<i64>(<i64>countCharacters(start, end) + position + 1, 0);
  for (let matchEnd = skipCharacters(start, end, searched); matchEnd - start >= length; matchEnd--) {
    if (commonPrefix(matchEnd - length, needle, length) === length && --occurrence === 0) return matchEnd - length;
  }
  return 0;
}
