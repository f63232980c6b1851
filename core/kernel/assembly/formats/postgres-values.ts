/** Columns from cells of Postgres's text. `core/formats/postgres/values.ts` reads the values that are declined here. */
import { copyWithSlack, newColumn, newValidity, Physical, setIntAt, setNull, widthOf } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { add, high, low, multiply, negate, setAccumulator } from "../expression/magnitude";
import { childAt, Flag, has, Kind, kindOf, physicalOfField, precisionOf, scaleOf } from "./field";
import { LENGTH_BYTES } from "./items";
import { powerOfTen } from "./numbers";
import { cellAt, digitOf, LENGTH, LETTER_X } from "./postgres";
import { readScalar } from "./scalar";
import { byteAt, CASE_BIT, Char, DECLINED, isDigit, isUtf8, WORD_NULL } from "./text";

const DOLLAR = 0x24;
const CASE_BITS: u32 = 0x01010101 * CASE_BIT;
/** So many digits are gathered in one word before they join the accumulator. */
const WORD_DIGITS = 18;

/**
 * The column of one field of `root`, from its cells. A field that is neither a string nor an array but varies in length
 * takes bytea's hexadecimal form. `declined` gets the count of the rows that it could not read, and then their numbers.
 */
export function readPostgresColumn(root: usize, index: i32, cells: usize, rows: i32, declined: usize): usize {
  const field = childAt(root, index);
  const width = <usize>widthOf(physicalOfField(field));
  const values = width === 0 ? scratch(mostBytes(field, cells, rows)) : zeroedScratch(width * <usize>rows);
  const offsets = width === 0 ? zeroedScratch((rows + 1) << 2) : 0;
  let validity: usize = 0;
  let used = values;
  let declinedRows = 0;
  for (let row = 0; row < rows; row++) {
    const start = load<usize>(cellAt(cells, 0, 0, row));
    const length = load<i32>(cellAt(cells, 0, 0, row), LENGTH);
    let isRead = true;
    if (length < 0) {
      if (validity === 0) validity = newValidity(rows);
      setNull(validity, row);
    } else if (width !== 0) {
      isRead = readFixed(field, start, start + length, values + width * <usize>row);
    } else {
      const end = readVarying(field, start, start + length, used);
      isRead = end !== DECLINED;
      if (isRead) used = end;
    }
    if (!isRead) setIntAt(declined, ++declinedRows, row);
    if (width === 0) setIntAt(offsets, row + 1, <i32>(used - values));
  }
  setIntAt(declined, 0, declinedRows);
  return newColumn(physicalOfField(field), validity, values, offsets);
}

/** An array's element takes at least two bytes of its text, with its comma. */
function mostBytes(field: usize, cells: usize, rows: i32): usize {
  let text: usize = 0;
  for (let row = 0; row < rows; row++) text += max(0, load<i32>(cellAt(cells, 0, 0, row), LENGTH));
  if (kindOf(field) !== Kind.Array) return text;
  const itemBytes: usize = 1 + max(LENGTH_BYTES, <usize>widthOf(physicalOfField(childAt(field, 0))));
  return text + (text >> 1) * itemBytes + <usize>rows * LENGTH_BYTES;
}

// @inline
function readFixed(field: usize, start: usize, end: usize, target: usize): bool {
  const kind = kindOf(field);
  if (kind === Kind.Boolean) {
    store<bool>(target, byteAt(start) === Char.T);
    return end - start === 1 && (byteAt(start) === Char.T || byteAt(start) === Char.F);
  }
  if (kind < Kind.String && readScalar(field, start, target) === end) return true;
  return kind === Kind.Decimal && readLongDecimal(field, start, end, target);
}

/** Each of these returns where the value that it has written ends. */
// @inline
function readVarying(field: usize, start: usize, end: usize, target: usize): usize {
  if (kindOf(field) === Kind.Array) return readArray(childAt(field, 0), start, end, target);
  if (kindOf(field) !== Kind.String) return readHex(start, end, target);
  copyWithSlack(target, start, end - start);
  return isUtf8(target, end - start) ? target + (end - start) : DECLINED;
}

function readHex(start: usize, end: usize, target: usize): usize {
  if (end - start < 2 || ((end - start) & 1) !== 0) return DECLINED;
  if (byteAt(start) !== Char.Backslash || byteAt(start + 1) !== LETTER_X) return DECLINED;
  let digits = 0;
  for (let at = start + 2; at < end; at += 2) {
    const upper = digitOf(byteAt(at));
    const lower = digitOf(byteAt(at + 1));
    digits |= upper | lower;
    store<u8>(target++, (upper << 4) | lower);
  }
  return digits < 16 ? target : DECLINED;
}

/** One dimension of strings or of values of a fixed width, as Postgres itself writes it. */
function readArray(element: usize, start: usize, end: usize, array: usize): usize {
  const last = end - 1;
  if (end - start < 2 || byteAt(start) !== Char.OpenBrace || byteAt(last) !== Char.CloseBrace) return DECLINED;
  if (kindOf(element) > Kind.String) return DECLINED;
  let target = array + LENGTH_BYTES;
  let count = 0;
  for (let at = start + 1; at < last; count++) {
    const itemEnd = endOfItem(at, last);
    if (itemEnd === DECLINED || (itemEnd < last && (byteAt(itemEnd) !== Char.Comma || itemEnd + 1 === last)))
      return DECLINED;
    target = readItem(element, at, itemEnd, target);
    if (target === DECLINED) return DECLINED;
    at = itemEnd + 1;
  }
  store<i32>(array, count);
  return target;
}

function endOfItem(start: usize, last: usize): usize {
  let at = start;
  if (byteAt(at) === Char.Quote) {
    for (at++; at < last && byteAt(at) !== Char.Quote; ) at += 1 + <usize>(byteAt(at) === Char.Backslash);
    return at < last ? at + 1 : DECLINED;
  }
  for (; at < last && byteAt(at) !== Char.Comma; at++) {
    const byte = byteAt(at);
    const isBrace = byte === Char.OpenBrace || byte === Char.CloseBrace;
    if (isBrace || byte <= Char.Space || byte === Char.Quote || byte === Char.Backslash) return DECLINED;
  }
  return at > start ? at : DECLINED;
}

/** In the encoding of `core/batch/value-codec.ts`. */
function readItem(element: usize, start: usize, end: usize, item: usize): usize {
  const isNull = end - start === 4 && (load<u32>(start) | CASE_BITS) === WORD_NULL;
  store<bool>(item, !isNull);
  if (isNull) return has(element, Flag.NotNull) ? DECLINED : item + 1;
  const quotes = <usize>(byteAt(start) === Char.Quote);
  const width = <usize>widthOf(physicalOfField(element));
  if (width !== 0) return readFixed(element, start + quotes, end - quotes, item + 1) ? item + 1 + width : DECLINED;
  const text = item + 1 + LENGTH_BYTES;
  let target = text;
  for (let at = start + quotes; at < end - quotes; at++) {
    at += <usize>(byteAt(at) === Char.Backslash);
    store<u8>(target++, byteAt(at));
  }
  store<usize>(item + 1, target - text);
  return isUtf8(text, target - text) ? target : DECLINED;
}

/** A numeric of more digits than a word holds, or money such as `-$1,234.50`. It rounds half up. */
function readLongDecimal(field: usize, at: usize, end: usize, target: usize): bool {
  const isNegative = byteAt(at) === Char.Minus;
  at += <usize>isNegative;
  const isMoney = byteAt(at) === DOLLAR;
  at += <usize>isMoney;
  if (at >= end || !isDigit(byteAt(at))) return false;
  setAccumulator(0, 0);
  let word: u64 = 0;
  let wordDigits = 0;
  let digits = 0;
  let isWhole = true;
  for (let scaleLeft = scaleOf(field); ; ) {
    while (isWhole && at < end && isMoney && byteAt(at) === Char.Comma) at++;
    if (isWhole && (at === end || byteAt(at) === Char.Point)) {
      isWhole = false;
      at += <usize>(at < end);
    }
    if (!isWhole && scaleLeft-- === 0) break;
    if (at < end && !isDigit(byteAt(at))) return false;
    const digit = at < end ? byteAt(at++) - Char.Zero : 0;
    if (digits > 0 || digit > 0) digits++;
    if (digits > precisionOf(field)) return false;
    word = word * 10 + digit;
    if (++wordDigits < WORD_DIGITS) continue;
    multiply(powerOfTen(wordDigits), 0);
    add(word, 0);
    word = 0;
    wordDigits = 0;
  }
  const roundsUp = at < end && byteAt(at) >= Char.Zero + 5;
  // Rounding up could make it one digit too long.
  if (roundsUp && digits === precisionOf(field)) return false;
  for (; at < end; at++) if (has(field, Flag.Strict) ? byteAt(at) !== Char.Zero : !isDigit(byteAt(at))) return false;
  multiply(powerOfTen(wordDigits), 0);
  add(word + <u64>roundsUp, 0);
  if (isNegative) negate();
  store<u64>(target, low);
  if (physicalOfField(field) === Physical.I128) store<u64>(target, high, 8);
  return true;
}
