/**
 * Passing over Avro's binary encoding. No byte marks its end, so a number may be read from the slack beyond `inputEnd`,
 * and each value's end is checked before the next is read. Bytes are checked before they are touched.
 */
import { byteAt, DECLINED } from "../formats/text";
import {
  childOf,
  childrenEndOf,
  firstChildOf,
  NONE,
  nullTagOf,
  Op,
  opOf,
  STEP_BYTES,
  sizeOf,
  valueTagOf,
} from "./steps";

/** Keeps the recursion well within the stack. */
const MAX_DEPTH = 64;
export const CONTINUATION_BITS: u64 = 0x8080808080808080;

let inputEnd: usize = 0;
/** The number or the length that was read last. */
export let long: i64 = 0;

// @inline
export function setInputEnd(end: usize): void {
  inputEnd = end;
}

/** Whether a value that ends here was declined, or is cut short. */
// @inline
export function isAmiss(end: usize): bool {
  return end - 1 >= inputEnd;
}

// @inline
export function readLong(at: usize): usize {
  const word = load<u64>(at);
  const lastBytes = ~word & CONTINUATION_BITS;
  if (lastBytes === 0) return readWideLong(at);
  const zigzag = packSevenBits(word & (lastBytes ^ (lastBytes - 1)));
  long = (zigzag >> 1) ^ (0 - (zigzag & 1));
  return at + <usize>(ctz(lastBytes) >> 3) + 1;
}

/** Joins the low seven bits of each byte. */
// @inline
export function packSevenBits(word: u64): u64 {
  word = (word & 0x007f007f007f007f) | ((word & 0x7f007f007f007f00) >> 1);
  word = (word & 0x00003fff00003fff) | ((word & 0x3fff00003fff0000) >> 2);
  return (word & 0x000000000fffffff) | ((word & 0x0fffffff00000000) >> 4);
}

function readWideLong(at: usize): usize {
  const ninth = <u64>byteAt(at + 8);
  const tenth = ninth < 0x80 ? 0 : <u64>byteAt(at + 9);
  const zigzag = packSevenBits(load<u64>(at)) | ((ninth & 0x7f) << 56) | (tenth << 63);
  long = (zigzag >> 1) ^ (0 - (zigzag & 1));
  return tenth > 1 ? DECLINED : at + 9 + <usize>(ninth >> 7);
}

/** Where a step's bytes start. Their length is left in `long`, and they all lie within the input. */
// @inline
export function enterBytes(step: usize, at: usize): usize {
  if (sizeOf(step) === NONE) at = readLong(at);
  else long = sizeOf(step);
  return isAmiss(at) || <u64>long > <u64>(inputEnd - at) ? DECLINED : at;
}

/** Where the items of an array's or a map's next block start. Their count is left in `long`. */
export function enterBlock(at: usize): usize {
  at = readLong(at);
  const count = long;
  // A negative count is followed by the block's size.
  if (count < 0 && !isAmiss(at)) at = readLong(at);
  long = abs(count);
  return isAmiss(at) || long < 0 ? DECLINED : at;
}

// @inline
export function isScalar(step: usize): bool {
  return opOf(step) === Op.Long || opOf(step) === Op.Bytes;
}

/** From before the step's tag. */
// @inline
export function skipScalar(step: usize, at: usize): usize {
  if (valueTagOf(step) !== NONE && byteAt(at++) !== valueTagOf(step)) return passedNull(step, at);
  if (opOf(step) === Op.Long) return readLong(at);
  at = enterBytes(step, at);
  return at === DECLINED ? DECLINED : at + <usize>long;
}

/** From beyond a tag that is not the value's. */
// @inline
export function passedNull(step: usize, at: usize): usize {
  return byteAt(at - 1) === nullTagOf(step) ? at : DECLINED;
}

/** A record or an item that takes no bytes is declined, as the input's size would not bound the work. */
export function skipValue(step: usize, at: usize, depth: i32): usize {
  if (isScalar(step)) return skipScalar(step, at);
  if (valueTagOf(step) !== NONE && byteAt(at++) !== valueTagOf(step)) return passedNull(step, at);
  const op = opOf(step);
  if (op === Op.Null) return at;
  if (depth === MAX_DEPTH) return DECLINED;
  if (op === Op.Union) {
    at = readLong(at);
    const branch = childOf(step, long);
    return isAmiss(at) || branch === 0 ? DECLINED : skipValue(branch, at, depth + 1);
  }
  if (op === Op.Record) return skipChildren(step, at, depth + 1);
  for (at = enterBlock(at); at !== DECLINED && long > 0; at = enterBlock(at)) {
    for (let left = long; left > 0; left--) {
      at = skipChildren(step, at, depth + 1);
      if (at === DECLINED) return DECLINED;
    }
  }
  return at;
}

function skipChildren(parent: usize, start: usize, depth: i32): usize {
  let at = start;
  for (let step = firstChildOf(parent), end = childrenEndOf(parent); step < end; step += STEP_BYTES) {
    at = isScalar(step) ? skipScalar(step, at) : skipValue(step, at, depth);
    if (isAmiss(at)) return DECLINED;
  }
  return at === start ? DECLINED : at;
}
