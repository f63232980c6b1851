/** Debezium's own spellings of times and decimals. */
import { Physical } from "../columns/column";
import { Flag, has, Kind, kindOf, physicalOfField, precisionOf } from "./field";
import { powerOfTen, readInteger, storeDecimal } from "./numbers";
import { byteAt, CASE_BIT, Char, DECLINED, isDigit } from "./text";

/** The days and milliseconds of the years 1 to 9999. */
const FIRST_DAY = -719162;
const LAST_DAY = 2932896;
const MILLIS_PER_DAY: i64 = 86400000;
/** Six bits each, so that they fit a signed word. */
const MAX_BASE64_LETTERS = 10;

/** Days for a date. For a timestamp, the unit that its precision implies: milliseconds or microseconds. */
export function readEpoch(field: usize, at: usize, target: usize): usize {
  const physical = physicalOfField(field);
  const end = kindOf(field) === Kind.Time ? DECLINED : readInteger(physical, at, target);
  if (end === DECLINED) return DECLINED;
  if (physical === Physical.I32) return isDay(load<i32>(target)) ? end : DECLINED;
  const precision = precisionOf(field);
  const count = load<i64>(target);
  const unitMicros: i64 = precision <= 3 || has(field, Flag.CountsMillis) ? 1000 : 1;
  if (count < 0 || !isDay(count / ((MILLIS_PER_DAY * 1000) / unitMicros))) return DECLINED;
  const micros = count * unitMicros;
  if (!isPlausible(count, micros)) return DECLINED;
  store<i64>(target, micros - (micros % <i64>powerOfTen(6 - precision)));
  return end;
}

/** What this declines is judged by its namesake in `core/formats/cdc/debezium-times.ts`. */
// @inline
function isPlausible(count: i64, micros: i64): bool {
  return micros >= 10000000000000 || (count < 1000000000 && (count < 10957 || count > 47481));
}

// @inline
function isDay(day: i64): bool {
  return day >= FIRST_DAY && day <= LAST_DAY;
}

/** The big-endian bytes of the unscaled value, up to the closing quote. */
export function readBase64Decimal(field: usize, start: usize, target: usize): usize {
  let bits: i64 = 0;
  let at = start;
  for (let letter = base64Letter(byteAt(at)); letter >= 0; letter = base64Letter(byteAt(++at))) {
    bits = (bits << 6) | letter;
  }
  const letters = <i32>(at - start);
  const padding = -letters & 3;
  if (letters === 0 || letters > MAX_BASE64_LETTERS || padding === 3) return DECLINED;
  for (let i = 0; i < padding; i++) if (byteAt(at++) !== Char.Equals) return DECLINED;
  if (byteAt(at) !== Char.Quote) return DECLINED;
  const unusedBits = 64 - letters * 6;
  const value = (bits << unusedBits) >> (unusedBits + padding * 2);
  return storeDecimal(field, <u64>abs(value), 0, value < 0, target) ? at + 1 : DECLINED;
}

function base64Letter(byte: i32): i32 {
  const letter = (byte | CASE_BIT) - Char.A;
  if (<u32>letter < 26) return (byte & CASE_BIT) === 0 ? letter : letter + 26;
  if (isDigit(byte)) return byte - Char.Zero + 52;
  return byte === Char.Plus ? 62 : byte === Char.Slash ? 63 : -1;
}
