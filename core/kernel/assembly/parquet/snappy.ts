/**
 * Compresses in Snappy's raw format: the length, then literals and copies of earlier bytes.
 *
 *   literal      (length - 1) << 2 | bytes...        up to 60 bytes
 *   literal      61 << 2 | length - 1:u16 | bytes...
 *   copy         (length - 1) << 2 | 2 | distance:u16    up to 64 bytes
 */
import { copyWithSlack } from "../columns/column";
import { scratch } from "../columns/memory";
import { putVarint } from "./integers";

/** A position within a block fits 16 bits. */
const BLOCK_BYTES: usize = 1 << 16;
const HASH_BITS = 12;
const TABLE_BYTES: usize = 2 << HASH_BITS;
/** Shorter matches save next to nothing, and digits are full of them. */
const MATCH_BYTES: usize = 6;
const UNMATCHED_BITS: u64 = 64 - 8 * <u64>MATCH_BYTES;
const SHORT_LITERAL_BYTES: usize = 60;
const LONG_LITERAL: u8 = 61 << 2;
export const COPY: u32 = 2;
const COPY_BYTES: usize = 64;
/** The stride grows by a byte after each 2^5 misses in a row, so what does not compress is passed quickly. */
const STRIDE_SHIFT: usize = 5;

/** An upper bound on what `compress` writes. */
export function compressedBytes(length: usize): usize {
  return 32 + length + length / 6;
}

/** Returns where the written bytes end. */
export function compress(target: usize, source: usize, length: usize): usize {
  const table = scratch(TABLE_BYTES);
  target = putVarint(target, length);
  for (let done: usize = 0; done < length; done += BLOCK_BYTES) {
    memory.fill(table, 0, TABLE_BYTES);
    target = compressBlock(target, source + done, source + min(length, done + BLOCK_BYTES), table);
  }
  return target;
}

function compressBlock(target: usize, start: usize, end: usize, table: usize): usize {
  let literal = start;
  let misses: usize = 0;
  for (let at = start + 1; at + MATCH_BYTES <= end; ) {
    const word = load<u64>(at) << UNMATCHED_BITS;
    const entry = table + ((<usize>((word * 0x9e37_79b1_85eb_ca87) >> (64 - HASH_BITS))) << 1);
    const earlier = start + <usize>load<u16>(entry);
    store<u16>(entry, <u16>(at - start));
    if (load<u64>(earlier) << UNMATCHED_BITS !== word) {
      at += 1 + (misses++ >> STRIDE_SHIFT);
      continue;
    }
    const length = commonBytes(earlier, at, end - at);
    target = putCopy(putLiteral(target, literal, at - literal), at - earlier, length);
    at += length;
    literal = at;
    misses = 0;
  }
  return putLiteral(target, literal, end - literal);
}

/** How many bytes agree from these two places on, up to `most`. */
// @inline
export function commonBytes(left: usize, right: usize, most: usize): usize {
  let length: usize = 0;
  for (let same: usize = 16; same === 16 && length < most; length += same) {
    same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(left + length), v128.load(right + length))));
  }
  return min(length, most);
}

// @inline
function putLiteral(target: usize, source: usize, length: usize): usize {
  if (length === 0) return target;
  if (length <= SHORT_LITERAL_BYTES) {
    store<u8>(target++, <u8>((length - 1) << 2));
  } else {
    store<u8>(target, LONG_LITERAL);
    store<u16>(target, <u16>(length - 1), 1);
    target += 3;
  }
  copyWithSlack(target, source, length);
  return target + length;
}

// @inline
function putCopy(target: usize, distance: usize, length: usize): usize {
  for (; length > 0; target += 3) {
    const part = min(length, COPY_BYTES);
    store<u32>(target, <u32>((distance << 8) | ((part - 1) << 2)) | COPY);
    length -= part;
  }
  return target;
}
