/** Parquet's encodings of integers. Each `take` reads at the cursor and moves it on, and gives false if the bytes are malformed. */
import { setIntAt } from "../columns/column";

const LONGEST_VARINT_BITS: u64 = 70;
/** A value of this width lies within four bytes, at whichever bit it starts. */
const WIDEST_IN_LANE: u32 = 25;
/** The same for eight bytes. */
const WIDEST_IN_WORD: u32 = 57;

export let cursor: usize = 0;
export let end: usize = 0;

export function seek(start: usize, newEnd: usize): void {
  cursor = start;
  end = newEnd;
}

/** Moves on, if there are that many bytes left. */
export function skip(bytes: u64): bool {
  if (cursor > end || bytes > <u64>(end - cursor)) return false;
  cursor += <usize>bytes;
  return true;
}

/** One that is malformed leaves the cursor past the end, where every later `skip` fails. */
export function takeVarint(): u64 {
  let value: u64 = 0;
  for (let shift: u64 = 0; cursor < end && shift < LONGEST_VARINT_BITS; shift += 7) {
    const byte = <u64>load<u8>(cursor++);
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) return value;
  }
  cursor = end + 1;
  return 0;
}

function takeZigzag(): i64 {
  const value = takeVarint();
  return <i64>(value >> 1) ^ -(<i64>(value & 1));
}

/** Value `index` of those that are packed from `start` on, in `width` bits each. */
// @inline
export function bitsAt(start: usize, index: i32, width: u32): u64 {
  const bit = <u64>index * <u64>width;
  const address = start + <usize>(bit >> 3);
  // The two shifts of the ninth byte make one of up to 64.
  const bits = (load<u64>(address) >> (bit & 7)) | (((<u64>load<u8>(address, 8)) << 1) << (63 - (bit & 7)));
  return width === 64 ? bits : bits & (((<u64>1) << (<u64>width)) - 1);
}

/** The first bits of four values that follow each other. */
// @inline
function startsOfLanes(firstBit: u32, width: u32): v128 {
  return i32x4(firstBit, firstBit + width, firstBit + 2 * width, firstBit + 3 * width);
}

/** The swizzle that brings each value's four bytes into its lane. */
function bytesOfLanes(starts: v128): v128 {
  return i32x4.add(i32x4.mul(i32x4.shr_u(starts, 3), i32x4.splat(0x01010101)), i32x4.splat(0x03020100));
}

/** The factors that move each value to the top of its lane, since lanes cannot be shifted by different amounts. */
function liftsOfLanes(firstBit: u32, width: u32): v128 {
  const top = (<u32>1) << (32 - width);
  return i32x4(
    top >> (firstBit & 7),
    top >> ((firstBit + width) & 7),
    top >> ((firstBit + 2 * width) & 7),
    top >> ((firstBit + 3 * width) & 7),
  );
}

/** Runs that are each one repeated value or groups of eight packed ones, as i32. It writes up to seven too many. */
export function takeRuns(target: usize, count: i32, width: u32): bool {
  if (width > 32) return false;
  const half = 4 * width;
  const lowBytes = bytesOfLanes(startsOfLanes(0, width));
  const highBytes = bytesOfLanes(startsOfLanes(half & 7, width));
  const lowLifts = liftsOfLanes(0, width);
  const highLifts = liftsOfLanes(half & 7, width);
  for (let left = count; left > 0; ) {
    const header = takeVarint();
    const isPacked = (header & 1) === 1;
    const length = <i32>min<u64>(isPacked ? (header >> 1) << 3 : header >> 1, left);
    const targetEnd = target + ((<usize>length) << 2);
    let source = cursor;
    if (length === 0 || header > <u64>u32.MAX_VALUE) return false;
    if (!skip(isPacked ? (<u64>length * <u64>width + 7) >> 3 : <u64>((width + 7) >> 3))) return false;
    if (!isPacked || width === 0) {
      const value = i32x4.splat(<i32>bitsAt(source, 0, (width + 7) & ~7));
      for (let at = target; at < targetEnd; at += 16) v128.store(at, value);
    } else if (width > WIDEST_IN_LANE) {
      for (let index = 0; index < length; index++) setIntAt(target, index, <i32>bitsAt(source, index, width));
    } else {
      for (let at = target; at < targetEnd; at += 32) {
        const low = i8x16.swizzle(v128.load(source), lowBytes);
        const high = i8x16.swizzle(v128.load(source + <usize>(half >> 3)), highBytes);
        v128.store(at, i32x4.shr_u(i32x4.mul(low, lowLifts), 32 - width));
        v128.store(at, i32x4.shr_u(i32x4.mul(high, highLifts), 32 - width), 16);
        source += <usize>width;
      }
    }
    target = targetEnd;
    left -= length;
  }
  return true;
}

/** DELTA_BINARY_PACKED, of exactly `count` values. DuckDB gives the deltas of 32-bit values up to 33 bits. */
export function takeDeltas<T>(target: usize, count: i32): bool {
  const blockValues = takeVarint();
  const miniblocks = takeVarint();
  if (takeVarint() !== <u64>count || blockValues % 128 !== 0 || blockValues > <u64>i32.MAX_VALUE) return false;
  if (miniblocks === 0 || miniblocks > blockValues || blockValues % (32 * miniblocks) !== 0) return false;
  const miniblockValues = <i32>(blockValues / miniblocks);
  let value = takeZigzag();
  store<T>(target, <T>value);
  for (let done = 1; done < count; ) {
    const least = takeZigzag();
    const widths = cursor;
    if (!skip(miniblocks)) return false;
    for (let miniblock: usize = 0; miniblock < <usize>miniblocks && done < count; miniblock++) {
      const width = <u32>load<u8>(widths + miniblock);
      const packed = cursor;
      if (width > 64 || !skip((<u64>miniblockValues * <u64>width) >> 3)) return false;
      const length = min(miniblockValues, count - done);
      const first = target + <usize>done * sizeof<T>();
      if (width <= WIDEST_IN_WORD) {
        const mask = ((<u64>1) << (<u64>width)) - 1;
        for (let at = first, bit: u64 = 0; at < first + <usize>length * sizeof<T>(); at += sizeof<T>()) {
          value += least + <i64>((load<u64>(packed + <usize>(bit >> 3)) >> (bit & 7)) & mask);
          store<T>(at, <T>value);
          bit += <u64>width;
        }
      } else {
        for (let index = 0; index < length; index++) {
          value += least + <i64>bitsAt(packed, index, width);
          store<T>(first + <usize>index * sizeof<T>(), <T>value);
        }
      }
      done += length;
    }
  }
  return cursor <= end;
}

/** Whether each of the i32s is from 0 to below the limit. */
export function areIndices(ints: usize, count: i32, limit: i32): bool {
  let largest = i32x4.splat(0);
  const wholeEnd = ints + ((<usize>(count & ~3)) << 2);
  for (let at = ints; at < wholeEnd; at += 16) largest = i32x4.max_u(largest, v128.load(at));
  for (let at = wholeEnd; at < ints + ((<usize>count) << 2); at += 4) {
    largest = i32x4.max_u(largest, v128.load32_splat(at));
  }
  return count === 0 || i32x4.all_true(i32x4.lt_u(largest, i32x4.splat(limit)));
}

/** Writes `count` i32s that go up from `first`, and up to three more. */
export function countUp(target: usize, count: i32, first: i32): void {
  let numbers = i32x4.add(i32x4.splat(first), i32x4(0, 1, 2, 3));
  for (let at = target; at < target + ((<usize>count) << 2); at += 16) {
    v128.store(at, numbers);
    numbers = i32x4.add(numbers, i32x4.splat(4));
  }
}
