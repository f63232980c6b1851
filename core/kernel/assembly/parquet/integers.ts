/** Parquet's encodings of integers, which come as an array of 64 bits each. A writer returns where its bytes end. */
import { scratch } from "../columns/memory";

/** Every miniblock of a block gets the block's width, which costs a little room and saves a pass. */
const BLOCK_VALUES = 128;
const MINIBLOCKS = 4;
const MINIBLOCK_VALUES = BLOCK_VALUES / MINIBLOCKS;

export function newLongs(count: i32): usize {
  return scratch((<usize>count) << 3);
}

// @inline
export function longAt(longs: usize, index: i32): i64 {
  return load<i64>(longs + ((<usize>index) << 3));
}

// @inline
export function setLongAt(longs: usize, index: i32, value: i64): void {
  store<i64>(longs + ((<usize>index) << 3), value);
}

export function putVarint(target: usize, value: u64): usize {
  for (; value >= 0x80; value >>= 7) store<u8>(target++, <u8>value | 0x80);
  store<u8>(target, <u8>value);
  return target + 1;
}

function putZigzag(target: usize, value: i64): usize {
  return putVarint(target, <u64>((value << 1) ^ (value >> 63)));
}

/** Each value less `base`, in `width` bits, the least significant first. */
export function packBits(target: usize, longs: usize, count: i32, base: i64, width: u64): usize {
  let word: u64 = 0;
  let used: u64 = 0;
  for (let index = 0; index < count; index++) {
    const value = <u64>(longAt(longs, index) - base);
    word |= value << used;
    used += width;
    if (used < 64) continue;
    store<u64>(target, word);
    target += 8;
    used -= 64;
    word = used === 0 ? 0 : value >> (width - used);
  }
  store<u64>(target, word);
  return target + <usize>((used + 7) >> 3);
}

/** The RLE encoding, as one bit-packed run. Such a run counts its values in eights. */
export function putPackedRun(target: usize, longs: usize, count: i32, width: i32): usize {
  const eights = (count + 7) >> 3;
  const start = putVarint(target, (eights << 1) | 1);
  const end = start + <usize>(eights * width);
  const packed = packBits(start, longs, count, 0, width);
  memory.fill(packed, 0, end - packed);
  return end;
}

/** An upper bound on what `putDeltas` writes. */
export function deltaBytes(count: i32): usize {
  return <usize>(count / BLOCK_VALUES + 2) * (BLOCK_VALUES * 8 + 16);
}

/** DELTA_BINARY_PACKED. The differences of 32-bit values wrap at 32 bits. */
export function putDeltas(target: usize, longs: usize, count: i32, is32Bits: bool): usize {
  target = putVarint(putVarint(putVarint(target, BLOCK_VALUES), MINIBLOCKS), count);
  target = putZigzag(target, count > 0 ? longAt(longs, 0) : 0);
  const deltas = newLongs(BLOCK_VALUES);
  for (let start = 1; start < count; start += BLOCK_VALUES) {
    const length = min(BLOCK_VALUES, count - start);
    let least = i64.MAX_VALUE;
    let most = i64.MIN_VALUE;
    for (let index = 0; index < length; index++) {
      const exact = longAt(longs, start + index) - longAt(longs, start + index - 1);
      const delta = is32Bits ? <i64>(<i32>exact) : exact;
      setLongAt(deltas, index, delta);
      least = min(least, delta);
      most = max(most, delta);
    }
    const padded = (length + MINIBLOCK_VALUES - 1) & -MINIBLOCK_VALUES;
    for (let index = length; index < padded; index++) setLongAt(deltas, index, least);
    const width = <u64>(64 - clz(most - least));
    target = putZigzag(target, least);
    for (let block = 0; block < MINIBLOCKS; block++)
      store<u8>(target++, block * MINIBLOCK_VALUES < length ? <u8>width : 0);
    target = packBits(target, deltas, padded, least, width);
  }
  return target;
}
