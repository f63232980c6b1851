/**
 * Undoes Snappy's raw format: the length, then elements whose first byte says in its two low bits what they are.
 *
 *   0  a literal      the length less one in the upper bits; from 60 on, they count the bytes that hold it instead
 *   1  a near copy    the length less four in three bits, and a distance of 11 bits
 *   2, 3  a copy      the length less one in the upper bits, and a distance of 2 or 4 bytes
 */
import { copyWithSlack } from "../columns/column";
import { scratch } from "../columns/memory";
import { cursor, seek, takeVarint } from "./integers";

const LONGEST_SHORT_LITERAL: usize = 60;
/** A copy is checked against the end only after it is made. */
const LONGEST_COPY: usize = 64;

/** Returns where the bytes are, or 0 unless there are exactly `length` of them. */
export function decompressSnappy(stored: usize, storedBytes: usize, length: usize): usize {
  const sourceEnd = stored + storedBytes;
  seek(stored, sourceEnd);
  if (takeVarint() !== <u64>length) return 0;
  const start = scratch(length + LONGEST_COPY);
  const end = start + length;
  let source = cursor;
  let target = start;
  while (source < sourceEnd && target < end) {
    const word = <usize>load<u32>(source);
    let bytes = ((word >> 2) & 63) + 1;
    if ((word & 3) === 0) {
      source++;
      if (bytes <= 16) v128.store(target, v128.load(source));
      else {
        if (bytes > LONGEST_SHORT_LITERAL) {
          const lengthBytes = bytes - LONGEST_SHORT_LITERAL;
          bytes = <usize>(load<u32>(source) & (u32.MAX_VALUE >> (32 - 8 * <u32>lengthBytes))) + 1;
          source += lengthBytes;
        }
        if (source > sourceEnd || bytes - 1 >= min(sourceEnd - source, end - target)) return 0;
        copyWithSlack(target, source, bytes);
      }
      source += bytes;
    } else {
      // Which of the two short forms comes next is hard to predict, so that takes no branch.
      const isNear = (word & 3) === 1;
      let distance = select<usize>(((word & 0xe0) << 3) | ((word >> 8) & 0xff), (word >> 8) & 0xffff, isNear);
      bytes = select<usize>(((word >> 2) & 7) + 4, bytes, isNear);
      if ((word & 3) === 3) {
        distance = <usize>load<u32>(source, 1);
        source++;
      }
      source += (word & 3) + 1;
      if (distance - 1 >= target - start) return 0;
      if (bytes <= min<usize>(distance, 16)) v128.store(target, v128.load(target - distance));
      else repeat(target, distance, bytes);
    }
    target += bytes;
  }
  return source === sourceEnd && target === end ? start : 0;
}

/** A copy may run into the bytes that it writes, so no step is longer than the distance. */
// @inline
function repeat(target: usize, distance: usize, bytes: usize): void {
  if (distance >= 16) copyWithSlack(target, target - distance, bytes);
  else if (distance >= 8) for (let at = target; at < target + bytes; at += 8) store<u64>(at, load<u64>(at - distance));
  else if (distance >= 4) for (let at = target; at < target + bytes; at += 4) store<u32>(at, load<u32>(at - distance));
  else for (let at = target; at < target + bytes; at++) store<u8>(at, load<u8>(at - distance));
}
