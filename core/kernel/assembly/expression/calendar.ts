/** Dates as days, and timestamps as microseconds, since 1970. The calendar is Gregorian, and has years 1 to 9999. */
import { intAt, setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { eightDigits, writeDigits } from "./digits";
import { decline, has, rowCount } from "./rows";
import { append } from "./transfer";
import { baseOf, endAt, longAt, newText, newVector, setEnd, setLong, startAt, VectorType } from "./vector";

const FIRST_DAY = -719162;
const LAST_DAY = 2932896;
const MICROS_PER_SECOND: i64 = 1000000;
const MICROS_PER_DAY: i64 = 86400 * MICROS_PER_SECOND;
/** Counting from 1 March of year 0 puts the leap day last in its year. */
const DAYS_BEFORE_1970 = 719468;
const DAYS_PER_400_YEARS: u32 = 146097;
const DAYS_PER_4_YEARS: u32 = 1461;
/** As in "September". */
const MAX_FIELD_BYTES = 9;
const DATE_BYTES: u64 = 10;
const ZERO: u32 = 0x30;
const DASH: u32 = 0x2d;

/** The numbers are those in `expression/primitives/wall-clock.ts`. */
const enum Part {
  Year,
  YearOfCentury,
  Quarter,
  Month,
  Day,
  DayOfYear,
  Weekday,
  YearStart,
  QuarterStart,
  MonthStart,
  Hour,
  HourOfHalfDay,
  HalfDay,
  Minute,
  Second,
  Millisecond,
  Microsecond,
  Byte,
}

/** The date that `split` saw last. Rows near each other often share their day. */
let days = 0;
export let year = 1970;
export let month = 1;
export let day = 1;

const RECIPROCAL_BITS: u64 = 42;

/** By a constant, with a multiplication, which the engine does not find for itself. The two multiply to less than 2^42. */
// @inline
function over(dividend: u32, divisor: u32): u32 {
  return <u32>((<u64>dividend * (((<u64>1) << RECIPROCAL_BITS) / <u64>divisor + 1)) >> RECIPROCAL_BITS);
}

/** False for a day outside the calendar. */
// @inline
export function split(newDays: i64): bool {
  if (newDays === <i64>days) return true;
  if (newDays < FIRST_DAY || newDays > LAST_DAY) return false;
  days = <i32>newDays;
  const quarterDays = 4 * <u32>(days + DAYS_BEFORE_1970) + 3;
  const centuries = over(quarterDays, DAYS_PER_400_YEARS);
  const inCentury = (quarterDays - centuries * DAYS_PER_400_YEARS) | 3;
  const years = over(inCentury, DAYS_PER_4_YEARS);
  const sinceMarch = (inCentury - years * DAYS_PER_4_YEARS) >> 2;
  const monthsSinceMarch = over(5 * sinceMarch + 2, 153);
  const isNextYear = i32(monthsSinceMarch >= 10);
  day = <i32>(sinceMarch - over(153 * monthsSinceMarch + 2, 5)) + 1;
  month = <i32>monthsSinceMarch + 3 - 12 * isNextYear;
  year = <i32>(100 * centuries + years) + isNextYear;
  return true;
}

/** The first day of a month, which counts from January of year 0 and is not before year 1. */
export function startOfMonth(months: i32): i32 {
  const years = over(months - 2, 12);
  const centuries = over(years, 100);
  const leapDays = (years >> 2) - centuries + (centuries >> 2);
  return <i32>(365 * years + leapDays + over(153 * (months - 2 - 12 * years) + 2, 5)) - DAYS_BEFORE_1970;
}

// @inline
function partOfDate(part: i32): i32 {
  switch (part) {
    case Part.Year:
      return year;
    case Part.YearOfCentury:
      return year % 100;
    case Part.Quarter:
      return (month + 2) / 3;
    case Part.Month:
      return month;
    case Part.Day:
      return day;
    case Part.DayOfYear:
      return days - startOfMonth(12 * year) + 1;
    case Part.Weekday:
      return ((days - FIRST_DAY) % 7) + 1;
    case Part.YearStart:
      return startOfMonth(12 * year);
    case Part.QuarterStart:
      return startOfMonth(12 * year + month - 1 - ((month - 1) % 3));
    default:
      return days - day + 1;
  }
}

/** The divisor is positive. */
// @inline
export function floorDivide(dividend: i64, divisor: i64): i64 {
  const quotient = dividend / divisor;
  return quotient - <i64>(quotient * divisor > dividend);
}

/** `floor(value / unit)`, and then modulo `cycle` unless that is 0. Both are positive otherwise. */
export function countUnits(live: usize, longs: usize, unit: i64, cycle: i64): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const count = floorDivide(longAt(longs, row), unit);
    setLong(result, row, cycle === 0 ? count : count - floorDivide(count, cycle) * cycle);
  }
  return result;
}

export function partsOfDates(live: usize, dates: usize, part: i32): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    if (split(longAt(dates, row))) setLong(result, row, partOfDate(part));
    else decline(live, row);
  }
  return result;
}

/** Moves dates or timestamps, as `unitsPerDay` says. The 31st becomes the last day of a shorter month. */
export function moveByMonths(live: usize, moments: usize, unitsPerDay: i64, months: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const moment = longAt(moments, row);
    const isInCalendar = split(floorDivide(moment, unitsPerDay));
    const target = <i64>(12 * year + month - 1) + longAt(months, row);
    if (!isInCalendar || target < 12 || target >= 12 * 10000) decline(live, row);
    const moved = min(startOfMonth(<i32>target) + day, startOfMonth(<i32>target + 1)) - 1;
    setLong(result, row, moment + <i64>(moved - days) * unitsPerDay);
  }
  return result;
}

/** The whole months from each time to another, which are negative if that is earlier. */
export function monthsBetween(live: usize, starts: usize, ends: usize): usize {
  const result = newVector(VectorType.Long, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const earlier = min(longAt(starts, row), longAt(ends, row));
    const later = max(longAt(starts, row), longAt(ends, row));
    if (!split(floorDivide(earlier, MICROS_PER_DAY))) decline(live, row);
    const firstMonth = 12 * year + month;
    const firstDay = day;
    const timeOfDay = earlier - <i64>days * MICROS_PER_DAY;
    if (!split(floorDivide(later, MICROS_PER_DAY))) decline(live, row);
    const anniversary = min(days - day + firstDay, startOfMonth(12 * year + month) - 1);
    const months = 12 * year + month - firstMonth - <i32>(<i64>anniversary * MICROS_PER_DAY + timeOfDay > later);
    setLong(result, row, earlier === longAt(starts, row) ? months : -months);
  }
  return result;
}

/** The least of the live values or, if `wantsGreatest`, the greatest. */
export function extremeLong(live: usize, longs: usize, wantsGreatest: bool): i64 {
  let best = wantsGreatest ? i64.MIN_VALUE : i64.MAX_VALUE;
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) best = wantsGreatest ? max(best, longAt(longs, row)) : min(best, longAt(longs, row));
  }
  return best;
}

/**
 * `steps` is `count` times `part:i32 | least digits:i32`. In place of the digits a Byte has its value, and a part that is
 * named has minus the index of its first name in the list of `words`.
 */
export function timestampsToText(live: usize, timestamps: usize, steps: usize, count: i32, words: usize): usize {
  let maxBytes: u64 = 0;
  let finestMicros = MICROS_PER_DAY;
  for (let step = 0; step < count; step++) {
    const part = intAt(steps, 2 * step);
    maxBytes += part === Part.Byte ? 1 : max(intAt(steps, 2 * step + 1), MAX_FIELD_BYTES);
    finestMicros = min(finestMicros, microsPer(part));
  }
  const result = newText(live, <u64>rowCount * maxBytes);
  let end = baseOf(result);
  // A row in the same day, minute or whatever the text shows as the one before copies its text.
  let previous = end;
  let sameFrom: i64 = 0;
  let sameUntil: i64 = 0;
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      const timestamp = longAt(timestamps, row);
      const start = end;
      if (timestamp >= sameFrom && timestamp < sameUntil) {
        end = append(start, previous, start);
      } else if (!split(floorDivide(timestamp, MICROS_PER_DAY))) {
        decline(live, row);
        sameUntil = sameFrom;
      } else {
        end = writeTimestamp(start, timestamp - <i64>days * MICROS_PER_DAY, steps, count, words);
        sameFrom = floorDivide(timestamp, finestMicros) * finestMicros;
        sameUntil = sameFrom + finestMicros;
      }
      previous = start;
    }
    setEnd(result, row, end);
  }
  return result;
}

/** The reverse of `timestampsToText`. It declines text unless each number has just its digits and is in its range. */
export function timestampsOfText(live: usize, text: usize, steps: usize, count: i32, ignoresRest: bool): usize {
  const result = newVector(VectorType.Long, live);
  const fields = scratch((<usize>Part.Byte) << 2);
  memory.fill(fields, 0, (<usize>Part.Byte) << 2);
  setIntAt(fields, Part.Year, 1970);
  setIntAt(fields, Part.Month, 1);
  setIntAt(fields, Part.Day, 1);
  let length: usize = 0;
  for (let step = 0; step < count; step++)
    length += intAt(steps, 2 * step) === Part.Byte ? 1 : intAt(steps, 2 * step + 1);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const size = endAt(text, row) - start;
    const hasRest = ignoresRest && size > length && <u32>load<u8>(start + length) - ZERO > 9;
    const isRead = (size === length || hasRest) && readFields(start, steps, count, fields);
    const micros = isRead ? microsOfFields(fields) : i64.MIN_VALUE;
    if (micros === i64.MIN_VALUE) decline(live, row);
    setLong(result, row, micros);
  }
  return result;
}

// @inline
function readFields(at: usize, steps: usize, count: i32, fields: usize): bool {
  for (let step = 0; step < count; step++) {
    const part = intAt(steps, 2 * step);
    const argument = intAt(steps, 2 * step + 1);
    if (part === Part.Byte) {
      if (<i32>load<u8>(at++) !== argument) return false;
      continue;
    }
    let value: u32 = 0;
    for (const end = at + argument; at < end; at++) {
      const digit = <u32>load<u8>(at) - ZERO;
      if (digit > 9) return false;
      value = 10 * value + digit;
    }
    setIntAt(fields, part, value);
  }
  return true;
}

/** The least Long if a field is out of its range. */
// @inline
function microsOfFields(fields: usize): i64 {
  const months = 12 * intAt(fields, Part.Year) + intAt(fields, Part.Month) - 1;
  const dayOfMonth = intAt(fields, Part.Day);
  const date = startOfMonth(months) + dayOfMonth - 1;
  const isDate =
    months >= 12 &&
    <u32>(intAt(fields, Part.Month) - 1) < 12 &&
    dayOfMonth > 0 &&
    (dayOfMonth <= 28 || date < startOfMonth(months + 1));
  const hour = intAt(fields, Part.Hour);
  const minute = intAt(fields, Part.Minute);
  const second = intAt(fields, Part.Second);
  if (!isDate || hour > 23 || max(minute, second) > 59) return i64.MIN_VALUE;
  const micros = 1000 * intAt(fields, Part.Millisecond) + intAt(fields, Part.Microsecond);
  return <i64>date * MICROS_PER_DAY + <i64>(3600 * hour + 60 * minute + second) * MICROS_PER_SECOND + micros;
}

/** Writes `yyyy-MM-dd` and returns where it ends; or 0 for a day outside the calendar. */
export function writeDate(target: usize, date: i64): usize {
  if (!split(date)) return 0;
  const digits = eightDigits(<u64>(10000 * year + 100 * month + day));
  store<u32>(target, <u32>digits);
  store<u32>(target, DASH | (<u32>(digits >> 24) & 0xffff00) | (DASH << 24), 4);
  store<u16>(target, <u16>(digits >> 48), 8);
  return target + <usize>DATE_BYTES;
}

export function datesToText(live: usize, dates: usize): usize {
  const result = newText(live, <u64>rowCount * DATE_BYTES);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) {
      if (writeDate(end, longAt(dates, row)) === 0) decline(live, row);
      else end += <usize>DATE_BYTES;
    }
    setEnd(result, row, end);
  }
  return result;
}

function microsPer(part: i32): i64 {
  if (part >= Part.Hour && part < Part.Minute) return 3600 * MICROS_PER_SECOND;
  if (part === Part.Minute) return 60 * MICROS_PER_SECOND;
  if (part === Part.Second) return MICROS_PER_SECOND;
  if (part === Part.Millisecond) return 1000;
  return part === Part.Microsecond ? 1 : MICROS_PER_DAY;
}

/** Writes a time of the day that `split` saw last, and returns where the text ends. */
function writeTimestamp(end: usize, microsOfDay: i64, steps: usize, count: i32, words: usize): usize {
  const seconds = <i32>(microsOfDay / MICROS_PER_SECOND);
  const micros = <i32>(microsOfDay - <i64>seconds * MICROS_PER_SECOND);
  for (let step = 0; step < count; step++) {
    const part = intAt(steps, 2 * step);
    const argument = intAt(steps, 2 * step + 1);
    if (part === Part.Byte) {
      store<u8>(end++, argument);
      continue;
    }
    const value = part < Part.Hour ? partOfDate(part) : partOfTime(part, seconds, micros);
    const word = value - 1 - argument;
    end = argument > 0 ? writeDigits<i32>(end, value, argument) : append(end, startAt(words, word), endAt(words, word));
  }
  return end;
}

// @inline
function partOfTime(part: i32, seconds: i32, micros: i32): i32 {
  if (part === Part.Hour) return seconds / 3600;
  if (part === Part.HourOfHalfDay) return ((seconds / 3600 + 11) % 12) + 1;
  if (part === Part.HalfDay) return seconds / 43200 + 1;
  if (part === Part.Minute) return (seconds / 60) % 60;
  if (part === Part.Second) return seconds % 60;
  return part === Part.Millisecond ? micros / 1000 : micros;
}
