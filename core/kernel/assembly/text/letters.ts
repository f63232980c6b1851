/** The cases and classes of ASCII letters. The tables of Unicode are the JavaScript engine's. */
import { bytesBefore } from "../expression/bytes";
import { rewriteTexts } from "../expression/pieces";
import { addIf, decline, has, noRows, rowCount } from "../expression/rows";
import { totalBytes } from "../expression/transfer";
import { baseOf, bitsVector, endAt, newText, setEnd, startAt, validRowsOf } from "../expression/vector";

const CASE_BIT: i8 = 0x20;
const ZERO: i8 = 0x30;
const LOWER_A: i8 = 0x61;

// @inline
function among(bytes: v128, first: i8, count: i8): v128 {
  return i8x16.lt_u(i8x16.sub(bytes, i8x16.splat(first)), i8x16.splat(count));
}

// @inline
function letters(bytes: v128): v128 {
  return among(v128.or(bytes, i8x16.splat(CASE_BIT)), LOWER_A, 26);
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
        const switched = among(bytes, <i8>firstLetter, 26);
        v128.store(target + (at - start), v128.xor(bytes, v128.and(switched, i8x16.splat(CASE_BIT))));
      }
      target += end - start;
    }
    setEnd(result, row, target);
  }
  return result;
}

export function capitalizeWords(live: usize, text: usize): usize {
  return rewriteTexts(live, text, 1, capitalize);
}

function capitalize(target: usize, start: usize, end: usize): usize {
  for (let at = start; at < end; at += 16) {
    const bytes = v128.load(at);
    const before = at === start ? i8x16.replace_lane(v128.load(at - 1), 0, 0) : v128.load(at - 1);
    const insideWord = v128.or(letters(before), among(before, ZERO, 10));
    v128.store(
      target + (at - start),
      v128.bitselect(insideWord, bytes, v128.and(letters(bytes), i8x16.splat(CASE_BIT))),
    );
  }
  return target + (end - start);
}

/** Whether each text is letters alone, or else digits alone. NULL is not. It declines anything but ASCII. */
export function areAllOfClass(live: usize, text: usize, wantsLetters: bool): usize {
  const trueRows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row) || !has(validRowsOf(text), row)) continue;
    const start = startAt(text, row);
    const end = endAt(text, row);
    let at = start;
    let others = 0;
    for (; at < end && others === 0; at += 16) {
      const bytes = v128.load(at);
      others = ~i8x16.bitmask(wantsLetters ? letters(bytes) : among(bytes, ZERO, 10)) & bytesBefore(at, end);
    }
    if (others !== 0 && load<i8>(at - 16 + ctz(others)) < 0) decline(live, row);
    addIf(trueRows, row, others === 0 && start < end);
  }
  return bitsVector(live, trueRows);
}
