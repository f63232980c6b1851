/** Functions of the spans that `paths.ts` finds, which are JSON that has been checked. */
import { bytesBefore, commonPrefix, findByte } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { addIf, decline, has, noRows, rowCount } from "../expression/rows";
import { append } from "../expression/transfer";
import { endAt, setSpan, startAt } from "../expression/vector";
import { copyUnescaped, isContainer, skipColon, skipSpace, skipString, skipValue } from "../formats/json-syntax";
import { byteAt, Char, DECLINED, isDigit, matches, unusualBytes } from "../formats/text";
import { hasEscapes } from "./paths";

/** The numbers are those in `expression/primitives/json.ts`. */
const enum Kind {
  Null = 1,
  Boolean = 2,
  Number = 4,
  String = 8,
  Array = 16,
  Object = 32,
}

/** "0.000000", from which on Java's BigDecimal prints an exponent. */
const TINY_START: u64 = 0x3030303030302e30;
/** The members of the objects that are being printed, each `name:u32 | end of the name:u32`. */
const MOST_MEMBERS: usize = 256;
const MEMBER_BYTES: usize = 8;
const MEMBERS = memory.data(<i32>(MOST_MEMBERS * MEMBER_BYTES), 8);

// @inline
function kindAt(at: usize): i32 {
  const byte = byteAt(at);
  if (byte === Char.Quote) return Kind.String;
  if (byte < Char.OpenBracket) return Kind.Number;
  if (isContainer(at)) return byte === Char.OpenBrace ? Kind.Object : Kind.Array;
  return byte === Char.N ? Kind.Null : Kind.Boolean;
}

/** The live rows whose value is of one of the kinds. */
export function rowsOfJsonKinds(live: usize, values: usize, kinds: i32): usize {
  const rows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) addIf(rows, row, (kindAt(startAt(values, row)) & kinds) !== 0);
  }
  return rows;
}

/** Whether Java's BigDecimal prints a number as it is written. */
function isPlainNumber(start: usize, end: usize): bool {
  const isNegative = byteAt(start) === Char.Minus;
  let digits = 0;
  for (let at = start + <usize>isNegative; at < end; at++) {
    if (isDigit(byteAt(at))) digits |= byteAt(at) - Char.Zero;
    else if (byteAt(at) !== Char.Point) return false;
  }
  const isTiny = end - start >= 8 && load<u64>(start + <usize>isNegative) === TINY_START;
  return !isTiny && (digits !== 0 || !isNegative);
}

/** The text of each scalar. It declines a number that Flink would print in another way. */
export function textsOfJson(live: usize, values: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(values, row);
    const end = endAt(values, row);
    const kind = kindAt(start);
    if (kind === Kind.Number && !isPlainNumber(start, end)) decline(live, row);
    else if (kind !== Kind.String) setSpan(result, row, start, end);
    else if (findByte(start, end, <u8>Char.Backslash) === end) setSpan(result, row, start + 1, end - 1);
    else endPiece(result, row, copyUnescaped(reserve(end - start), start + 1, end - 1));
  }
  return result;
}

/** Where the value that was printed last ends in its source. */
let sourceEnd: usize = 0;

/** Each value with no spaces, and with its keys sorted. It declines whatever would change in another way too. */
export function printJson(live: usize, values: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(values, row);
    const end = endAt(values, row);
    const target = reserve(end - start);
    const printed = isContainer(start) ? print(target, start, MEMBERS) : printScalar(target, start, end);
    if (printed === DECLINED) decline(live, row);
    else endPiece(result, row, printed);
  }
  return result;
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
  if (kindAt(start) === Kind.Number && !isPlainNumber(start, end)) return DECLINED;
  for (let at = findByte(start, end, <u8>Char.Backslash); at < end; at = findByte(at + 2, end, <u8>Char.Backslash)) {
    if (byteAt(at + 1) === Char.U || byteAt(at + 1) === Char.Slash) return DECLINED;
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

/** Declines the texts that need an escape in a JSON string. With `isStrict`, a slash and all but ASCII do too. */
export function declineEscaped(live: usize, text: usize, isStrict: bool): void {
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    for (let at = startAt(text, row), end = endAt(text, row); at < end; at += 16) {
      const block = v128.load(at);
      const others = isStrict
        ? v128.or(unusualBytes(block), matches(block, Char.Slash))
        : i8x16.lt_u(block, i8x16.splat(<i8>Char.Space));
      const escaped = v128.or(v128.or(matches(block, Char.Quote), matches(block, Char.Backslash)), others);
      if ((i8x16.bitmask(escaped) & bytesBefore(at, end)) !== 0) decline(live, row);
    }
  }
}
