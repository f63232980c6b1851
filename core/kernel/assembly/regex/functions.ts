/** The REGEXP functions. Each declines a text that is too hard for the matcher. */
import { setNull } from "../columns/column";
import { countCharacters } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { decline, has, rowCount } from "../expression/rows";
import { append } from "../expression/transfer";
import { endAt, newVector, setLong, setSpan, startAt, VectorType, validRowsOf } from "../expression/vector";
import { appendItem, BYTES } from "../nested/items";
import { ENTRIES } from "../nested/shapes";
import { isTooLarge } from "../text/build";
import { beginRegex, beginText, findMatch, groupEnd, groupStart, isTooHard, matchEnd, matchStart } from "./matcher";

/** The room for a result is that of the worst case, in which a match lies between any two bytes. */
const MOST_ROOM: f64 = 4e6;

/** The first match, or the group that its program captures. NULL if there is none. */
export function firstMatches(live: usize, text: usize, program: usize, wantsGroup: bool): usize {
  const result = newVector(VectorType.Text, live);
  beginRegex(program);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    beginText(startAt(text, row), endAt(text, row));
    const isFound = findMatch() && (!wantsGroup || groupStart() !== 0);
    if (isFound) setSpan(result, row, wantsGroup ? groupStart() : matchStart, wantsGroup ? groupEnd() : matchEnd);
    else if (isTooHard) decline(live, row);
    else setNull(live, row);
  }
  return result;
}

/** Where each piece of a text starts in it, from 1. It is 0 for NULL. */
export function positionsOfPieces(live: usize, text: usize, pieces: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    setLong(
      result,
      row,
      has(validRowsOf(pieces), row) ? countCharacters(startAt(text, row), startAt(pieces, row)) + 1 : 0,
    );
  }
  return result;
}

/** As `firstMatches`, for an ARRAY of them all. */
export function allMatches(live: usize, text: usize, program: usize, wantsGroup: bool): usize {
  const result = newPieces(live);
  beginRegex(program);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const room = ENTRIES + (BYTES + 1) * (<u64>(endAt(text, row) - startAt(text, row)) + 1);
    if (isTooLarge(live, row, room, MOST_ROOM)) continue;
    const list = reserve(room);
    let target = list + ENTRIES;
    let count = 0;
    for (beginText(startAt(text, row), endAt(text, row)); findMatch(); count++) {
      if (!wantsGroup) target = appendItem(target, matchStart, matchEnd);
      else if (groupStart() !== 0) target = appendItem(target, groupStart(), groupEnd());
      else store<u8>(target++, 0);
    }
    store<i32>(list, count);
    if (isTooHard) decline(live, row);
    else endPiece(result, row, target);
  }
  return result;
}

export function replaceMatches(live: usize, text: usize, program: usize, replacements: usize, mostBytes: f64): usize {
  const result = newPieces(live);
  beginRegex(program);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const replacement = startAt(replacements, row);
    const replacementEnd = endAt(replacements, row);
    const end = endAt(text, row);
    let start = startAt(text, row);
    const room = (<u64>(end - start) + 1) * (<u64>(replacementEnd - replacement) + 1);
    if (isTooLarge(live, row, room, min(mostBytes, MOST_ROOM))) continue;
    let target = reserve(room);
    for (beginText(start, end); findMatch(); start = matchEnd) {
      target = append(append(target, start, matchStart), replacement, replacementEnd);
    }
    if (isTooHard) decline(live, row);
    else endPiece(result, row, append(target, start, end));
  }
  return result;
}
