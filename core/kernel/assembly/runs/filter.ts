/**
 * A split-block Bloom filter of the keys and groups in one file. A hash picks a line of eight 32-bit words, and one bit
 * in each, so a probe costs one cache miss. The hash and the bits are part of the format on disk.
 */
export const LINE_BYTES: usize = 32;
/** About one key in 200 that a file lacks then passes. */
const BITS_PER_HASH: usize = 12;
const MULTIPLIER: u64 = 0x9fb21c651e98df25;

export function filterBytesFor(hashes: usize): usize {
  return (((hashes * BITS_PER_HASH) >> 8) + 1) * LINE_BYTES;
}

// @inline
export function hashBytes(start: usize, bytes: usize): u64 {
  let hash = <u64>bytes;
  let done: usize = 0;
  for (; done + 8 <= bytes; done += 8) hash = mix(hash ^ load<u64>(start + done));
  const tail = load<u64>(start + done) & ~(u64.MAX_VALUE << (<u64>((bytes - done) << 3)));
  return mix(mix(hash ^ tail));
}

// @inline
export function addToFilter(filter: usize, filterBytes: usize, hash: u64): void {
  const line = lineOf(filter, filterBytes, hash);
  v128.store(line, v128.or(v128.load(line), bitsOf(<u32>hash, 0)));
  v128.store(line, v128.or(v128.load(line, 16), bitsOf(<u32>hash, 1)), 16);
}

// @inline
export function filterMayHave(filter: usize, filterBytes: usize, hash: u64): bool {
  const line = lineOf(filter, filterBytes, hash);
  const low = v128.andnot(bitsOf(<u32>hash, 0), v128.load(line));
  return !v128.any_true(v128.or(low, v128.andnot(bitsOf(<u32>hash, 1), v128.load(line, 16))));
}

// @inline
export function lineOf(filter: usize, filterBytes: usize, hash: u64): usize {
  return filter + <usize>(((hash >> 32) * <u64>(filterBytes / LINE_BYTES)) >> 32) * LINE_BYTES;
}

/** The bits for one half of a line. Vectors have no shift by lane, so they come as the floats 2^n, n below 31. */
// @inline
function bitsOf(hash: u32, half: i32): v128 {
  const salts =
    half === 0
      ? i32x4(0x47b6137b, 0x44974d91, 0x0824ad5b, 0x22b7289d)
      : i32x4(0x705495c7, 0x2df1424b, 0x1efc4947, 0x5c6bfb31);
  const spread = i32x4.shr_u(i32x4.mul(i32x4.splat(hash), salts), 16);
  const powers = i32x4.shr_u(i32x4.mul(spread, i32x4.splat(31)), 16);
  return i32x4.trunc_sat_f32x4_s(i32x4.shl(i32x4.add(powers, i32x4.splat(127)), 23));
}

// @inline
function mix(value: u64): u64 {
  const product = (value ^ (value >> 29)) * MULTIPLIER;
  return product ^ (product >> 32);
}
