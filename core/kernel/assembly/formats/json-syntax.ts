/** Passing over JSON while checking it, and undoing its escapes. */

import { findByte } from "../expression/bytes";
import {
  byteAt,
  CASE_BIT,
  Char,
  DECLINED,
  isDigit,
  leadingDigits,
  matches,
  skipWideCharacters,
  unusualBytes,
  WORD_FALS,
  WORD_NULL,
  WORD_TRUE,
} from "./text";

/** Keeps the recursion well within the stack. */
const MAX_DEPTH = 64;
/** It stands for half of a surrogate pair, which a VARIANT may hold and UTF-8 cannot. */
const REPLACEMENT_CHARACTER = 0xfffd;

/** The last backslash that was passed. */
let lastEscape: usize = 0;

/** Of the string passed last. An escape left from an earlier chunk only costs a slower copy. */
// @inline
export function mayHaveEscapes(quote: usize, end: usize): bool {
  return lastEscape - quote < end - quote;
}

/** Of the string that was passed last. */
// @inline
export function hasEscapes(quote: usize, end: usize): bool {
  return mayHaveEscapes(quote, end) && findByte(quote, end, <u8>Char.Backslash) < end;
}

// @inline
export function skipSpace(at: usize): usize {
  for (let byte = byteAt(at); byte <= Char.Space; byte = byteAt(++at)) {
    if (byte !== Char.Space && byte !== Char.LineFeed && byte !== Char.Return && byte !== Char.Tab) break;
  }
  return at;
}

/** The next byte of a string that is not plain ASCII text. */
// @inline
function nextSpecial(at: usize): usize {
  while (true) {
    const block = v128.load(at);
    const special = i8x16.bitmask(
      v128.or(v128.or(matches(block, Char.Quote), matches(block, Char.Backslash)), unusualBytes(block)),
    );
    if (special !== 0) return at + ctz(special);
    at += 16;
  }
}

/** From the opening quote to beyond the closing one. */
// @inline
export function skipString(quote: usize): usize {
  const at = nextSpecial(quote + 1);
  return byteAt(at) === Char.Quote ? at + 1 : skipRestOfString(at);
}

function skipRestOfString(at: usize): usize {
  for (let byte = byteAt(at); byte !== Char.Quote; byte = byteAt(at)) {
    if (byte === Char.Backslash) at = skipEscape(at);
    else at = byte >= Char.FirstWide ? skipWideCharacters(at) : DECLINED;
    if (at === DECLINED) return DECLINED;
    at = nextSpecial(at);
  }
  return at + 1;
}

function skipEscape(at: usize): usize {
  lastEscape = at;
  const letter = byteAt(at + 1);
  if (letter !== Char.U) return escapedByte(letter) < 0 ? DECLINED : at + 2;
  const unit = hexUnit(at + 2);
  if (unit < 0) return DECLINED;
  if (!isSurrogate(unit)) return at + 6;
  return startsPair(unit, at) ? at + 12 : DECLINED;
}

/** Whether the escape of a surrogate is the first half of a pair, and the second follows it. */
function startsPair(surrogate: i32, at: usize): bool {
  const isFollowed = surrogate < 0xdc00 && byteAt(at + 6) === Char.Backslash && byteAt(at + 7) === Char.U;
  return isFollowed && hexUnit(at + 8) >> 10 === 0xdc00 >> 10;
}

// @inline
export function isSurrogate(unit: i32): bool {
  return unit >> 11 === 0xd800 >> 11;
}

function escapedByte(letter: i32): i32 {
  if (letter === Char.Quote || letter === Char.Backslash || letter === Char.Slash) return letter;
  if (letter === Char.N) return Char.LineFeed;
  if (letter === Char.R) return Char.Return;
  if (letter === Char.T) return Char.Tab;
  return letter === Char.B ? 0x08 : letter === Char.F ? 0x0c : -1;
}

export function hexUnit(at: usize): i32 {
  let unit = 0;
  for (let i: usize = 0; i < 4; i++) {
    const byte = byteAt(at + i);
    const letter = (byte | CASE_BIT) - Char.A;
    if (!isDigit(byte) && <u32>letter >= 6) return -1;
    unit = (unit << 4) | (isDigit(byte) ? byte - Char.Zero : letter + 10);
  }
  return unit;
}

/** Copies the inside of a string that has been checked. The copy is never longer; returns its end. */
export function copyUnescaped(target: usize, at: usize, end: usize): usize {
  while (at < end) {
    const block = v128.load(at);
    const plain = min(<usize>ctz(i8x16.bitmask(matches(block, Char.Backslash)) | 0x10000), end - at);
    v128.store(target, block);
    target += plain;
    at += plain;
    if (plain === 16 || at === end) continue;
    if (byteAt(at + 1) !== Char.U) {
      store<u8>(target++, escapedByte(byteAt(at + 1)));
      at += 2;
      continue;
    }
    const unit = hexUnit(at + 2);
    const isPair = isSurrogate(unit) && startsPair(unit, at);
    const single = isSurrogate(unit) ? REPLACEMENT_CHARACTER : unit;
    target = writeUtf8(target, isPair ? 0x10000 + ((unit & 0x3ff) << 10) + (hexUnit(at + 8) & 0x3ff) : single);
    at += isPair ? 12 : 6;
  }
  return target;
}

function writeUtf8(target: usize, codePoint: i32): usize {
  const following = codePoint < 0x80 ? 0 : codePoint < 0x800 ? 1 : codePoint < 0x10000 ? 2 : 3;
  store<u8>(target, following === 0 ? codePoint : (0xff80 >> following) | (codePoint >> (6 * following)));
  for (let i = 1; i <= following; i++) store<u8>(target + i, 0x80 | ((codePoint >> (6 * (following - i))) & 0x3f));
  return target + following + 1;
}

// @inline
function skipDigits(at: usize): usize {
  while (true) {
    const digits = leadingDigits(load<u64>(at));
    if (digits < 8) return at + digits;
    at += 8;
  }
}

/** Whether a number with no sign starts here, without the leading zeros that JSON forbids. */
// @inline
function startsUnsigned(at: usize): bool {
  return <u32>(byteAt(at) - Char.Zero - 1) < 9 || (byteAt(at) === Char.Zero && !isDigit(byteAt(at + 1)));
}

// @inline
export function startsNumber(at: usize): bool {
  return startsUnsigned(at) || (byteAt(at) === Char.Minus && startsUnsigned(at + 1));
}

// @inline
function skipUnsigned(at: usize): usize {
  at = skipDigits(at);
  if (byteAt(at) === Char.Point) {
    if (!isDigit(byteAt(at + 1))) return DECLINED;
    at = skipDigits(at + 1);
  }
  return (byteAt(at) | CASE_BIT) === Char.E ? skipExponent(at + 1) : at;
}

function skipExponent(at: usize): usize {
  if (byteAt(at) === Char.Plus || byteAt(at) === Char.Minus) at++;
  return isDigit(byteAt(at)) ? skipDigits(at) : DECLINED;
}

// @inline
function skipWord(at: usize): usize {
  const word = load<u32>(at);
  if (word === WORD_NULL || word === WORD_TRUE) return at + 4;
  return word === WORD_FALS && byteAt(at + 4) === Char.E ? at + 5 : DECLINED;
}

// @inline
export function isContainer(at: usize): bool {
  return (byteAt(at) | CASE_BIT) === Char.OpenBrace;
}

// @inline
function skipAtom(at: usize): usize {
  if (byteAt(at) === Char.Quote) return skipString(at);
  if (startsUnsigned(at)) return skipUnsigned(at);
  return startsNumber(at) ? skipUnsigned(at + 1) : skipWord(at);
}

// @inline
export function skipValue(at: usize): usize {
  return isContainer(at) ? skipContainer(at, 0) : skipAtom(at);
}

/** From the end of a name to the start of its value. */
// @inline
export function skipColon(at: usize): usize {
  at = skipSpace(at);
  return byteAt(at) === Char.Colon ? skipSpace(at + 1) : DECLINED;
}

function skipContainer(at: usize, depth: i32): usize {
  if (depth === MAX_DEPTH) return DECLINED;
  const isObject = byteAt(at) === Char.OpenBrace;
  const closer = isObject ? Char.CloseBrace : Char.CloseBracket;
  at = skipSpace(at + 1);
  if (byteAt(at) === closer) return at + 1;
  while (true) {
    if (isObject) {
      at = byteAt(at) === Char.Quote ? skipString(at) : DECLINED;
      if (at !== DECLINED) at = skipColon(at);
    }
    if (at !== DECLINED) at = isContainer(at) ? skipContainer(at, depth + 1) : skipAtom(at);
    if (at === DECLINED) return DECLINED;
    at = skipSpace(at);
    if (byteAt(at) !== Char.Comma) return byteAt(at) === closer ? at + 1 : DECLINED;
    at = skipSpace(at + 1);
  }
}
