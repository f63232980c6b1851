/** Bytes and integers in printable forms, and back. What is read gives NULL if it is malformed. */
import { endPiece, NO_TEXT, newPieces, reserve, rewriteTexts } from "../expression/pieces";
import { has, rowCount } from "../expression/rows";
import { baseOf, longAt, newText, setEnd } from "../expression/vector";

const SPACE = 0x20;
const PERCENT = 0x25;
const ASTERISK = 0x2a;
const PLUS = 0x2b;
const MINUS = 0x2d;
const POINT = 0x2e;
const SLASH = 0x2f;
const ZERO = 0x30;
const EQUALS = 0x3d;
const UPPER_A = 0x41;
const UNDERSCORE = 0x5f;
const UUID_CHARACTERS: u64 = 36;
export const LOWER_A = 0x61;
const CASE_BIT = 0x20;

/** The digit of Base64 for each value, and each byte's value or -1. */
const BASE64_DIGITS = memory.data(64);
const BASE64_VALUES = memory.data(256);

memory.fill(BASE64_VALUES, 0xff, 256);
for (let value = 0; value < 64; value++) {
  let digit = value < 26 ? UPPER_A + value : value < 52 ? LOWER_A + value - 26 : ZERO + value - 52;
  if (value >= 62) digit = value === 62 ? PLUS : SLASH;
  store<u8>(BASE64_DIGITS + value, digit);
  store<u8>(BASE64_VALUES + digit, value);
}

/** The 16 digits of the first 8 bytes. `letterA` gives their case. */
// @inline
export function hexDigits(bytes: v128, letterA: i32): v128 {
  const high = i8x16.shr_u(bytes, 4);
  const low = v128.and(bytes, i8x16.splat(0x0f));
  const values = i8x16.shuffle(high, low, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
  const bases = v128.bitselect(
    i8x16.splat(<i8>(letterA - 10)),
    i8x16.splat(<i8>ZERO),
    i8x16.gt_s(values, i8x16.splat(9)),
  );
  return i8x16.add(values, bases);
}

/** Negative for a byte that is no hexadecimal digit. */
// @inline
function hexValue(at: usize): i32 {
  const byte = <i32>load<u8>(at);
  const letter = (byte | CASE_BIT) - LOWER_A;
  return select<i32>(byte - ZERO, select<i32>(letter + 10, -1, <u32>letter < 6), <u32>(byte - ZERO) < 10);
}

// @inline
function hexPair(at: usize): i32 {
  return (hexValue(at) << 4) | hexValue(at + 1);
}

export function bytesToHex(live: usize, bytes: usize): usize {
  return rewriteTexts(live, bytes, 2, (target, start, end) => {
    for (let at = start; at < end; at += 8) v128.store(target + 2 * (at - start), hexDigits(v128.load(at), UPPER_A));
    return target + 2 * (end - start);
  });
}

/** Version 4 UUIDs, each from the next 16 random bytes. */
export function uuidsOfBits(live: usize, bits: usize): usize {
  const result = newText(live, <u64>rowCount * UUID_CHARACTERS);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      // These bits name the version and the variant.
      store<u8>(bits, 0x40 | (load<u8>(bits, 6) & 0x0f), 6);
      store<u8>(bits, 0x80 | (load<u8>(bits, 8) & 0x3f), 8);
      end = writeUuidGroup(writeUuidGroup(writeUuidGroup(end, bits, 4), bits + 4, 2), bits + 6, 2);
      end = writeUuidGroup(writeUuidGroup(end, bits + 8, 2), bits + 10, 6) - 1;
      bits += 16;
    }
    setEnd(result, row, end);
  }
  return result;
}

/** With the dash that follows it. */
// @inline
function writeUuidGroup(target: usize, bits: usize, bytes: usize): usize {
  v128.store(target, hexDigits(v128.load(bits), LOWER_A));
  store<u8>(target + 2 * bytes, MINUS);
  return target + 2 * bytes + 1;
}

/** As in Flink, the first of an odd number of digits gives a zero byte. */
export function bytesOfHex(live: usize, text: usize): usize {
  return rewriteTexts(live, text, 1, (target, at, end) => {
    let faults = 0;
    if (((end - at) & 1) !== 0) {
      faults = hexValue(at++);
      store<u8>(target++, 0);
    }
    for (; at < end; at += 2) {
      const byte = hexPair(at);
      faults |= byte;
      store<u8>(target++, byte);
    }
    return faults < 0 ? NO_TEXT : target;
  });
}

/** Each as an unsigned number, with 1 or 4 bits to a digit. */
export function longsInBase(live: usize, longs: usize, digitBits: u64): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    let value = <u64>longAt(longs, row);
    const start = reserve(64);
    const end = start + <usize>((63 - clz(value | 1)) >> ctz(digitBits)) + 1;
    for (let at = end; at > start; value >>= digitBits) {
      const digit = <i32>(value & ((1 << digitBits) - 1));
      store<u8>(--at, digit + select<i32>(ZERO, UPPER_A - 10, digit < 10));
    }
    endPiece(result, row, end);
  }
  return result;
}

export function bytesToBase64(live: usize, bytes: usize): usize {
  return rewriteTexts(live, bytes, 2, (target, at, end) => {
    for (; at < end; at += 3, target += 4) {
      const lacking = 3 - <u32>min<usize>(end - at, 3);
      const bits = (bswap(load<u32>(at)) >> (8 + 8 * lacking)) << (8 * lacking);
      store<u8>(target, load<u8>(BASE64_DIGITS + (bits >> 18)));
      store<u8>(target, load<u8>(BASE64_DIGITS + ((bits >> 12) & 63)), 1);
      store<u8>(target, lacking > 1 ? EQUALS : load<u8>(BASE64_DIGITS + ((bits >> 6) & 63)), 2);
      store<u8>(target, lacking > 0 ? EQUALS : load<u8>(BASE64_DIGITS + (bits & 63)), 3);
    }
    return target;
  });
}

/** The padding may be left out. */
export function bytesOfBase64(live: usize, text: usize): usize {
  return rewriteTexts(live, text, 1, (target, at, end) => {
    const rest = (end - at) & 3;
    for (let padding = 0; padding < 2 && rest === 0 && at < end && load<u8>(end - 1) === EQUALS; padding++) end--;
    let faults = rest === 1 ? -1 : 0;
    for (; at < end; at += 4) {
      const count = min<usize>(end - at, 4);
      let bits = 0;
      for (let index: usize = 0; index < 4; index++) {
        bits = (bits << 6) | (index < count ? <i32>load<i8>(BASE64_VALUES + load<u8>(at + index)) : 0);
      }
      faults |= bits;
      store<u32>(target, bswap<u32>(bits << 8));
      target += count - 1;
    }
    return faults < 0 ? NO_TEXT : target;
  });
}

/** As `application/x-www-form-urlencoded`. */
export function encodeForms(live: usize, text: usize): usize {
  return rewriteTexts(live, text, 3, (target, at, end) => {
    for (; at < end; at++) {
      const byte = <i32>load<u8>(at);
      const isLetterOrDigit = <u32>load<u8>(BASE64_VALUES + byte) < 62;
      if (isLetterOrDigit || byte === MINUS || byte === POINT || byte === UNDERSCORE || byte === ASTERISK) {
        store<u8>(target++, byte);
      } else if (byte === SPACE) {
        store<u8>(target++, PLUS);
      } else {
        store<u8>(target, PERCENT);
        v128.store16_lane(target + 1, hexDigits(v128.load(at), UPPER_A), 0);
        target += 3;
      }
    }
    return target;
  });
}

/** The result is bytes, which need not be UTF-8. */
export function decodeForms(live: usize, text: usize): usize {
  return rewriteTexts(live, text, 1, (target, at, end) => {
    while (at < end) {
      let byte = <i32>load<u8>(at++);
      if (byte === PERCENT) {
        byte = end - at < 2 ? -1 : hexPair(at);
        if (byte < 0) return NO_TEXT;
        at += 2;
      } else if (byte === PLUS) {
        byte = SPACE;
      }
      store<u8>(target++, byte);
    }
    return target;
  });
}
