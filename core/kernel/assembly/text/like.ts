import { findByte, skipCharacters } from "../expression/bytes";
import { addIf, has, noRows, rowCount } from "../expression/rows";
import { bitsVector, endAt, startAt } from "../expression/vector";

/** The wildcards of a LIKE pattern, as bytes that UTF-8 never has. */
const ANY_CHARACTER: u8 = 0xfe;
const ANY_RUN: u8 = 0xff;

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
