/** JSON objects into the rows of the open table. */
import { Flag, has, Kind, kindOf, REQUIRED_CHILDREN } from "./field";
import { CLOSED, enteredDeclared, enterMember, member, trailOf, UNREAD } from "./json-members";
import { skipSpace, skipValue } from "./json-syntax";
import { appendVarying, isNull, readFixed } from "./json-values";
import { beginFixed, beginVarying, discardRow, Mark, markOf, setMark, setTableRows, tableRows } from "./table";
import { byteAt, Char, DECLINED } from "./text";

/** How many members the object read last had. */
export let memberCount = 0;

/** Reads records until the table has `maxRows` or one is declined, and returns where the last good one ends. */
export function decodeJson(root: usize, at: usize, maxRows: i32, isInArray: bool): usize {
  const trail = trailOf(root);
  let row = tableRows();
  for (; row < maxRows; row++) {
    const start = nextRecord(at, isInArray);
    const end = start === DECLINED ? DECLINED : readObject(root, trail, row, start, false);
    if (end === DECLINED) {
      discardRow(root, row);
      break;
    }
    at = end;
  }
  setTableRows(row);
  return at;
}

// @inline
export function nextRecord(at: usize, isInArray: bool): usize {
  at = skipSpace(at);
  if (!isInArray) return at;
  return byteAt(at) === Char.Comma ? skipSpace(at + 1) : DECLINED;
}

/** A partial object may lack any column. */
export function readObject(root: usize, trail: usize, row: i32, at: usize, isPartial: bool): usize {
  let required = load<i32>(root, REQUIRED_CHILDREN);
  let index = 0;
  let hasColumn = 0;
  for (; ; index++) {
    at = enterMember(root, trail, index, at);
    if (at === DECLINED) return DECLINED;
    const column = member;
    if (column === CLOSED) break;
    hasColumn |= enteredDeclared(trail, index);
    at = skipSpace(at);
    if (column === UNREAD) {
      at = skipValue(at);
    } else {
      required -= <i32>has(column, Flag.Required);
      at = readCell(column, row, at);
    }
    if (at === DECLINED) return DECLINED;
  }
  memberCount = index;
  if (isPartial) return at;
  if (hasColumn === 0 && index > 0 && has(root, Flag.MatchesNames)) return DECLINED;
  return required === 0 ? at : DECLINED;
}

// @inline
export function readCell(column: usize, row: i32, at: usize): usize {
  if (markOf(column, row) !== Mark.Missing) return DECLINED;
  if (isNull(at)) {
    setMark(column, row, Mark.Null);
    return has(column, Flag.NotNull) ? DECLINED : at + 4;
  }
  if (kindOf(column) < Kind.String) return readFixed(column, at, beginFixed(column, row));
  if (kindOf(column) === Kind.Other) return DECLINED;
  beginVarying(column, row);
  return appendVarying(column, column, at);
}
