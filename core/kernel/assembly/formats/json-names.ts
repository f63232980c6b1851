/**
 * Finds a ROW's field by a member's name, as `core/formats/format/names.ts` does. The fields lie in a hash table with linear
 * probing, whose hash is the same for a name in any letter case.
 *
 *   index:  a field:u32 for each slot (0: none)
 */
import { childAt, Flag, has, NAME, NAME_BYTES, NAME_COUNT } from "./field";
import { sameBytes } from "./text";

const CASE_BITS: u64 = 0x2020202020202020;
const WIDE_BITS: u64 = 0x8080808080808080;
const GOLDEN_RATIO: u64 = 0x9e3779b97f4a7c15;

/** There are more than twice as many slots as names. */
// @inline
export function indexBytes(row: usize): usize {
  return (<usize>8) << (32 - clz(load<i32>(row, NAME_COUNT)));
}

/** `index` is `indexBytes` of zeros. */
export function fillIndex(row: usize, index: usize): void {
  const mask = indexBytes(row) - 4;
  for (let i = 0; i < load<i32>(row, NAME_COUNT); i++) {
    const field = childAt(row, i);
    let slot = hashOf(load<usize>(field, NAME), load<usize>(field, NAME_BYTES)) & mask;
    while (load<usize>(index + slot) !== 0) slot = (slot + 4) & mask;
    store<usize>(index + slot, field);
  }
}

/** 0 if there is none. Two names that come to one field are noticed as its values are written. */
export function fieldNamed(row: usize, index: usize, name: usize, bytes: usize): usize {
  // A strict ROW refuses the second of two names for one field, which would go unnoticed if the field is not read.
  const takesAnyCase = has(row, Flag.MatchesNames) && !has(row, Flag.Strict);
  const mask = indexBytes(row) - 4;
  let inOtherCase: usize = 0;
  let rivals = 0;
  for (let slot = hashOf(name, bytes) & mask; load<usize>(index + slot) !== 0; slot = (slot + 4) & mask) {
    const field = load<usize>(index + slot);
    if (load<usize>(field, NAME_BYTES) !== bytes) continue;
    const own = load<usize>(field, NAME);
    if (sameBytes(name, own, bytes)) return field;
    if (!takesAnyCase || !isInEitherCase(name, own + bytes, bytes)) continue;
    inOtherCase = field;
    rivals++;
  }
  return rivals === 1 ? inOtherCase : 0;
}

/** The bytes of wide characters all count alike, since their cases differ in no one bit. */
// @inline
function hashOf(name: usize, bytes: usize): usize {
  let hash = <u64>bytes;
  for (let at: usize = 0; at < bytes; at += 8) {
    const word = load<u64>(name + at) << ((<u64>(8 - min(8, bytes - at))) << 3);
    hash = (rotl(hash, 23) ^ (word | CASE_BITS | (((word & WIDE_BITS) >> 7) * 0xff))) * GOLDEN_RATIO;
  }
  return <usize>(((hash ^ (hash >> 32)) * GOLDEN_RATIO) >> 32);
}

/** The upper case follows the `lower`. */
function isInEitherCase(name: usize, lower: usize, bytes: usize): bool {
  for (let at: usize = 0; at < bytes; ) {
    const width = <usize>max(1, clz(~((<i32>load<u8>(lower + at)) << 24)));
    if (!sameBytes(name + at, lower + at, width) && !sameBytes(name + at, lower + bytes + at, width)) return false;
    at += width;
  }
  return true;
}
