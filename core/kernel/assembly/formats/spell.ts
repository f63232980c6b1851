/** Columns of numbers and times as text, for formats and results. */
import { isValid, newColumn, Physical, physicalOf, setIntAt, validityOf, valuesOf, widthOf } from "../columns/column";
import { scratch } from "../columns/memory";
import { writeDate } from "../expression/calendar";
import { digitCount, writeDigits, writeScaled } from "../expression/digits";
import { UNWRITTEN, writeFloating, writeScientific } from "./spell-numbers";

/** The numbers are those in `core/formats/text/value-writer.ts`. */
const enum Form {
  Boolean,
  PlainDecimal,
  ShortDecimal,
  Floating,
  Date,
  Time,
  Timestamp,
  Instant,
  UpperBoolean,
  TrimmedDecimal,
  ScriptFloating,
  LetterBoolean,
  OffsetInstant,
}

/** A sign, a zero, a point and 38 digits are the longest. */
const MAX_VALUE_BYTES: u64 = 41;
const MICROS_PER_SECOND: i64 = 1000000;
const MICROS_PER_DAY: i64 = 86400 * MICROS_PER_SECOND;
/** Java's BigDecimal takes an exponent below this. */
const LEAST_PLAIN_EXPONENT = -6;
const TRUE_TEXT: u64 = 0x65757274;
const FALSE_TEXT: u64 = 0x65736c6166;
/** Set in each letter of a lower-case word. */
const LOWER_CASE: u64 = 0x2020202020;
/** A double keeps any number of so many digits. */
const MOST_TRIMMED: u64 = 999_999_999_999_999;
const MINUS: u8 = 0x2d;
const POINT: u8 = 0x2e;
const COLON: u8 = 0x3a;
const LETTER_Z: u32 = 0x5a;
/** `+00`. */
const ZERO_OFFSET_TEXT: u32 = 0x30302b;

/** The fraction of a second loses its trailing zeros down to the first count of digits, and is then cut to the second. */
let leastDigits = 0;
let mostDigits = 0;

let unspelled = 0;

/** How many the last call left empty. */
export function unspelledValues(): i32 {
  return unspelled;
}

/** `detail` is a decimal's scale, or the byte after a timestamp's date. A value that is too unusual is left empty. */
export function spellColumn(column: usize, rows: i32, form: i32, detail: i32, least: i32, most: i32): usize {
  unspelled = 0;
  leastDigits = least;
  mostDigits = most;
  const physical = physicalOf(column);
  const validity = validityOf(column);
  const offsets = scratch((<usize>(rows + 1)) << 2);
  const text = scratch(<usize>min<u64>(<u64>rows * MAX_VALUE_BYTES, u32.MAX_VALUE));
  let end = text;
  setIntAt(offsets, 0, 0);
  for (let row = 0, cell = valuesOf(column); row < rows; row++, cell += widthOf(physical)) {
    const written = isValid(validity, row) ? writeValue(end, cell, physical, form, detail) : end;
    if (written === UNWRITTEN) unspelled++;
    else end = written;
    setIntAt(offsets, row + 1, <i32>(end - text));
  }
  return newColumn(Physical.Bytes, validity, text, offsets);
}

// @inline
function writeValue(target: usize, cell: usize, physical: i32, form: i32, detail: i32): usize {
  if (physical === Physical.F32) return writeFloating(target, <f64>load<f32>(cell), true, form === Form.ScriptFloating);
  if (physical === Physical.F64) return writeFloating(target, load<f64>(cell), false, form === Form.ScriptFloating);
  const value = integerAt(cell, physical);
  if (physical === Physical.I128 && load<i64>(cell, 8) !== value >> 63) return UNWRITTEN;
  switch (form) {
    case Form.Boolean:
    case Form.UpperBoolean:
      store<u64>(target, (value !== 0 ? TRUE_TEXT : FALSE_TEXT) & ~(form === Form.Boolean ? 0 : LOWER_CASE));
      return target + (value !== 0 ? 4 : 5);
    case Form.LetterBoolean:
      store<u8>(target, value !== 0 ? TRUE_TEXT : FALSE_TEXT);
      return target + 1;
    case Form.PlainDecimal:
      store<u8>(target, MINUS);
      return writeScaled(target + <usize>(value < 0), <u64>abs(value), detail);
    case Form.ShortDecimal:
      store<u8>(target, MINUS);
      return writeShortDecimal(target + <usize>(value < 0), <u64>abs(value), detail);
    case Form.TrimmedDecimal:
      store<u8>(target, MINUS);
      return writeTrimmedDecimal(target + <usize>(value < 0), <u64>abs(value), detail);
    case Form.Date:
      return writeDate(target, value);
    case Form.Time:
      return <u64>value < <u64>(MICROS_PER_DAY / 1000) ? writeClock(target, value * 1000) : UNWRITTEN;
    default:
      return writeTimestamp(target, value, detail, form);
  }
}

// @inline
function integerAt(cell: usize, physical: i32): i64 {
  if (physical >= Physical.I64) return load<i64>(cell);
  if (physical === Physical.I32) return load<i32>(cell);
  return physical === Physical.I16 ? <i64>load<i16>(cell) : <i64>load<i8>(cell);
}

/** As Java prints a BigDecimal that has lost its trailing zeros: 100.00 is `1E+2`. */
function writeShortDecimal(target: usize, size: u64, scale: i32): usize {
  if (size === 0) return writeScaled(target, 0, 0);
  for (; size % 10 === 0; size /= 10) scale--;
  const exponent = digitCount(size) - 1 - scale;
  if (scale >= 0 && exponent >= LEAST_PLAIN_EXPONENT) return writeScaled(target, size, scale);
  return writeScientific(target, size, exponent, true);
}

/** Without trailing zeros after the point. One that a double might not hold is left unwritten. */
function writeTrimmedDecimal(target: usize, size: u64, scale: i32): usize {
  for (; scale > 0 && size % 10 === 0; size /= 10) scale--;
  return size > MOST_TRIMMED ? UNWRITTEN : writeScaled(target, size, scale);
}

function writeTimestamp(target: usize, micros: i64, separator: i32, form: i32): usize {
  const days = micros / MICROS_PER_DAY - <i64>(micros % MICROS_PER_DAY < 0);
  const dateEnd = writeDate(target, days);
  if (dateEnd === UNWRITTEN) return UNWRITTEN;
  store<u8>(dateEnd, separator);
  const end = writeClock(dateEnd + 1, micros - days * MICROS_PER_DAY);
  if (form === Form.Timestamp) return end;
  store<u32>(end, form === Form.Instant ? LETTER_Z : ZERO_OFFSET_TEXT);
  return end + (form === Form.Instant ? 1 : 3);
}

function writeClock(target: usize, microsOfDay: i64): usize {
  const seconds = <i32>(microsOfDay / MICROS_PER_SECOND);
  store<u8>(writeDigits<i32>(target, seconds / 3600, 2), COLON);
  store<u8>(writeDigits<i32>(target + 3, (seconds / 60) % 60, 2), COLON);
  const end = writeDigits<i32>(target + 6, seconds % 60, 2);
  let fraction = <i32>(microsOfDay % MICROS_PER_SECOND);
  store<u8>(end, POINT);
  writeDigits<i32>(end + 1, fraction, 6);
  let digits = 6;
  for (; digits > leastDigits && fraction % 10 === 0; fraction /= 10) digits--;
  digits = min(digits, mostDigits);
  return digits === 0 ? end : end + 1 + <usize>digits;
}
