/**
 * Prints JSON that has been checked: with no spaces, its keys sorted, and the fewest escapes. The print is never longer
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
import { byteAt, Char, DECLINED, isDigit } from "./text";

/** "0.000000", from which on Java's BigDecimal prints an exponent. */
const TINY_START: u64 = 0x3030303030302e30;
/** The members of the objects that are being printed, each `name:u32 | end of the name:u32`. */
const MOST_MEMBERS: usize = 256;
const MEMBER_BYTES: usize = 8;
const MEMBERS = memory.data(<i32>(MOST_MEMBERS * MEMBER_BYTES), 8);

/** Where the value that was printed last ends in its source. */
let sourceEnd: usize = 0;
let keepsNumbers = false;

/** A VARIANT has each number as it is written. Otherwise one that Flink would print in another way is declined. */
export function printValue(target: usize, at: usize, isVariant: bool): usize {
  keepsNumbers = isVariant;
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
  return keepsNumbers || !startsNumber(start) || isPlainNumber(start, end) ? append(target, start, end) : DECLINED;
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
  for (at = skipSpace(at + 1); byteAt(at) !== Char.CloseBrace; membersEnd += MEMBER_BYTES) {
    if (byteAt(at) === Char.Comma) at = skipSpace(at + 1);
    const nameEnd = skipString(at);
    const isFull = membersEnd === MEMBERS + MOST_MEMBERS * MEMBER_BYTES;
    if (isFull || hasEscapes(at, nameEnd) || !insertMember(members, membersEnd, at, nameEnd)) return DECLINED;
    at = skipSpace(skipValue(skipColon(nameEnd)));
  }
  store<u8>(target++, Char.OpenBrace);
  for (let member = members; member < membersEnd; member += MEMBER_BYTES) {
    if (member > members) store<u8>(target++, Char.Comma);
    target = append(target, load<usize>(member), load<usize>(member, 4));
    store<u8>(target, Char.Colon);
    target = print(target + 1, skipColon(load<usize>(member, 4)), membersEnd);
    if (target === DECLINED) return DECLINED;
  }
  store<u8>(target, Char.CloseBrace);
  sourceEnd = at + 1;
  return target + 1;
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
