/** Functions that build a string from others. Those that can make much out of little decline a result above `mostBytes`. */
import { intAt, setNull } from "../columns/column";
import { countCharacters, findBytes, skipCharacters } from "../expression/bytes";
import { endPiece, newPieces, reserve, rewriteTexts } from "../expression/pieces";
import { decline, has, rowCount } from "../expression/rows";
import { append, totalBytes } from "../expression/transfer";
import { baseOf, endAt, longAt, newText, setEnd, setSpan, startAt, validRowsOf } from "../expression/vector";
import { isAscii, nextCharacter, previousCharacter } from "./characters";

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

/** As `concatenateTexts`, with a separator between the parts that are not NULL. */
export function joinTexts(live: usize, separators: usize, parts: usize, count: i32, mostBytes: f64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const separator = startAt(separators, row);
    const separatorEnd = endAt(separators, row);
    let bytes: u64 = 0;
    for (let index = 0; index < count; index++) {
      const part = <usize>intAt(parts, index);
      if (has(validRowsOf(part), row))
        bytes += <u64>(endAt(part, row) - startAt(part, row)) + (separatorEnd - separator);
    }
    if (isTooLarge(live, row, bytes, mostBytes + <f64>(separatorEnd - separator))) continue;
    let end = reserve(bytes);
    let lastEnd = end;
    for (let index = 0; index < count; index++) {
      const part = <usize>intAt(parts, index);
      if (!has(validRowsOf(part), row)) continue;
      lastEnd = append(end, startAt(part, row), endAt(part, row));
      end = append(lastEnd, separator, separatorEnd);
    }
    endPiece(result, row, lastEnd);
  }
  return result;
}

// @inline
export function isTooLarge(live: usize, row: i32, bytes: u64, mostBytes: f64): bool {
  if (<f64>(<i64>bytes) <= mostBytes) return false;
  decline(live, row);
  return true;
}

// @inline
function appendTimes(target: usize, start: usize, end: usize, times: i64): usize {
  const targetEnd = target + <usize>times * (end - start);
  if (end - start === 1) for (; target < targetEnd; target += 16) v128.store(target, v128.load8_splat(start));
  else while (target < targetEnd) target = append(target, start, end);
  return targetEnd;
}

export function repeatTexts(live: usize, text: usize, counts: usize, mostBytes: f64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = max<i64>(longAt(counts, row), 0);
    const bytes = <u64>count * (endAt(text, row) - startAt(text, row));
    if (isTooLarge(live, row, bytes, mostBytes)) continue;
    endPiece(result, row, appendTimes(reserve(bytes), startAt(text, row), endAt(text, row), count));
  }
  return result;
}

/** Pads or cuts to a length. A negative length or an empty pad gives NULL. */
export function padTexts(live: usize, text: usize, lengths: usize, pads: usize, isLeft: bool, mostBytes: f64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    const pad = startAt(pads, row);
    const padEnd = endAt(pads, row);
    const length = <i32>longAt(lengths, row);
    const missing = length - countCharacters(start, end);
    if (length < 0 || pad === padEnd) {
      setNull(live, row);
    } else if (missing <= 0) {
      setSpan(result, row, start, skipCharacters(start, end, length));
    } else if (!isTooLarge(live, row, length, mostBytes)) {
      const padLength = padEnd - pad === 1 ? 1 : max(countCharacters(pad, padEnd), 1);
      const times = padLength === 1 ? missing : missing / padLength;
      let target = reserve(<u64>(end - start) + (<u64>times + 1) * (padEnd - pad));
      if (!isLeft) target = append(target, start, end);
      target = appendTimes(target, pad, padEnd, times);
      if (padLength > 1) target = append(target, pad, skipCharacters(pad, padEnd, missing - times * padLength));
      endPiece(result, row, isLeft ? append(target, start, end) : target);
    }
  }
  return result;
}

/** A position outside the text changes nothing. As in Flink, a length of 0 or less drops the rest. */
export function overlayTexts(live: usize, text: usize, placed: usize, positions: usize, lengths: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    const position = longAt(positions, row);
    const cut = position < 1 ? end : skipCharacters(start, end, position - 1);
    if (cut === end) {
      setSpan(result, row, start, end);
      continue;
    }
    const length = longAt(lengths, row);
    let target = reserve(<u64>(end - start) + (endAt(placed, row) - startAt(placed, row)));
    target = append(append(target, start, cut), startAt(placed, row), endAt(placed, row));
    endPiece(result, row, length > 0 ? append(target, skipCharacters(cut, end, length), end) : target);
  }
  return result;
}

/** An empty needle is found before each character, and at the end. */
export function replaceInTexts(live: usize, text: usize, needles: usize, replacements: usize, mostBytes: f64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const needle = startAt(needles, row);
    const length = endAt(needles, row) - needle;
    const replacement = startAt(replacements, row);
    const replacementEnd = endAt(replacements, row);
    const end = endAt(text, row);
    let start = startAt(text, row);
    let bytes = <u64>(end - start);
    if (replacementEnd - replacement > length) {
      bytes += <u64>countMatches(start, end, needle, length) * (replacementEnd - replacement - length);
      if (isTooLarge(live, row, bytes, mostBytes)) continue;
    }
    let target = reserve(bytes);
    if (length === 0) target = append(target, replacement, replacementEnd);
    while (start < end) {
      const match = length === 0 ? nextCharacter(start, end) : findBytes(start, end, needle, length);
      target = append(target, start, match);
      if (match < end || length === 0) target = append(target, replacement, replacementEnd);
      start = match + length;
    }
    endPiece(result, row, target);
  }
  return result;
}

/** They do not overlap. */
export function countMatches(at: usize, end: usize, needle: usize, length: usize): u32 {
  let count: u32 = length === 0 ? 1 : 0;
  if (length === 0) for (; at < end; at = nextCharacter(at, end)) count++;
  else
    for (at = findBytes(at, end, needle, length); at < end; at = findBytes(at + length, end, needle, length)) count++;
  return count;
}

export function reverseTexts(live: usize, text: usize): usize {
  return rewriteTexts(live, text, 1, reverse);
}

function reverse(target: usize, start: usize, end: usize): usize {
  const targetEnd = target + (end - start);
  if (isAscii(start, end)) {
    for (; target < targetEnd; target += 16, end -= 16) {
      const bytes = v128.load(end - 16);
      v128.store(target, i8x16.shuffle(bytes, bytes, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0));
    }
  }
  while (target < targetEnd) {
    const character = previousCharacter(start, end);
    target = append(target, character, end);
    end = character;
  }
  return targetEnd;
}

/** The character of Latin-1 for each code modulo 256, and none for a negative code. */
export function charactersOfCodes(live: usize, codes: usize): usize {
  const result = newText(live, 2 * <u64>rowCount);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    const code = <i32>longAt(codes, row) & 0xff;
    store<u16>(end, code < 0x80 ? code : 0x80c0 | (code >> 6) | ((code & 0x3f) << 8));
    if (longAt(codes, row) >= 0) end += 1 + (code >> 7);
    setEnd(result, row, end);
  }
  return result;
}
