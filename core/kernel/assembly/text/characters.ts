/** Single characters of UTF-8. Text that is not well formed gives some answer, and never leads outside its bytes. */
import { bytesBefore } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { decline, has, rowCount } from "../expression/rows";
import { endAt, setSpan, startAt } from "../expression/vector";

/** U+FFFD as little-endian bytes. */
const REPLACEMENT_CHARACTER: u32 = 0xbdbfef;

// @inline
function isContinuation(at: usize): bool {
  return load<i8>(at) < -64;
}

// @inline
export function nextCharacter(at: usize, end: usize): usize {
  do at++;
  while (at < end && isContinuation(at));
  return at;
}

// @inline
export function previousCharacter(start: usize, at: usize): usize {
  do at--;
  while (at > start && isContinuation(at));
  return at;
}

/** Of the character that lies between the two. */
// @inline
export function codePointAt(at: usize, next: usize): u32 {
  let code: u32 = load<u8>(at);
  if (next - at > 1) code &= 0x7f >> <u32>(next - at);
  while (++at < next) code = (code << 6) | (<u32>load<u8>(at) & 0x3f);
  return code;
}

// @inline
export function isAscii(start: usize, end: usize): bool {
  let wide = 0;
  for (let at = start; at < end; at += 16) wide |= i8x16.bitmask(v128.load(at)) & bytesBefore(at, end);
  return wide === 0;
}

export function declineUnlessAscii(live: usize, text: usize): void {
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row) && !isAscii(startAt(text, row), endAt(text, row))) decline(live, row);
  }
}

/** Bytes as UTF-8. As in Java, each longest start of a character that is not finished becomes one U+FFFD. */
export function repairTexts(live: usize, bytes: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(bytes, row);
    const end = endAt(bytes, row);
    if (isAscii(start, end)) setSpan(result, row, start, end);
    else endPiece(result, row, repair(reserve(3 * <u64>(end - start)), start, end));
  }
  return result;
}

function repair(target: usize, at: usize, end: usize): usize {
  while (at < end) {
    const lead = <i32>load<u8>(at);
    const length: usize = lead < 0x80 ? 1 : lead < 0xc2 || lead > 0xf4 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    // The second byte rules out long forms, surrogates and what lies past U+10FFFF.
    const second = <i32>load<u8>(at + 1);
    const least = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
    const greatest = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
    const most = second >= least && second <= greatest ? min(length, end - at) : 1;
    let taken: usize = 1;
    while (taken < most && isContinuation(at + taken)) taken++;
    store<u32>(target, taken === length ? load<u32>(at) : REPLACEMENT_CHARACTER);
    target += taken === length ? length : 3;
    at += taken;
  }
  return target;
}
