/** String functions. Those that pick a piece of their operand return spans of it, and copy nothing. */
import { intAt, setNull } from "../columns/column";
import { bytesBefore, countCharacters, findByte, findBytes, skipCharacters } from "./bytes";
import { addIf, decline, has, noRows, rowCount } from "./rows";
import { append, totalBytes } from "./transfer";
import {
  baseOf,
  bitsVector,
  endAt,
  longAt,
  newText,
  newVector,
  setEnd,
  setLong,
  setSpan,
  startAt,
  VectorType,
} from "./vector";

/** The wildcards of a LIKE pattern, as bytes that UTF-8 never has. */
const ANY_CHARACTER: u8 = 0xfe;
const ANY_RUN: u8 = 0xff;
const CASE_BIT: i8 = 0x20;

export function characterLengths(live: usize, text: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) setLong(result, row, countCharacters(startAt(text, row), endAt(text, row)));
  }
  return result;
}

/** `parts` lists `count` vectors. */
export function concatenateTexts(live: usize, parts: usize, count: i32): usize {
  let total: u64 = 0;
  for (let index = 0; index < count; index++) total += totalBytes(live, <usize>intAt(parts, index));
  const result = newText(live, total);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    for (let index = has(live, row) ? 0 : count; index < count; index++) {
      const part = <usize>intAt(parts, index);
      end = append(end, startAt(part, row), endAt(part, row));
    }
    setEnd(result, row, end);
  }
  return result;
}

/** Gives the other case to the 26 letters from `firstLetter`. It declines anything but ASCII. */
export function switchCase(live: usize, text: usize, firstLetter: i32): usize {
  const result = newText(live, totalBytes(live, text));
  let target = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      const start = startAt(text, row);
      const end = endAt(text, row);
      for (let at = start; at < end; at += 16) {
        const bytes = v128.load(at);
        if ((i8x16.bitmask(bytes) & bytesBefore(at, end)) !== 0) decline(live, row);
        const letters = i8x16.lt_u(i8x16.sub(bytes, i8x16.splat(<i8>firstLetter)), i8x16.splat(26));
        v128.store(target + (at - start), v128.xor(bytes, v128.and(letters, i8x16.splat(CASE_BIT))));
      }
      target += end - start;
    }
    setEnd(result, row, target);
  }
  return result;
}

/** Positions count from 1, or back from the end. A negative length gives NULL. */
export function substrings(live: usize, text: usize, positions: usize, lengths: usize): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    const position = longAt(positions, row);
    const skipped = position < 0 ? <i64>countCharacters(start, end) + position : max<i64>(position - 1, 0);
    const from = skipped < 0 ? end : skipCharacters(start, end, skipped);
    const length = longAt(lengths, row);
    if (length < 0) setNull(live, row);
    else setSpan(result, row, from, length >= <i64>(end - from) ? end : skipCharacters(from, end, length));
  }
  return result;
}

/** Where each needle first occurs, from 1, or 0. It declines an empty needle. */
export function positionsInTexts(live: usize, text: usize, needles: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const needle = startAt(needles, row);
    if (needle === endAt(needles, row)) {
      decline(live, row);
      continue;
    }
    const match = findBytes(startAt(text, row), endAt(text, row), needle, endAt(needles, row) - needle);
    setLong(result, row, match === endAt(text, row) ? 0 : countCharacters(startAt(text, row), match) + 1);
  }
  return result;
}

export function trimByte(live: usize, text: usize, byte: u8, isLeading: bool, isTrailing: bool): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let start = startAt(text, row);
    let end = endAt(text, row);
    while (isLeading && start < end && load<u8>(start) === byte) start++;
    while (isTrailing && start < end && load<u8>(end - 1) === byte) end--;
    setSpan(result, row, start, end);
  }
  return result;
}

/** Pieces count from 0, and an empty string has none. It declines an empty separator. */
export function splitPieces(live: usize, text: usize, separators: usize, indices: usize): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const separator = startAt(separators, row);
    const length = endAt(separators, row) - separator;
    if (length === 0) {
      decline(live, row);
      continue;
    }
    const end = endAt(text, row);
    let start = startAt(text, row);
    let remaining = start === end ? -1 : longAt(indices, row);
    let pieceEnd = findBytes(start, end, separator, length);
    for (; remaining > 0 && pieceEnd < end; remaining--) {
      start = pieceEnd + length;
      pieceEnd = findBytes(start, end, separator, length);
    }
    if (remaining === 0) setSpan(result, row, start, pieceEnd);
    else setNull(live, row);
  }
  return result;
}

/** It declines an empty needle. */
export function replaceInTexts(live: usize, text: usize, needles: usize, replacements: usize): usize {
  let total = totalBytes(live, text);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const needle = startAt(needles, row);
    const length = endAt(needles, row) - needle;
    if (length === 0) {
      decline(live, row);
      continue;
    }
    const replacementLength = endAt(replacements, row) - startAt(replacements, row);
    if (replacementLength <= length) continue;
    const end = endAt(text, row);
    for (let at = findBytes(startAt(text, row), end, needle, length); at < end; ) {
      total += <u64>(replacementLength - length);
      at = findBytes(at + length, end, needle, length);
    }
  }
  const result = newText(live, total);
  let target = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      const needle = startAt(needles, row);
      const length = endAt(needles, row) - needle;
      const end = endAt(text, row);
      for (let start = startAt(text, row); start < end; ) {
        const match = findBytes(start, end, needle, length);
        target = append(target, start, match);
        if (match < end) target = append(target, startAt(replacements, row), endAt(replacements, row));
        start = match + length;
      }
    }
    setEnd(result, row, target);
  }
  return result;
}

export function matchLike(live: usize, text: usize, pattern: usize, patternLength: usize): usize {
  const trueRows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      addIf(trueRows, row, isLike(startAt(text, row), endAt(text, row), pattern, pattern + patternLength));
    }
  }
  return bitsVector(live, trueRows);
}

/** On a mismatch only the latest ANY_RUN takes more text, so the time is at most text times pattern. */
function isLike(at: usize, end: usize, next: usize, patternEnd: usize): bool {
  let afterRun: usize = 0;
  let runEnd: usize = 0;
  while (at < end) {
    const wanted = load<u8>(next);
    if (next < patternEnd && wanted === ANY_RUN) {
      if (++next === patternEnd) return true;
      afterRun = next;
      runEnd = at;
    } else if (next < patternEnd && (wanted === ANY_CHARACTER || wanted === load<u8>(at))) {
      at = wanted === ANY_CHARACTER ? skipCharacters(at, end, 1) : at + 1;
      next++;
    } else {
      if (afterRun === 0) return false;
      const first = load<u8>(afterRun);
      runEnd = first === ANY_CHARACTER ? skipCharacters(runEnd, end, 1) : findByte(runEnd + 1, end, first);
      at = runEnd;
      next = afterRun;
    }
  }
  while (next < patternEnd && load<u8>(next) === ANY_RUN) next++;
  return next === patternEnd;
}
