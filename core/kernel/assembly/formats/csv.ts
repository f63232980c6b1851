/**
 * Delimited lines into the rows of the open table. The dialect comes from `core/formats/csv/csv.ts`;
 * a character that it lacks is given as a line feed.
 *
 *   dialect:  delimiter:i32 | quote:i32 | escape:i32 | comment:i32 | trims:i32 | empty is NULL:i32 |
 *             NULL literal:u32 (0: none) | its bytes:u32 | header:u32 (how it starts) | its bytes:u32 (0: none) |
 *             cells:i32 | a column for each cell:i32... (-1: unread; -2: it must be empty)
 */
import { copyWithSlack, intAt } from "../columns/column";
import { childAt, Flag, has, Kind, kindOf } from "./field";
import { readScalar } from "./scalar";
import { beginFixed, beginVarying, claim, discardRow, endClaim, setTableRows, tableRows } from "./table";
import {
  byteAt,
  Char,
  DECLINED,
  equalBytes,
  isDigit,
  matches,
  sameBytes,
  skipWideCharacters,
  unusualBytes,
} from "./text";

const DELIMITER: usize = 0;
const QUOTE: usize = 4;
const ESCAPE: usize = 8;
const COMMENT: usize = 12;
const TRIMS: usize = 16;
const EMPTY_IS_NULL: usize = 20;
const NULL_LITERAL: usize = 24;
const NULL_LITERAL_BYTES: usize = 28;
const HEADER: usize = 32;
const HEADER_BYTES: usize = 36;
const CELL_COUNT: usize = 40;
const COLUMNS: usize = 44;
const BYTE_ORDER_MARK_START = 0xef;
const UNREAD = -1;
const MUST_BE_EMPTY = -2;
const NONE = Char.LineFeed;

/** Whether the cell found last holds an escape or a doubled quote. */
let isEscaped = false;

/** Reads lines until the table has `maxRows` or one is declined, and returns where the last good one ends. */
export function decodeCsv(root: usize, dialect: usize, at: usize, maxRows: i32): usize {
  let row = tableRows();
  for (; row < maxRows; row++) {
    const end = readLine(root, dialect, row, at);
    if (end === DECLINED) {
      discardRow(root, row);
      break;
    }
    at = end;
  }
  setTableRows(row);
  return at;
}

/** Where files were joined, each may have brought its byte-order mark too. */
// @inline
function mayRepeatHeader(dialect: usize, line: usize): bool {
  if (load<usize>(dialect, HEADER_BYTES) === 0) return false;
  const header = load<usize>(dialect, HEADER);
  if (byteAt(line) !== byteAt(header)) return byteAt(line) === BYTE_ORDER_MARK_START;
  return equalBytes(line, header) >= load<usize>(dialect, HEADER_BYTES);
}

// @inline
function readLine(root: usize, dialect: usize, row: i32, at: usize): usize {
  const delimiter = load<i32>(dialect, DELIMITER);
  const quote = load<i32>(dialect, QUOTE);
  const escape = load<i32>(dialect, ESCAPE);
  const lastCell = load<i32>(dialect, CELL_COUNT) - 1;
  const comment = load<i32>(dialect, COMMENT);
  if (comment !== NONE && (byteAt(at) === comment || byteAt(at) <= Char.Space)) return DECLINED;
  if (mayRepeatHeader(dialect, at)) return DECLINED;
  let hasText = false;
  for (let cell = 0; ; cell++) {
    // Two copies of the scan, so that it need not wait for the look at the first byte.
    const isQuoted = byteAt(at) === quote && quote !== NONE;
    const end = isQuoted ? findEnd(at + 1, quote, escape, true) : findEnd(at, delimiter, escape, false);
    const start = at + <usize>isQuoted;
    if (end === DECLINED) return DECLINED;
    hasText = hasText || isQuoted || (end > start && byteAt(start) > Char.Space);
    if (load<bool>(dialect, TRIMS) && end > start && min(byteAt(start), byteAt(end - 1)) <= Char.Space) return DECLINED;
    const index = intAt(dialect + COLUMNS, cell);
    if (index !== UNREAD) {
      const isRead =
        index === MUST_BE_EMPTY
          ? end === start
          : readCell(childAt(root, index), dialect, row, start, end, isQuoted ? quote : NONE);
      if (!isRead) return DECLINED;
    }
    at = end + <usize>isQuoted;
    if (cell === lastCell) break;
    if (byteAt(at++) !== delimiter) return DECLINED;
  }
  if (!hasText) return DECLINED;
  if (byteAt(at) === Char.LineFeed) return at + 1;
  return byteAt(at) === Char.Return && byteAt(at + 1) === Char.LineFeed ? at + 2 : DECLINED;
}

/** The closing quote of a quoted cell; else the delimiter or the line's end. */
// @inline
function findEnd(at: usize, closer: i32, escape: i32, isQuoted: bool): usize {
  isEscaped = false;
  while (at !== DECLINED) {
    const block = v128.load(at);
    const special = i8x16.bitmask(
      v128.or(v128.or(matches(block, closer), matches(block, escape)), unusualBytes(block)),
    );
    if (special === 0) {
      at += 16;
      continue;
    }
    at += ctz(special);
    const byte = byteAt(at);
    if (!isQuoted && (byte === closer || byte === Char.LineFeed || byte === Char.Return)) break;
    if (byte === closer && byteAt(at + 1) !== closer) break;
    if (byte === closer || (byte === escape && escape !== NONE)) {
      isEscaped = true;
      at = load<i8>(at + 1) > 0 ? at + 2 : DECLINED;
    } else if (byte >= Char.FirstWide) {
      at = skipWideCharacters(at);
    } else {
      at = byte === 0 ? DECLINED : at + 1;
    }
  }
  return at;
}

// @inline
function readCell(column: usize, dialect: usize, row: i32, start: usize, end: usize, quote: i32): bool {
  const bytes = end - start;
  const literal = load<usize>(dialect, NULL_LITERAL);
  const kind = kindOf(column);
  const literalBytes = load<usize>(dialect, NULL_LITERAL_BYTES);
  const isAsLong = literal !== 0 && bytes === literalBytes;
  // An escaped cell is declined if it may be the NULL literal, as it is written or as it is read.
  if (kind > Kind.String || (isEscaped && isAsLong)) return false;
  if (
    (bytes === 0 && (kind !== Kind.String || load<bool>(dialect, EMPTY_IS_NULL))) ||
    (isAsLong && sameBytes(start, literal, bytes))
  ) {
    return !has(column, Flag.NotNull);
  }
  if (has(column, Flag.Strict) && kind <= Kind.Floating && hasLeadingZero(start)) return false;
  if (kind !== Kind.String) return !isEscaped && readScalar(column, start, beginFixed(column, row)) === end;
  beginVarying(column, row);
  const target = claim(column, bytes);
  if (!isEscaped) {
    copyWithSlack(target, start, bytes);
    return true;
  }
  const written = copyUnescaped(target, start, end, quote, load<i32>(dialect, ESCAPE));
  endClaim(column, written);
  return !load<bool>(dialect, TRIMS) && (literal === 0 || written - target !== literalBytes);
}

// @inline
function hasLeadingZero(number: usize): bool {
  const first = number + <usize>(byteAt(number) === Char.Minus);
  return byteAt(first) === Char.Zero && isDigit(byteAt(first + 1));
}

function copyUnescaped(target: usize, at: usize, end: usize, quote: i32, escape: i32): usize {
  while (at < end) {
    let byte = byteAt(at++);
    if (byte === quote && quote !== NONE) at++;
    else if (byte === escape && escape !== NONE) byte = escapedByte(byteAt(at++));
    store<u8>(target++, byte);
  }
  return target;
}

function escapedByte(letter: i32): i32 {
  if (letter === Char.N) return Char.LineFeed;
  if (letter === Char.R) return Char.Return;
  return letter === Char.T ? Char.Tab : letter === Char.Zero ? 0 : letter;
}
