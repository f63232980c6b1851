/** Finds a message's fields. A number may be read from the slack beyond its message, and its end is checked afterwards. */
import { firstChildOf, Op, opOf } from "../avro/steps";
import { CONTINUATION_BITS, packSevenBits } from "../avro/syntax";
import { byteAt, DECLINED } from "../formats/text";
import { DATUM, oneofOf, STAMP, STEP_BYTES, tagOf, Wire } from "./steps";

/** Of the field that was read last. */
export let tag: u32 = 0;
export let datum: u64 = 0;
let lastStamp: u64 = 0;

// @inline
export function spanOf(start: usize, end: usize): u64 {
  return <u64>start | ((<u64>end) << 32);
}

// @inline
export function startOf(span: u64): usize {
  return <usize>span;
}

// @inline
export function endOf(span: u64): usize {
  return <usize>(span >> 32);
}

// @inline
function readVarint(at: usize): usize {
  const word = load<u64>(at);
  if ((word & 0x80) === 0) {
    datum = word & 0x7f;
    return at + 1;
  }
  const lastBytes = ~word & CONTINUATION_BITS;
  if (lastBytes === 0) return readWideVarint(at);
  datum = packSevenBits(word & (lastBytes ^ (lastBytes - 1)));
  return at + <usize>(ctz(lastBytes) >> 3) + 1;
}

function readWideVarint(at: usize): usize {
  const ninth = <u64>byteAt(at + 8);
  const tenth = ninth < 0x80 ? 0 : <u64>byteAt(at + 9);
  datum = packSevenBits(load<u64>(at)) | ((ninth & 0x7f) << 56) | (tenth << 63);
  return tenth > 1 ? DECLINED : at + 9 + <usize>(ninth >> 7);
}

/** Groups are declined. */
// @inline
export function readDatum(wire: u32, at: usize, end: usize): usize {
  if (wire === Wire.Varint) {
    at = readVarint(at);
  } else if (wire === Wire.Sized) {
    at = readVarint(at);
    if (at - 1 >= end || datum > <u64>(end - at)) return DECLINED;
    const start = at;
    at += <usize>datum;
    datum = spanOf(start, at);
  } else if (wire === Wire.Fixed64) {
    datum = load<u64>(at);
    at += 8;
  } else {
    datum = load<u32>(at);
    at = wire === Wire.Fixed32 ? at + 4 : DECLINED;
  }
  return at > end ? DECLINED : at;
}

// @inline
export function readField(at: usize, end: usize): usize {
  at = readVarint(at);
  if (at - 1 >= end || datum - 8 > <u64>u32.MAX_VALUE - 8) return DECLINED;
  tag = <u32>datum;
  return readDatum(tag & 7, at, end);
}

// @inline
export function isRepeatedStep(step: usize): bool {
  return opOf(step) === Op.Array || opOf(step) === Op.Map;
}

/**
 * Notes in each child of `message` what the span holds for it: a datum, or for a repeated field the span from its
 * first value to its last. Returns the stamp of those notes, or 0 if values would have to be merged or are damaged.
 */
// @inline
export function scan(message: usize, span: u64): u64 {
  const stamp = ++lastStamp;
  const first = firstChildOf(message);
  const end = endOf(span);
  let step = first;
  let previous: u32 = 0;
  let oneofs: u64 = 0;
  for (let at = startOf(span); at < end; ) {
    const start = at;
    at = readField(at, end);
    if (at === DECLINED) return 0;
    const number = tag >> 3;
    if (number < previous) step = first;
    previous = number;
    while (tagOf(step) >> 3 < number) step += STEP_BYTES;
    if (tagOf(step) >> 3 !== number) continue;
    const isMet = load<u64>(step, STAMP) === stamp;
    if (isRepeatedStep(step)) datum = spanOf(isMet ? startOf(load<u64>(step, DATUM)) : start, at);
    else if (isMet || tag !== tagOf(step) || (oneofs & oneofOf(step)) !== 0) return 0;
    oneofs |= oneofOf(step);
    store<u64>(step, datum, DATUM);
    store<u64>(step, stamp, STAMP);
  }
  return stamp;
}
