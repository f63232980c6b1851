/**
 * Follows a JSON path of names, indices and wildcards, and checks the whole document on its way. What it finds is a vector of
 * spans, each a JSON value. It declines a document that is malformed or unusual.
 *
 *   step:  index:i32 (-1: a name, -2: a wildcard) | name:u32 | bytes of the name:u32
 */
import { setNull } from "../columns/column";
import { commonPrefix } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { decline, has, rowCount } from "../expression/rows";
import { append } from "../expression/transfer";
import { endAt, setSpan, startAt } from "../expression/vector";
import { hasEscapes, skipColon, skipSpace, skipString, skipValue } from "../formats/json-syntax";
import { byteAt, Char, DECLINED } from "../formats/text";

const INDEX: usize = 0;
const NAME: usize = 4;
const NAME_BYTES: usize = 8;
const STEP_BYTES: usize = 12;
const BY_NAME = -1;
const WILDCARD = -2;

let stepsEnd: usize = 0;
/** The value that the path leads to, or 0. Of two members with one name, the later counts. */
let found: usize = 0;
let foundEnd: usize = 0;
/** With a wildcard, the end of the matches so far, each of which is written after a comma. Otherwise 0. */
let matchesEnd: usize = 0;

/** NULL where the path leads nowhere. A path with a wildcard gives the array of its matches. */
export function findInJson(live: usize, text: usize, steps: usize, count: usize, hasWildcard: bool): usize {
  const result = newPieces(live);
  stepsEnd = steps + count * STEP_BYTES;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    // The scanners stop at a zero, so one stands in for the byte after the text.
    const end = endAt(text, row);
    const after = load<u8>(end);
    store<u8>(end, 0);
    found = 0;
    const array = hasWildcard ? reserve(end - startAt(text, row) + 2) : 0;
    matchesEnd = array;
    const valueEnd = follow(skipSpace(startAt(text, row)), steps);
    if (valueEnd === DECLINED || skipSpace(valueEnd) !== end) decline(live, row);
    else if (found === 0) setNull(live, row);
    else if (hasWildcard) endPiece(result, row, closeArray(array, max(matchesEnd, array + 1)));
    else setSpan(result, row, found, foundEnd);
    store<u8>(end, after);
  }
  return result;
}

function closeArray(start: usize, end: usize): usize {
  store<u8>(start, Char.OpenBracket);
  store<u8>(end, Char.CloseBracket);
  return end + 1;
}

/** It declines an object, whose members might repeat. */
function followEach(start: usize, step: usize): usize {
  if (byteAt(start) === Char.OpenBrace) return DECLINED;
  const end = followInside(start, step);
  found = start;
  return end;
}

/** Passes over a value, and returns where it ends. */
function follow(at: usize, step: usize): usize {
  if (step === stepsEnd) {
    found = at;
    foundEnd = skipValue(at);
    if (matchesEnd === 0 || foundEnd === DECLINED) return foundEnd;
    store<u8>(matchesEnd, Char.Comma);
    matchesEnd = append(matchesEnd + 1, at, foundEnd);
    return foundEnd;
  }
  return load<i32>(step, INDEX) === WILDCARD ? followEach(at, step) : followInside(at, step);
}

function followInside(at: usize, step: usize): usize {
  const wantedIndex = load<i32>(step, INDEX);
  const isObject = wantedIndex === BY_NAME;
  const matchesBefore = matchesEnd;
  if (byteAt(at) !== (isObject ? Char.OpenBrace : Char.OpenBracket)) return skipValue(at);
  const closer = isObject ? Char.CloseBrace : Char.CloseBracket;
  const length = load<usize>(step, NAME_BYTES);
  at = skipSpace(at + 1);
  if (byteAt(at) === closer) return at + 1;
  let index = 0;
  while (true) {
    let isWanted = index++ === wantedIndex || wantedIndex === WILDCARD;
    if (isObject) {
      const nameEnd = byteAt(at) === Char.Quote ? skipString(at) : DECLINED;
      if (nameEnd === DECLINED || hasEscapes(at, nameEnd)) return DECLINED;
      isWanted = nameEnd - at - 2 === length && commonPrefix(at + 1, load<usize>(step, NAME), length) === length;
      at = skipColon(nameEnd);
      if (at === DECLINED) return DECLINED;
    }
    if (isWanted && isObject) {
      found = 0;
      matchesEnd = matchesBefore;
    }
    at = isWanted ? follow(at, step + STEP_BYTES) : skipValue(at);
    if (at === DECLINED) return DECLINED;
    at = skipSpace(at);
    if (byteAt(at) !== Char.Comma) return byteAt(at) === closer ? at + 1 : DECLINED;
    at = skipSpace(at + 1);
  }
}
