/** LIKE, which needs no regular expression. */
import { findByte, skipCharacters } from "../expression/bytes";
import { addIf, decline, has, noRows, rowCount } from "../expression/rows";
import { bitsVector, endAt, startAt } from "../expression/vector";

/** The wildcards of a LIKE pattern, as bytes that UTF-8 never has. */
const ANY_CHARACTER: u8 = 0xfe;
const ANY_RUN: u8 = 0xff;
const PERCENT: u8 = 0x25;
const BACKSLASH: u8 = 0x5c;
const UNDERSCORE: u8 = 0x5f;
/** A loop in the kernel cannot be stopped, so it declines a row that might take more. */
const MOST_STEPS: u64 = 1 << 26;

/** Patterns that are not encoded with the wildcards above are as SQL writes them. It declines one with a backslash. */
export function matchLike(live: usize, text: usize, patterns: usize, areEncoded: bool): usize {
  const trueRows = noRows();
  const anyRun = areEncoded ? ANY_RUN : PERCENT;
  const anyCharacter = areEncoded ? ANY_CHARACTER : UNDERSCORE;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const pattern = startAt(patterns, row);
    const end = endAt(patterns, row);
    const steps = <u64>(end - pattern) * (endAt(text, row) - startAt(text, row));
    if (steps > MOST_STEPS || (!areEncoded && findByte(pattern, end, BACKSLASH) < end)) decline(live, row);
    else addIf(trueRows, row, isLike(startAt(text, row), endAt(text, row), pattern, end, anyRun, anyCharacter));
  }
  return bitsVector(live, trueRows);
}

/** On a mismatch only the latest run takes more text, so the time is at most text times pattern. */
// @inline
function isLike(at: usize, end: usize, next: usize, patternEnd: usize, anyRun: u8, anyCharacter: u8): bool {
  let afterRun: usize = 0;
  let runEnd: usize = 0;
  while (at < end) {
    const wanted = load<u8>(next);
    if (next < patternEnd && wanted === anyRun) {
      if (++next === patternEnd) return true;
      afterRun = next;
      runEnd = at;
    } else if (next < patternEnd && (wanted === anyCharacter || wanted === load<u8>(at))) {
      at = wanted === anyCharacter ? skipCharacters(at, end, 1) : at + 1;
      next++;
    } else {
      if (afterRun === 0) return false;
      const first = load<u8>(afterRun);
      runEnd = first === anyCharacter ? skipCharacters(runEnd, end, 1) : findByte(runEnd + 1, end, first);
      at = runEnd;
      next = afterRun;
    }
  }
  while (next < patternEnd && load<u8>(next) === anyRun) next++;
  return next === patternEnd;
}
