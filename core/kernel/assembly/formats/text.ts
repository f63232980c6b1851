/**
 * Scanning text. A zero byte follows every chunk, and slack follows that. No scan passes a zero,
 * so none needs to know where the chunk ends.
 *
 * A function that reads something returns where it ends, or DECLINED. Its record then goes to the
 * TypeScript decoder, which defines the rules and words the errors.
 */
export const DECLINED: usize = 0;

export const enum Char {
  Tab = 0x09,
  LineFeed = 0x0a,
  Return = 0x0d,
  Space = 0x20,
  Quote = 0x22,
  Plus = 0x2b,
  Comma = 0x2c,
  Minus = 0x2d,
  Point = 0x2e,
  Slash = 0x2f,
  Zero = 0x30,
  Colon = 0x3a,
  Equals = 0x3d,
  UpperT = 0x54,
  UpperZ = 0x5a,
  OpenBracket = 0x5b,
  Backslash = 0x5c,
  CloseBracket = 0x5d,
  A = 0x61,
  B = 0x62,
  C = 0x63,
  D = 0x64,
  E = 0x65,
  F = 0x66,
  N = 0x6e,
  R = 0x72,
  T = 0x74,
  U = 0x75,
  OpenBrace = 0x7b,
  CloseBrace = 0x7d,
  FirstWide = 0x80,
}

export const ZEROS: u64 = 0x3030303030303030;
/** Setting it makes a letter lower case. */
export const CASE_BIT = 0x20;
/** Four letters as one little-endian word. */
export const WORD_NULL: u32 = 0x6c6c756e;
export const WORD_TRUE: u32 = 0x65757274;
export const WORD_FALS: u32 = 0x736c6166;

// @inline
export function byteAt(at: usize): i32 {
  return load<u8>(at);
}

// @inline
export function isDigit(byte: i32): bool {
  return <u32>(byte - Char.Zero) < 10;
}

/** How many of eight bytes are digits before one is not. */
// @inline
export function leadingDigits(word: u64): i32 {
  const values = word ^ ZEROS;
  return <i32>ctz(((values + 0x7676767676767676) | values) & 0x8080808080808080) >> 3;
}

// @inline
export function matches(block: v128, byte: i32): v128 {
  return i8x16.eq(block, i8x16.splat(<i8>byte));
}

/** Control characters and the bytes of wide characters: as signed bytes, both are below a space. */
// @inline
export function unusualBytes(block: v128): v128 {
  return i8x16.lt_s(block, i8x16.splat(<i8>Char.Space));
}

// @inline
export function sameBytes(left: usize, right: usize, bytes: usize): bool {
  return equalBytes(left, right) >= bytes || sameLongBytes(left, right, bytes);
}

function sameLongBytes(left: usize, right: usize, bytes: usize): bool {
  let equal: usize = 0;
  for (let done: usize = 0; equal < bytes && equal === done; done += 16) equal += equalBytes(left + done, right + done);
  return equal >= bytes;
}

/** Of the next sixteen, before the first that differs. */
// @inline
export function equalBytes(left: usize, right: usize): usize {
  return ctz(~i8x16.bitmask(i8x16.eq(v128.load(left), v128.load(right))));
}

/** Passes a run of characters beyond ASCII, if they are well-formed UTF-8. */
export function skipWideCharacters(at: usize): usize {
  do {
    const word = load<u32>(at);
    if ((word & 0xc0e0) === 0x80c0) {
      if ((word & 0x1e) === 0) return DECLINED;
      at += 2;
    } else if ((word & 0xc0c0f0) === 0x8080e0) {
      const high = ((word & 0x0f) << 6) | ((word >> 8) & 0x3f);
      if (high < 0x20 || high >> 5 === 0x1b) return DECLINED;
      at += 3;
    } else if ((word & 0xc0c0c0f8) === 0x808080f0) {
      const plane = ((word & 0x07) << 2) | ((word >> 12) & 0x03);
      if (plane === 0 || plane > 16) return DECLINED;
      at += 4;
    } else {
      return DECLINED;
    }
  } while (byteAt(at) >= Char.FirstWide);
  return at;
}

/** Of bytes whose length is known. It overwrites the one after them. */
// @inline
export function isUtf8(at: usize, bytes: usize): bool {
  const end = at + bytes;
  store<u8>(end, 0);
  while (at < end) {
    const wide = i8x16.bitmask(v128.load(at));
    at += wide === 0 ? 16 : ctz(wide);
    if (wide !== 0 && at < end) at = skipWideCharacters(at);
    if (at === DECLINED) return false;
  }
  return true;
}
