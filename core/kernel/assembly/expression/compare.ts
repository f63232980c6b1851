/** Comparisons. An operator is the set of outcomes for which it is TRUE. */

import { bytesBefore, commonPrefix } from "./bytes";
import { narrowed } from "./ranges";
import { addIf, has, noRows, rowCount, rowsExcept } from "./rows";
import {
  baseOf,
  bitsVector,
  dataOf,
  endAt,
  highAt,
  longAt,
  startAt,
  strideOf,
  VectorType,
  vectorTypeOf,
} from "./vector";

const LESS = 1;
const EQUAL = 2;
const GREATER = 4;
/** A NaN is neither. */
const UNORDERED = 8;

// @inline
function outcomeOf<T>(a: T, b: T): i32 {
  return a < b ? LESS : a > b ? GREATER : EQUAL;
}

/** Takes Text, or integers that are Long or Wide. */
// @inline
function compareCells(a: usize, aRow: i32, b: usize, bRow: i32): i32 {
  if (vectorTypeOf(a) !== VectorType.Text) {
    const upper = outcomeOf<i64>(highAt(a, aRow), highAt(b, bRow));
    return upper === EQUAL ? outcomeOf<u64>(longAt(a, aRow), longAt(b, bRow)) : upper;
  }
  const left = startAt(a, aRow);
  const right = startAt(b, bRow);
  const leftLength = endAt(a, aRow) - left;
  const rightLength = endAt(b, bRow) - right;
  const shorter = min(leftLength, rightLength);
  const same = commonPrefix(left, right, shorter);
  if (same === shorter) return outcomeOf<usize>(leftLength, rightLength);
  return outcomeOf<u8>(load<u8>(left + same), load<u8>(right + same));
}

/** The operands have the same type, which is not Bits, or one is Long and the other Wide. */
export function compareVectors(live: usize, outcomes: i32, a: usize, b: usize): usize {
  a = narrowed(live, a);
  b = narrowed(live, b);
  const vectorType = vectorTypeOf(a);
  if (vectorType === vectorTypeOf(b) && vectorType <= VectorType.Double)
    return bitsVector(live, comparePairs(vectorType, outcomes, a, b));
  if (vectorType === VectorType.Text && outcomes === EQUAL) return bitsVector(live, equalTexts(live, a, b));
  if (vectorType === VectorType.Text && outcomes === (LESS | GREATER | UNORDERED)) {
    return bitsVector(live, rowsExcept(live, equalTexts(live, a, b)));
  }
  const trueRows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) addIf(trueRows, row, (compareCells(a, row, b, row) & outcomes) !== 0);
  }
  return bitsVector(live, trueRows);
}

/** Strings of up to 16 bytes, which most keys and labels are, take no branch that depends on them. */
function equalTexts(live: usize, a: usize, b: usize): usize {
  if (strideOf(b) === 0 && endAt(b, 0) - startAt(b, 0) <= 16) return textsEqualTo(live, a, startAt(b, 0), endAt(b, 0));
  const trueRows = noRows();
  for (let first = 0; first < rowCount; first += 64) {
    let equal: u64 = 0;
    for (let word = load<u64>(live + <usize>(first >> 3)); word !== 0; word &= word - 1) {
      const row = first + <i32>ctz(word);
      const left = startAt(a, row);
      const right = startAt(b, row);
      const length = endAt(b, row) - right;
      const differences =
        i8x16.bitmask(i8x16.ne(v128.load(left), v128.load(right))) & bytesBefore(right, right + length);
      let isEqual = (<usize>differences | ((endAt(a, row) - left) ^ length)) === 0;
      if (length > 16 && isEqual) isEqual = commonPrefix(left, right, length) === length;
      equal |= (<u64>isEqual) << ctz(word);
    }
    store<u64>(trueRows + <usize>(first >> 3), equal);
  }
  return trueRows;
}

/** The same for a constant of up to 16 bytes, which stays in a register. */
function textsEqualTo(live: usize, texts: usize, start: usize, end: usize): usize {
  const trueRows = noRows();
  const wanted = v128.load(start);
  const inside = bytesBefore(start, end);
  const base = baseOf(texts);
  const spans = dataOf(texts);
  const stride = strideOf(texts);
  for (let first = 0; first < rowCount; first += 64) {
    let equal: u64 = 0;
    for (let word = load<u64>(live + <usize>(first >> 3)); word !== 0; word &= word - 1) {
      const span = spans + <usize>(first + <i32>ctz(word)) * stride;
      const from = load<usize>(span);
      const differences = <usize>(i8x16.bitmask(i8x16.ne(v128.load(base + from), wanted)) & inside);
      equal |= (<u64>((differences | ((load<usize>(span, 4) - from) ^ (end - start))) === 0)) << ctz(word);
    }
    store<u64>(trueRows + <usize>(first >> 3), equal);
  }
  return trueRows;
}

// @inline
function maskIf(outcomes: i32, outcome: i32): v128 {
  return i64x2.splat((outcomes & outcome) === 0 ? 0 : -1);
}

function comparePairs(vectorType: i32, outcomes: i32, a: usize, b: usize): usize {
  const trueRows = noRows();
  const ifLess = maskIf(outcomes, LESS);
  const ifEqual = maskIf(outcomes, EQUAL);
  const ifGreater = maskIf(outcomes, GREATER);
  const ifUnordered = maskIf(outcomes, UNORDERED);
  const aStep = strideOf(a) << 1;
  const bStep = strideOf(b) << 1;
  let left = dataOf(a);
  let right = dataOf(b);
  for (let first = 0; first < rowCount; first += 8) {
    let byte = 0;
    for (let bit = 0; bit < 8; bit += 2) {
      const x = v128.load(left);
      const y = v128.load(right);
      let holds: v128;
      if (vectorType === VectorType.Long) {
        holds = v128.bitselect(ifLess, v128.bitselect(ifEqual, ifGreater, i64x2.eq(x, y)), i64x2.lt_s(x, y));
      } else {
        const ifNotAtMost = v128.bitselect(ifGreater, ifUnordered, f64x2.gt(x, y));
        holds = v128.bitselect(ifLess, v128.bitselect(ifEqual, ifNotAtMost, f64x2.eq(x, y)), f64x2.lt(x, y));
      }
      byte |= i64x2.bitmask(holds) << bit;
      left += aStep;
      right += bStep;
    }
    store<u8>(trueRows + <usize>(first >> 3), byte);
  }
  return trueRows;
}

/** Whether each value is among the `count` ascending `items`. Not for Bits or Double. */
export function searchSortedList(live: usize, values: usize, items: usize, count: i32): usize {
  const trueRows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let first = 0;
    for (let last = count - 1; first <= last; ) {
      const middle = (first + last) >> 1;
      const outcome = compareCells(values, row, items, middle);
      addIf(trueRows, row, outcome === EQUAL);
      if (outcome !== GREATER) last = middle - 1;
      if (outcome !== LESS) first = middle + 1;
    }
  }
  return bitsVector(live, trueRows);
}
