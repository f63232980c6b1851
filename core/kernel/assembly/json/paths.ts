/**
 * Follows a JSON path of plain names and indices, and checks the whole document on its way. What it finds is a vector of
 * spans, each a JSON value. It declines a document that is malformed or unusual.
 *
 *   step:  index:i32 (-1: a name) | name:u32 | bytes of the name:u32
 */
import { setNull } from "../columns/column";
import { commonPrefix, findByte } from "../expression/bytes";
import { decline, has, rowCount } from "../expression/rows";
import { endAt, newVector, setSpan, startAt, VectorType } from "../expression/vector";
import { mayHaveEscapes, skipColon, skipSpace, skipString, skipValue } from "../formats/json-syntax";
import { byteAt, Char, DECLINED } from "../formats/text";

const INDEX: usize = 0;
const NAME: usize = 4;
const NAME_BYTES: usize = 8;
const STEP_BYTES: usize = 12;

let stepsEnd: usize = 0;
/** The value that the path leads to, or 0. Of two members with one name, the later counts. */
let found: usize = 0;
let foundEnd: usize = 0;

/** NULL where the path leads nowhere. */
export function findInJson(live: usize, text: usize, steps: usize, count: usize): usize {
  const result = newVector(VectorType.Text, live);
  stepsEnd = steps + count * STEP_BYTES;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    // The scanners stop at a zero, so one stands in for the byte after the text.
    const end = endAt(text, row);
    const after = load<u8>(end);
    store<u8>(end, 0);
    found = 0;
    const valueEnd = follow(skipSpace(startAt(text, row)), steps);
    if (valueEnd === DECLINED || skipSpace(valueEnd) !== end) decline(live, row);
    else if (found === 0) setNull(live, row);
    else setSpan(result, row, found, foundEnd);
    store<u8>(end, after);
  }
  return result;
}

/** Passes over a value, and returns where it ends. */
function follow(at: usize, step: usize): usize {
  if (step === stepsEnd) {
    found = at;
    foundEnd = skipValue(at);
    return foundEnd;
  }
  const wantedIndex = load<i32>(step, INDEX);
  const isObject = wantedIndex < 0;
  if (byteAt(at) !== (isObject ? Char.OpenBrace : Char.OpenBracket)) return skipValue(at);
  const closer = isObject ? Char.CloseBrace : Char.CloseBracket;
  const length = load<usize>(step, NAME_BYTES);
  at = skipSpace(at + 1);
  if (byteAt(at) === closer) return at + 1;
  let index = 0;
  while (true) {
    let isWanted = index++ === wantedIndex;
    if (isObject) {
      const nameEnd = byteAt(at) === Char.Quote ? skipString(at) : DECLINED;
      if (nameEnd === DECLINED || hasEscapes(at, nameEnd)) return DECLINED;
      isWanted = nameEnd - at - 2 === length && commonPrefix(at + 1, load<usize>(step, NAME), length) === length;
      at = skipColon(nameEnd);
      if (at === DECLINED) return DECLINED;
    }
    if (isWanted) found = 0;
    at = isWanted ? follow(at, step + STEP_BYTES) : skipValue(at);
    if (at === DECLINED) return DECLINED;
    at = skipSpace(at);
    if (byteAt(at) !== Char.Comma) return byteAt(at) === closer ? at + 1 : DECLINED;
    at = skipSpace(at + 1);
  }
}

/** Of the string that was passed last. */
// @inline
export function hasEscapes(quote: usize, end: usize): bool {
  return mayHaveEscapes(quote, end) && findByte(quote, end, <u8>Char.Backslash) < end;
}
