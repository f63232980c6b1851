import { Kind, kindOf, physicalOfField } from "./field";
import { readDecimal, readFloating, readInteger } from "./numbers";
import { byteAt, CASE_BIT, Char, DECLINED, WORD_FALS, WORD_TRUE } from "./text";
import { readDate, readTime, readTimestamp } from "./times";

const CASE_BITS: u32 = 0x20202020;

/** A fixed-width value in its usual spelling, which is the same in every format. The caller checks what follows. */
// @inline
export function readScalar(field: usize, at: usize, target: usize): usize {
  const kind = kindOf(field);
  if (kind === Kind.Integer) return readInteger(physicalOfField(field), at, target);
  if (kind === Kind.Decimal) return readDecimal(field, at, target);
  if (kind === Kind.Floating) return readFloating(field, at, target);
  if (kind === Kind.Timestamp) return readTimestamp(field, at, target);
  if (kind === Kind.Boolean) return readBoolean(at, target);
  return kind === Kind.Date ? readDate(at, target) : readTime(field, at, target);
}

function readBoolean(at: usize, target: usize): usize {
  const word = load<u32>(at) | CASE_BITS;
  const digit = <u32>(byteAt(at) - Char.Zero);
  store<bool>(target, word === WORD_TRUE || digit === 1);
  if (word === WORD_TRUE) return at + 4;
  if (word === WORD_FALS && (byteAt(at + 4) | CASE_BIT) === Char.E) return at + 5;
  return digit <= 1 ? at + 1 : DECLINED;
}
