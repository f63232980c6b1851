/** Searching runs of UTF-8 in the arena, 16 bytes at a time. These read past a run's end, into its slack. */

const LONG_NEEDLE_BYTES: usize = 256;
const HASH_BASE: u64 = 0x100000001b3;

/** How many of the first `limit` bytes agree before the first difference. */
// @inline
export function commonPrefix(a: usize, b: usize, limit: usize): usize {
  for (let done: usize = 0; done < limit; done += 16) {
    const differences = i8x16.bitmask(i8x16.ne(v128.load(a + done), v128.load(b + done)));
    if (differences !== 0) return min(done + <usize>ctz(differences), limit);
  }
  return limit;
}

/** The first place of the byte, or `end`. */
// @inline
export function findByte(start: usize, end: usize, byte: u8): usize {
  const wanted = i8x16.splat(<i8>byte);
  for (let at = start; at < end; at += 16) {
    const matches = i8x16.bitmask(i8x16.eq(v128.load(at), wanted));
    if (matches !== 0) return min(at + <usize>ctz(matches), end);
  }
  return end;
}

/** The first place of a needle that is not empty, or `end`. */
// @inline
export function findBytes(start: usize, end: usize, needle: usize, length: usize): usize {
  if (length > LONG_NEEDLE_BYTES) return findByHash(start, end, needle, length);
  const first = load<u8>(needle);
  for (let at = findByte(start, end, first); end - at >= length; at = findByte(at + 1, end, first)) {
    if (length === 1 || commonPrefix(at, needle, length) === length) return at;
  }
  return end;
}

/** A long needle could nearly match at every place, so a rolling hash picks the places to compare it at. */
function findByHash(start: usize, end: usize, needle: usize, length: usize): usize {
  if (start > end || end - start < length) return end;
  let wanted: u64 = 0;
  let hash: u64 = 0;
  let leaving: u64 = 1;
  for (let index: usize = 0; index < length; index++) {
    wanted = wanted * HASH_BASE + load<u8>(needle + index);
    hash = hash * HASH_BASE + load<u8>(start + index);
    leaving *= HASH_BASE;
  }
  for (let at = start; at + length <= end; at++) {
    if (hash === wanted && commonPrefix(at, needle, length) === length) return at;
    hash = hash * HASH_BASE + load<u8>(at + length) - leaving * load<u8>(at);
  }
  return end;
}

/** One bit for each of the next 16 bytes that lies before `end`. */
// @inline
export function bytesBefore(at: usize, end: usize): i32 {
  return (1 << (<i32>min<usize>(end - at, 16))) - 1;
}

/** One bit for each of the next 16 bytes that starts a character: any but 10xxxxxx. */
// @inline
function characterStarts(at: usize, end: usize): i32 {
  return i8x16.bitmask(i8x16.gt_s(v128.load(at), i8x16.splat(-65))) & bytesBefore(at, end);
}

export function countCharacters(start: usize, end: usize): i32 {
  let count = 0;
  for (let at = start; at < end; at += 16) count += popcnt(characterStarts(at, end));
  return count;
}

/** Where the character after the first `count` starts, or `end`. */
export function skipCharacters(start: usize, end: usize, count: i64): usize {
  for (let at = start; at < end; at += 16) {
    let starts = characterStarts(at, end);
    if (count < <i64>popcnt(starts)) {
      if (starts === bytesBefore(at, end)) return at + <usize>count;
      for (; count > 0; count--) starts &= starts - 1;
      return at + <usize>ctz(starts);
    }
    count -= <i64>popcnt(starts);
  }
  return end;
}
