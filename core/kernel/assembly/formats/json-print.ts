/**
 * Prints JSON that has been checked: with no spaces, and the fewest escapes. The print is never longer
 * than its source. It declines repeated keys, and other objects that are unusual.
 */
import { commonPrefix, findByte } from "../expression/bytes";
import { append } from "../expression/transfer";
import {
  copyUnescaped,
  hasEscapes,
  hexUnit,
  isSurrogate,
  skipColon,
  skipSpace,
  skipString,
  skipValue,
  startsNumber,
} from "./json-syntax";
import { DOUBLE_DIGITS } from "./numbers";
import { byteAt, Char, DECLINED, isDigit } from "./text";

export enum Style {
  /** Keys are sorted, and each number is as it is written. */
  Variant,
  /** For SQL's JSON functions. Keys are sorted, and a number that a BigDecimal would print in another way is declined. */
  Function,
  /** For an object that is read as a STRING. Keys keep their order, and a fraction is printed as a double if that holds it. */
  Text,
}

/** Java prints a double with an exponent if it has more digits before its point, or starts with "0.000". */
const MOST_WHOLE_DIGITS: usize = 7;
const LEADING_ZEROS: u32 = 0x3030302e;
/** "0.000000", from which on Java's BigDecimal prints an exponent. */
const TINY_START: u64 = 0x3030303030302e30;
/** The members of the objects that are being printed, each `name:u32 | end of the name:u32`. */
const MOST_MEMBERS: usize = 256;
const MEMBER_BYTES: usize = 8;
const MEMBERS = memory.data(<i32>(MOST_MEMBERS * MEMBER_BYTES), 8);

/** Where the value that was printed last ends in its source. */
let sourceEnd: usize = 0;
let style = Style.Variant;

export function printValue(target: usize, at: usize, wanted: Style): usize {
  style = wanted;
  return print(target, at, MEMBERS);
}

/** Whether Java's BigDecimal prints a number as it is written. */
export function isPlainNumber(start: usize, end: usize): bool {
  const isNegative = byteAt(start) === Char.Minus;
  let digits = 0;
  for (let at = start + <usize>isNegative; at < end; at++) {
    if (isDigit(byteAt(at))) digits |= byteAt(at) - Char.Zero;
    else if (byteAt(at) !== Char.Point) return false;
  }
  const isTiny = end - start >= 8 && load<u64>(start + <usize>isNegative) === TINY_START;
  return !isTiny && (digits !== 0 || !isNegative);
}

/** `members` is where the free part of MEMBERS starts. */
function print(target: usize, at: usize, members: usize): usize {
  if (byteAt(at) === Char.OpenBrace) return printObject(target, at, members);
  if (byteAt(at) !== Char.OpenBracket) {
    sourceEnd = skipValue(at);
    return printScalar(target, at, sourceEnd);
  }
  store<u8>(target++, Char.OpenBracket);
  for (at = skipSpace(at + 1); byteAt(at) !== Char.CloseBracket; at = skipSpace(sourceEnd)) {
    if (byteAt(at) === Char.Comma) {
      store<u8>(target++, Char.Comma);
      at = skipSpace(at + 1);
    }
    target = print(target, at, members);
    if (target === DECLINED) return DECLINED;
  }
  store<u8>(target, Char.CloseBracket);
  sourceEnd = at + 1;
  return target + 1;
}

function printScalar(target: usize, start: usize, end: usize): usize {
  if (byteAt(start) === Char.Quote)
    return hasEscapes(start, end) ? printEscaped(target, start, end) : append(target, start, end);
  if (style === Style.Variant || !startsNumber(start)) return append(target, start, end);
  if (!isPlainNumber(start, end)) return DECLINED;
  const point = style === Style.Text ? findByte(start, end, <u8>Char.Point) : end;
  const first = start + <usize>(byteAt(start) === Char.Minus);
  if (point >= end || end - first - 1 > <usize>DOUBLE_DIGITS) return append(target, start, end);
  const isTiny = byteAt(first) === Char.Zero && end - point > 3 && load<u32>(point) === LEADING_ZEROS;
  if (isTiny || point - first > MOST_WHOLE_DIGITS) return DECLINED;
  while (end > point + 2 && byteAt(end - 1) === Char.Zero) end--;
  return append(target, start, end);
}

/** Undoes the escapes that JSON does not need. It declines the code of a character that does need one. */
function printEscaped(target: usize, start: usize, end: usize): usize {
  for (let at = findByte(start, end, <u8>Char.Backslash); at < end; at = findByte(start, end, <u8>Char.Backslash)) {
    target = append(target, start, at);
    const letter = byteAt(at + 1);
    start = at + 2;
    if (letter === Char.U) {
      const unit = hexUnit(start);
      if (unit < Char.Space || unit === Char.Quote || unit === Char.Backslash) return DECLINED;
      start += isSurrogate(unit) ? 10 : 4;
    }
    target = letter === Char.U || letter === Char.Slash ? copyUnescaped(target, at, start) : append(target, at, start);
  }
  return append(target, start, end);
}

function printObject(target: usize, at: usize, members: usize): usize {
  let membersEnd = members;
  store<u8>(target++, Char.OpenBrace);
  for (at = skipSpace(at + 1); byteAt(at) !== Char.CloseBrace; membersEnd += MEMBER_BYTES) {
    if (byteAt(at) === Char.Comma) at = skipSpace(at + 1);
    const nameEnd = skipString(at);
    const isFull = membersEnd === MEMBERS + MOST_MEMBERS * MEMBER_BYTES;
    if (isFull || hasEscapes(at, nameEnd) || !insertMember(members, membersEnd, at, nameEnd)) return DECLINED;
    if (style === Style.Text)
      target = printMember(target, at, nameEnd, membersEnd > members, membersEnd + MEMBER_BYTES);
    if (target === DECLINED) return DECLINED;
    at = skipSpace(style === Style.Text ? sourceEnd : skipValue(skipColon(nameEnd)));
  }
  for (let member = members; member < membersEnd && style !== Style.Text; member += MEMBER_BYTES) {
    target = printMember(target, load<usize>(member), load<usize>(member, 4), member > members, membersEnd);
    if (target === DECLINED) return DECLINED;
  }
  store<u8>(target, Char.CloseBrace);
  sourceEnd = at + 1;
  return target + 1;
}

function printMember(target: usize, name: usize, nameEnd: usize, follows: bool, members: usize): usize {
  if (follows) store<u8>(target++, Char.Comma);
  target = append(target, name, nameEnd);
  store<u8>(target, Char.Colon);
  return print(target + 1, skipColon(nameEnd), members);
}

/** False if the name is there already, or if Java's order of UTF-16 may not be that of its bytes. */
function insertMember(members: usize, place: usize, name: usize, nameEnd: usize): bool {
  for (; place > members; place -= MEMBER_BYTES) {
    const other = load<usize>(place - MEMBER_BYTES);
    const same = commonPrefix(name, other, nameEnd - name);
    const byte = byteAt(name + same);
    const otherByte = byteAt(other + same);
    if (same === nameEnd - name || max(byte, otherByte) >= 0xf0) return false;
    if (otherByte === Char.Quote || (byte !== Char.Quote && otherByte < byte)) break;
    store<u64>(place, load<u64>(place - MEMBER_BYTES));
  }
  store<usize>(place, name);
  store<usize>(place, nameEnd, 4);
  return true;
}
