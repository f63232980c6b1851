/** Functions that pick a piece of their operand. They return spans of it, and copy nothing. */
import { setNull } from "../columns/column";
import { countCharacters, findBytes, skipCharacters } from "../expression/bytes";
import { has, rowCount } from "../expression/rows";
import { endAt, longAt, newVector, setSpan, startAt, VectorType } from "../expression/vector";
import { codePointAt, nextCharacter } from "./characters";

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

/** The first characters of each text, or else the last. */
export function endsOfTexts(live: usize, text: usize, counts: usize, wantsFirst: bool): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    const count = max<i64>(longAt(counts, row), 0);
    const cut = skipCharacters(start, end, wantsFirst ? count : max<i64>(<i64>countCharacters(start, end) - count, 0));
    setSpan(result, row, wantsFirst ? start : cut, wantsFirst ? cut : end);
  }
  return result;
}

/** As Java's `Character.isWhitespace`. */
function isWhitespace(code: u32): bool {
  if (code <= 0x20) return code >= 0x1c || (code >= 0x09 && code <= 0x0d);
  if (code >= 0x2000 && code <= 0x200a) return code !== 0x2007;
  return code === 0x1680 || code === 0x2028 || code === 0x2029 || code === 0x205f || code === 0x3000;
}

function findWhitespace(at: usize, end: usize): usize {
  while (at < end && !isWhitespace(codePointAt(at, nextCharacter(at, end)))) at = nextCharacter(at, end);
  return at;
}

/** Pieces count from 0, and an empty string has none. An empty separator stands for any whitespace. */
export function splitPieces(live: usize, text: usize, separators: usize, indices: usize): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const separator = startAt(separators, row);
    const length = endAt(separators, row) - separator;
    const end = endAt(text, row);
    let start = startAt(text, row);
    let pieceEnd = end;
    let remaining = start === end ? -1 : longAt(indices, row);
    for (; remaining >= 0; remaining--) {
      pieceEnd = length === 0 ? findWhitespace(start, end) : findBytes(start, end, separator, length);
      if (remaining === 0 || pieceEnd === end) break;
      start = length === 0 ? nextCharacter(pieceEnd, end) : pieceEnd + length;
    }
    if (remaining === 0) setSpan(result, row, start, pieceEnd);
    else setNull(live, row);
  }
  return result;
}
