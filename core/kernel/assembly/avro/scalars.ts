/** One of Avro's scalars as a value of a fixed width. */
import { copyWithSlack, Physical, withOneNaN } from "../columns/column";
import { floorDivide } from "../expression/calendar";
import { productHigh } from "../expression/magnitude";
import { physicalOfField, precisionOf, scaleOf } from "../formats/field";
import { MAX_DIGITS, powerOfTen, storeInteger, storeRounded } from "../formats/numbers";
import { readScalar } from "../formats/scalar";
import { byteAt, DECLINED } from "../formats/text";
import { DIVISOR, FACTOR, LEAST, MOST, Op, opOf } from "./steps";
import { enterBytes, isAmiss, long, readLong } from "./syntax";

const MAX_TEXT_BYTES = 48;
/** The readers of text know no length, so a string is copied to where a zero can end it. */
const TEXT_BUFFER = memory.data(MAX_TEXT_BYTES + 32);
const WIDE_BYTES = 16;

// @inline
export function readFixed(step: usize, field: usize, at: usize, target: usize): usize {
  const op = opOf(step);
  if (op > Op.Integer) return readOther(step, field, at, target);
  at = readLong(at);
  if (op === Op.Long) store<i64>(target, long);
  else if (!storeCount(step, physicalOfField(field), long, target)) return DECLINED;
  return at;
}

// @inline
export function storeCount(step: usize, physical: i32, count: i64, target: usize): bool {
  if (count < load<i64>(step, LEAST) || count > load<i64>(step, MOST)) return false;
  const divisor = load<i64>(step, DIVISOR);
  const factor = load<i64>(step, FACTOR);
  if (divisor !== 1) count = floorDivide(count, divisor);
  if (physical !== Physical.I128) return storeInteger(physical, count * factor, target);
  store<i64>(target, count * factor);
  store<i64>(target, <i64>productHigh(count, factor) - (count < 0 ? factor : 0), 8);
  return true;
}

function readOther(step: usize, field: usize, at: usize, target: usize): usize {
  switch (opOf(step)) {
    case Op.Double:
      return storeFloating(field, load<f64>(at), target) ? at + 8 : DECLINED;
    case Op.Float:
      return storeFloating(field, <f64>load<f32>(at), target) ? at + 4 : DECLINED;
    case Op.Boolean:
      store<bool>(target, byteAt(at) !== 0);
      return at + 1;
    case Op.Decimal:
      return readDecimal(step, field, load<i64>(step, FACTOR), at, target);
    case Op.ScaledDecimal:
      at = readLong(at);
      return isAmiss(at) ? DECLINED : readDecimal(step, field, long, at, target);
    case Op.IntegerAsDecimal:
      at = readLong(at);
      return storeRounded(field, abs(long), scaleOf(field), long < 0, target) ? at : DECLINED;
    case Op.IntegerAsFloating:
      at = readLong(at);
      return storeFloating(field, <f64>long, target) ? at : DECLINED;
    default:
      return readText(step, field, at, target);
  }
}

// @inline
export function storeFloating(field: usize, value: f64, target: usize): bool {
  value = withOneNaN(value);
  const isDouble = physicalOfField(field) === Physical.F64;
  if (isDouble) store<f64>(target, value);
  else store<f32>(target, <f32>value);
  return isDouble || fitsFloat(value);
}

// @inline
export function fitsFloat(value: f64): bool {
  return F32.isFinite(<f32>value) || !F64.isFinite(value);
}

function readDecimal(step: usize, field: usize, scale: i64, at: usize, target: usize): usize {
  at = enterBytes(step, at);
  return at === DECLINED ? DECLINED : readUnscaled(field, scale, at, <i32>long, target);
}

/** The bytes are big-endian, in two's complement. */
// @inline
export function readUnscaled(field: usize, scale: i64, at: usize, bytes: i32, target: usize): usize {
  if (bytes === 0 || bytes > WIDE_BYTES || <u64>scale > u8.MAX_VALUE) return DECLINED;
  const end = at + <usize>bytes;
  const head = bswap(load<i64>(at)) >> ((<i64>(-bytes & 7)) << 3);
  const low = bytes > 8 ? bswap(load<i64>(end - 8)) : head;
  const high = bytes > 8 ? head : head >> 63;
  const shift = scaleOf(field) - <i32>scale;
  if (high === low >> 63) return storeRounded(field, abs(low), shift, low < 0, target) ? end : DECLINED;
  if (shift !== 0 || !fitsPrecision(low, high, precisionOf(field))) return DECLINED;
  store<i64>(target, low);
  store<i64>(target, high, 8);
  return end;
}

/** Of a number that needs more than 64 bits. */
function fitsPrecision(low: u64, high: i64, precision: i32): bool {
  if (precision < MAX_DIGITS) return false;
  const sizeLow = high < 0 ? 0 - low : low;
  const sizeHigh = <u64>(high < 0 ? ~high + <i64>(low === 0) : high);
  const rest = powerOfTen(precision - MAX_DIGITS);
  const limitHigh = productHigh(powerOfTen(MAX_DIGITS), rest);
  return sizeHigh < limitHigh || (sizeHigh === limitHigh && sizeLow < powerOfTen(MAX_DIGITS) * rest);
}

function readText(step: usize, field: usize, at: usize, target: usize): usize {
  at = enterBytes(step, at);
  return at === DECLINED ? DECLINED : readSpelled(field, at, <usize>long, target);
}

export function readSpelled(field: usize, at: usize, bytes: usize, target: usize): usize {
  if (bytes > <usize>MAX_TEXT_BYTES) return DECLINED;
  copyWithSlack(TEXT_BUFFER, at, bytes);
  v128.store(TEXT_BUFFER + bytes, i64x2.splat(0));
  return readScalar(field, TEXT_BUFFER, target) === TEXT_BUFFER + bytes ? at + bytes : DECLINED;
}
