/**
 * The envelopes of JSON changes into the weighted rows of the open table. One pass finds an envelope's members. On the
 * way it reads the rows as they come, which is right for most envelopes. For any other they are read again.
 */
import { intAt, Physical } from "../columns/column";
import { addChange, addUpdate, Change } from "./changes";
import {
  ACTIONS,
  Action,
  LEAST_OLD_MEMBERS,
  MEMBER,
  METADATA,
  METADATA_BYTES,
  METADATA_COUNT,
  NEW,
  OLD,
  ROW,
  RULE_BYTES,
  RULE_COUNT,
  RULES,
  STYLE,
  Style,
  UNIT_MS,
  WORDS,
} from "./envelope-layout";
import { childAt, childCountOf, FIELD_BYTES, FOUND, Kind, kindOf } from "./field";
import { memberCount, nextRecord, readCell, readObject } from "./json";
import { CLOSED, enterMember, fieldSpelled, member, trailOf, UNREAD } from "./json-members";
import { isContainer, skipSpace, skipValue } from "./json-syntax";
import { isNull } from "./json-values";
import { readInteger } from "./numbers";
import { beginFixed, discardRow, fillFromNextRow, reserveRows, tableRows, truncateTable } from "./table";
import { byteAt, Char, DECLINED } from "./text";

/** Far beyond the year 9999, and safe in microseconds. */
const MAX_MILLISECONDS: i64 = 1000000000000000;

/** How many rows past the table's last have been written to for the envelope at hand, and whether they are of no use. */
let rowsAhead = 0;
let isSpoiled = false;

/** Like `decodeJson`, but the last envelope may take the table beyond `maxRows`. */
export function decodeChanges(root: usize, envelope: usize, at: usize, maxRows: i32, isInArray: bool): usize {
  for (let first = tableRows(); first < maxRows; first = tableRows()) {
    const start = nextRecord(at, isInArray);
    if (start === DECLINED || byteAt(start) !== Char.OpenBrace) break;
    rowsAhead = 0;
    isSpoiled = false;
    forgetMembers(load<usize>(envelope, ROW));
    const end = findMembers(root, envelope, load<usize>(envelope, ROW), start);
    if (end === DECLINED || !addRows(root, envelope) || !addMetadata(root, envelope, first)) {
      discardAhead(root);
      truncateTable(root, first);
      break;
    }
    at = end;
  }
  return at;
}

function forgetMembers(row: usize): void {
  for (let i = 0; i < childCountOf(row); i++) {
    store<usize>(childAt(row, i), 0, FOUND);
    if (childCountOf(childAt(row, i)) > 0) forgetMembers(childAt(row, i));
  }
}

/** Where its value starts, or 0 if it is missing or null. */
// @inline
function valueOf(field: usize): usize {
  const at = load<usize>(field, FOUND);
  return at === 0 || isNull(at) ? 0 : at;
}

function findMembers(root: usize, envelope: usize, row: usize, at: usize): usize {
  const trail = trailOf(row);
  for (let index = 0; at !== DECLINED; index++) {
    at = enterMember(row, trail, index, at);
    const field = member;
    if (at === DECLINED || field === CLOSED) break;
    at = skipSpace(at);
    if (field !== UNREAD) {
      if (load<usize>(field, FOUND) !== 0) return DECLINED;
      store<usize>(field, at, FOUND);
    }
    at = field === UNREAD || !isContainer(at) ? skipValue(at) : passContainer(root, envelope, field, at);
  }
  return at;
}

function passContainer(root: usize, envelope: usize, field: usize, at: usize): usize {
  if (kindOf(field) === Kind.Row) return findMembers(root, envelope, field, at);
  const style = load<i32>(envelope, STYLE);
  let end = DECLINED;
  if (field === load<usize>(envelope, NEW)) {
    end = style === Style.RowList ? readList(root, at) : readAhead(root, at, false);
  } else if (field !== load<usize>(envelope, OLD) || style !== Style.TwoRows) {
    return skipValue(at);
  } else if (rowsAhead === 0) {
    end = readOld(root, envelope, at);
  }
  if (end !== DECLINED) return end;
  // The rows may be of a table that is passed over.
  isSpoiled = true;
  return skipValue(at);
}

// @inline
function readAhead(root: usize, at: usize, isPartial: bool): usize {
  const row = tableRows() + rowsAhead++;
  reserveRows(root, row + 1);
  return readObject(root, trailOf(root), row, at, isPartial);
}

function readOld(root: usize, envelope: usize, at: usize): usize {
  const end = readAhead(root, at, false);
  return memberCount < load<i32>(envelope, LEAST_OLD_MEMBERS) ? DECLINED : end;
}

function readList(root: usize, at: usize): usize {
  if (byteAt(at) !== Char.OpenBracket) return DECLINED;
  do {
    at = readAhead(root, skipSpace(at + 1), false);
    if (at === DECLINED) return DECLINED;
    at = skipSpace(at);
  } while (byteAt(at) === Char.Comma);
  return byteAt(at) === Char.CloseBracket ? at + 1 : DECLINED;
}

function discardAhead(root: usize): void {
  while (rowsAhead > 0) discardRow(root, tableRows() + --rowsAhead);
}

function actionOf(envelope: usize): i32 {
  let action = Action.Pass;
  for (let i = 0; action === Action.Pass && i < load<i32>(envelope, RULE_COUNT); i++) {
    const rule = load<usize>(envelope, RULES) + <usize>i * RULE_BYTES;
    const words = load<usize>(rule, WORDS);
    const word = wordAt(words, valueOf(load<usize>(rule, MEMBER)));
    if (word === 0) return Action.Decline;
    action = intAt(load<usize>(rule, ACTIONS), <i32>((word - childAt(words, 0)) / FIELD_BYTES));
  }
  return action;
}

/** What is missing is the empty word. One that is written with an escape is not found. */
// @inline
function wordAt(words: usize, at: usize): usize {
  if (at === 0) return fieldSpelled(words, at, 0);
  if (isContainer(at)) return 0;
  const quotes = <usize>(byteAt(at) === Char.Quote);
  return fieldSpelled(words, at + quotes, skipValue(at) - at - 2 * quotes);
}

/** Returns whether it could. */
function addRows(root: usize, envelope: usize): bool {
  const action = actionOf(envelope);
  if (action === Action.Skip) discardAhead(root);
  if (action === Action.Skip || action === Action.Decline) return action === Action.Skip;
  const old = valueOf(load<usize>(envelope, OLD));
  const rows = valueOf(load<usize>(envelope, NEW));
  if (load<i32>(envelope, STYLE) === Style.TwoRows) return addTwoRows(root, envelope, action, old, rows);
  if (isSpoiled || rowsAhead === 0) return false;
  if (action === Action.Update) {
    discardAhead(root);
    if (load<i32>(envelope, STYLE) === Style.RowList) return addOverlaidList(root, old, rows);
    return addOverlaid(root, old, rows) !== DECLINED;
  }
  for (; rowsAhead > 0; rowsAhead--) addChange(action === Action.Insert ? Change.Insert : Change.Delete);
  return true;
}

function addTwoRows(root: usize, envelope: usize, action: i32, before: usize, after: usize): bool {
  // Without a key, an update needs its old row.
  if (action === Action.Update && before === 0 && load<i32>(envelope, LEAST_OLD_MEMBERS) === 0) action = Action.Insert;
  if ((before === 0) !== (action === Action.Insert) || (after === 0) !== (action === Action.Delete)) return false;
  if (isSpoiled || rowsAhead !== <i32>(before !== 0) + <i32>(after !== 0)) {
    discardAhead(root);
    if (before !== 0 && readOld(root, envelope, before) === DECLINED) return false;
    if (after !== 0 && readAhead(root, after, false) === DECLINED) return false;
  }
  rowsAhead = 0;
  if (action === Action.Update) addUpdate(root);
  else addChange(action === Action.Insert ? Change.Insert : Change.Delete);
  return true;
}

/** Adds the update to the row at `at`, and returns where that ends. Its old row is the same, but for the values at `old`. */
function addOverlaid(root: usize, old: usize, at: usize): usize {
  if (old === 0) rowsAhead++;
  else if (readAhead(root, old, true) === DECLINED) return DECLINED;
  const end = readAhead(root, at, false);
  if (end === DECLINED) return DECLINED;
  fillFromNextRow(root, tableRows());
  rowsAhead = 0;
  addUpdate(root);
  return end;
}

/** Both lists are known to be well formed. */
function addOverlaidList(root: usize, old: usize, at: usize): bool {
  if (old === 0 || byteAt(old) !== Char.OpenBracket) return false;
  while (byteAt(at) !== Char.CloseBracket) {
    if (byteAt(old) === Char.CloseBracket) return false;
    old = skipSpace(old + 1);
    at = addOverlaid(root, old, skipSpace(at + 1));
    if (at === DECLINED) return false;
    at = skipSpace(at);
    if (byteAt(at) === Char.Comma) old = skipSpace(skipValue(old));
  }
  return true;
}

/** To the rows from `first` on. Its columns are the table's last. */
// @inline
function addMetadata(root: usize, envelope: usize, first: i32): bool {
  const count = load<i32>(envelope, METADATA_COUNT);
  for (let i = 0; i < count; i++) {
    const entry = load<usize>(envelope, METADATA) + <usize>i * METADATA_BYTES;
    const column = childAt(root, childCountOf(root) - count + i);
    const at = valueOf(load<usize>(entry, MEMBER));
    for (let row = first; at !== 0 && row < tableRows(); row++) {
      if (!readMetadata(column, row, at, load<i32>(entry, UNIT_MS))) return false;
    }
  }
  return true;
}

function readMetadata(column: usize, row: i32, at: usize, unitMs: i64): bool {
  if (unitMs === 0) return readCell(column, row, at) === skipValue(at);
  const target = beginFixed(column, row);
  if (readInteger(Physical.I64, at, target) !== skipValue(at)) return false;
  const count = load<i64>(target);
  store<i64>(target, count * unitMs * 1000);
  return count >= 0 && count < MAX_MILLISECONDS / unitMs;
}
