/** Dates and times in ISO's order, with all their digits: `2024-02-29 13:14:15.5+01:00`. */
import { Physical } from "../columns/column";
import { Flag, has, physicalOfField, precisionOf } from "./field";
import { powerOfTen, readDigits, significand } from "./numbers";
import { byteAt, Char, DECLINED } from "./text";

const DATE_BYTES: usize = 10;
const HOUR_AND_MINUTE_BYTES: usize = 5;
const SECONDS_BYTES: usize = 3;
const OFFSET_BYTES: usize = 6;
const OFFSET_HOURS_BYTES: usize = 3;
const SECONDS_PER_DAY = 86400;
const MAX_OFFSET_SECONDS = 18 * 3600;
/** From 1 March of the year 0. */
const DAYS_TO_1970 = 719468;
/** The seconds whose nanoseconds fit 64 bits. */
const MAX_NANOSECOND_SECONDS: i64 = 9000000000;
const MONTH_DAYS = memory.data<u8>([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]);
/** Beyond the range of every part of a date, even the year. */
const NOT_DIGITS: u32 = 10000;

/** Of the time read last. */
let second = 0;
let nanos: u32 = 0;

/** The `yyyy-MM-dd HH:mm` read last, which neighbouring rows tend to share, and its seconds since 1970. */
const MINUTE_TEXT_BYTES: usize = 16;
let minuteHead: u64 = 0;
let minuteTail: u64 = 0;
let minuteStart: i64 = 0;

// @inline
function twoDigits(at: usize): u32 {
  const tens = <u32>(byteAt(at) - Char.Zero);
  const ones = <u32>(byteAt(at + 1) - Char.Zero);
  return max(tens, ones) < 10 ? tens * 10 + ones : NOT_DIGITS;
}

export function readDate(at: usize, target: usize): usize {
  const year = twoDigits(at) * 100 + twoDigits(at + 2);
  const month = twoDigits(at + 5);
  const day = twoDigits(at + 8);
  if (byteAt(at + 4) !== Char.Minus || byteAt(at + 7) !== Char.Minus) return DECLINED;
  if (year - 1 >= 9999 || month - 1 >= 12) return DECLINED;
  if (day - 1 >= <u32>load<u8>(MONTH_DAYS + month)) {
    const isLeapYear = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
    if (!isLeapYear || month !== 2 || day !== 29) return DECLINED;
  }
  // Years that start in March end with their leap day.
  const years = year - <u32>(month < 3);
  const dayOfYear = (153 * (month < 3 ? month + 9 : month - 3) + 2) / 5 + day - 1;
  store<i32>(target, years * 365 + years / 4 - years / 100 + years / 400 + dayOfYear - DAYS_TO_1970);
  return at + DATE_BYTES;
}

/** `HH:mm` as the second of the day, or -1. */
// @inline
function secondOfDayAt(at: usize): i32 {
  const hour = twoDigits(at);
  const minute = twoDigits(at + 3);
  return byteAt(at + 2) !== Char.Colon || hour > 23 || minute > 59 ? -1 : hour * 3600 + minute * 60;
}

/** `:ss` and any fraction, whose digits beyond the precision are cut off. */
// @inline
function readSeconds(at: usize, field: usize): usize {
  second = twoDigits(at + 1);
  if (byteAt(at) !== Char.Colon || second > 59) return DECLINED;
  nanos = 0;
  if (byteAt(at + SECONDS_BYTES) !== Char.Point) return at + SECONDS_BYTES;
  const fraction = at + SECONDS_BYTES + 1;
  const end = readDigits(fraction, 0);
  const digits = <i32>(end - fraction);
  if (digits === 0 || digits > 9) return DECLINED;
  nanos = <u32>(significand * powerOfTen(9 - digits));
  if (digits <= precisionOf(field)) return end;
  const excess = nanos % <u32>powerOfTen(9 - precisionOf(field));
  nanos -= excess;
  return excess !== 0 && has(field, Flag.Strict) ? DECLINED : end;
}

export function readTime(field: usize, at: usize, target: usize): usize {
  const start = secondOfDayAt(at);
  if (start < 0) return DECLINED;
  const end = readSeconds(at + HOUR_AND_MINUTE_BYTES, field);
  // A TIME keeps milliseconds, whatever its precision.
  if (nanos % 1_000_000 !== 0 && has(field, Flag.Strict)) return DECLINED;
  store<i32>(target, (start + second) * 1000 + <i32>(nanos / 1000000));
  return end;
}

function readMinute(at: usize, target: usize): bool {
  const start = secondOfDayAt(at + DATE_BYTES + 1);
  if (start < 0 || readDate(at, target) === DECLINED) return false;
  minuteStart = <i64>load<i32>(target) * SECONDS_PER_DAY + start;
  minuteHead = load<u64>(at);
  minuteTail = load<u64>(at, 8);
  return true;
}

export function readTimestamp(field: usize, at: usize, target: usize): usize {
  const separator = byteAt(at + DATE_BYTES);
  if (!has(field, separator === Char.Space ? Flag.TakesSpace : separator === Char.UpperT ? Flag.TakesT : 0)) {
    return DECLINED;
  }
  if ((load<u64>(at) !== minuteHead || load<u64>(at, 8) !== minuteTail) && !readMinute(at, target)) return DECLINED;
  const clockEnd = readSeconds(at + MINUTE_TEXT_BYTES, field);
  if (clockEnd === DECLINED) return DECLINED;
  let seconds = minuteStart + second;
  let end = clockEnd;
  const sign = byteAt(end);
  if (sign === Char.UpperZ) {
    end++;
  } else if (sign === Char.Plus || sign === Char.Minus) {
    const hasMinutes = byteAt(end + OFFSET_HOURS_BYTES) === Char.Colon;
    const minutes = hasMinutes ? twoDigits(end + 4) : 0;
    const offset = <i32>(twoDigits(end + 1) * 3600 + minutes * 60);
    if (minutes > 59 || offset > MAX_OFFSET_SECONDS) return DECLINED;
    seconds += sign === Char.Plus ? -offset : offset;
    end += hasMinutes ? OFFSET_BYTES : OFFSET_HOURS_BYTES;
  }
  if (!has(field, end === clockEnd ? Flag.TakesLocal : Flag.TakesOffset)) return DECLINED;
  if (physicalOfField(field) === Physical.I64) {
    store<i64>(target, seconds * 1000000 + <i64>(nanos / 1000));
    return end;
  }
  const total = seconds * 1000000000 + <i64>nanos;
  store<i64>(target, total);
  store<i64>(target, total >> 63, 8);
  return abs(seconds) <= MAX_NANOSECOND_SECONDS ? end : DECLINED;
}
