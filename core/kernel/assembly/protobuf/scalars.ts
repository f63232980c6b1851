/** One of Protobuf's scalars, or a well-known message that stands for one, as a value of a fixed width. */
import { readSpelled, readUnscaled, storeCount, storeFloating } from "../avro/scalars";
import { Op, opOf, sizeOf } from "../avro/steps";
import { startOfMonth } from "../expression/calendar";
import { physicalOfField, scaleOf } from "../formats/field";
import { storeRounded } from "../formats/numbers";
import { DECLINED } from "../formats/text";
import { Encoding, encodingOf, Wire } from "./steps";
import { datum, endOf, readField, startOf, tag } from "./syntax";

export const NANOS_PER_SECOND: i64 = 1000000000;
/** In place of a count. It is outside every step's bounds, and a plain integer that has this value takes the slow path. */
const NO_COUNT = i64.MIN_VALUE;
/** The seconds whose nanoseconds fit 64 bits, and those of the year 10000. */
const MAX_NANOSECOND_SECONDS: u64 = 9000000000;
const MAX_SECONDS: u64 = 253402300800;
const MAX_PARTS: u32 = 4;
/** The datums of a well-known message's fields, from the number 1 on. */
const PARTS = memory.data(8 * MAX_PARTS);

// @inline
export function storeFixed(step: usize, field: usize, value: u64, target: usize): bool {
  const op = opOf(step);
  if (op > Op.Integer) return storeOther(step, field, value, target);
  const count = encodingOf(step) === Encoding.Int64 ? <i64>value : countOf(step, value);
  if (op === Op.Integer) return count !== NO_COUNT && storeCount(step, physicalOfField(field), count, target);
  store<i64>(target, count);
  return count !== NO_COUNT;
}

function storeOther(step: usize, field: usize, value: u64, target: usize): bool {
  switch (opOf(step)) {
    case Op.Double:
      return storeFloating(field, reinterpret<f64>(value), target);
    case Op.Float:
      return storeFloating(field, <f64>reinterpret<f32>(<u32>value), target);
    case Op.Boolean:
      store<bool>(target, value !== 0);
      return true;
    case Op.Decimal: {
      if (!readParts(value, Wire.Sized)) return false;
      const digits = <u64>part(1);
      return (
        readUnscaled(field, <i32>part(3), startOf(digits), <i32>(endOf(digits) - startOf(digits)), target) !== DECLINED
      );
    }
    case Op.Text:
      return readSpelled(field, startOf(value), endOf(value) - startOf(value), target) !== DECLINED;
    default: {
      const count = countOf(step, value);
      if (count === NO_COUNT) return false;
      if (opOf(step) === Op.IntegerAsFloating) return storeFloating(field, <f64>count, target);
      return storeRounded(field, abs(count), scaleOf(field), count < 0, target);
    }
  }
}

/** A time's step has as its size how many nanoseconds a unit of the count has. */
function countOf(step: usize, value: u64): i64 {
  switch (encodingOf(step)) {
    case Encoding.Int32:
      return <i32>value;
    case Encoding.Uint32:
      return <u32>value;
    case Encoding.Uint64:
      return <i64>value < 0 ? NO_COUNT : value;
    case Encoding.Sint32:
      return <i32>((<u32>value >> 1) ^ (0 - (<u32>value & 1)));
    case Encoding.Sint64:
      return (value >> 1) ^ (0 - (value & 1));
    case Encoding.Timestamp:
      return readParts(value, Wire.Varint) ? unitsOf(part(1), part(2), sizeOf(step)) : NO_COUNT;
    case Encoding.Date:
      return readParts(value, Wire.Varint) ? daysOf(part(1), part(2), part(3)) : NO_COUNT;
    case Encoding.TimeOfDay:
      if (!readParts(value, Wire.Varint) || <u64>part(1) > 23 || <u64>part(2) > 59 || <u64>part(3) > 59)
        return NO_COUNT;
      return unitsOf(part(1) * 3600 + part(2) * 60 + part(3), part(4), sizeOf(step));
    default:
      return value;
  }
}

// @inline
function unitsOf(seconds: i64, nanos: i64, unit: u32): i64 {
  const fits = <u64>abs(seconds) < (unit === 1 ? MAX_NANOSECOND_SECONDS : MAX_SECONDS);
  return fits && <u64>nanos < <u64>NANOS_PER_SECOND
    ? seconds * <i64>(<u32>NANOS_PER_SECOND / unit) + <i64>(<u32>nanos / unit)
    : NO_COUNT;
}

// @inline
function daysOf(year: i64, month: i64, day: i64): i64 {
  if (<u64>(year - 1) >= 9999 || <u64>(month - 1) >= 12 || <u64>(day - 1) >= 31) return NO_COUNT;
  const months = <i32>(12 * year + month - 1);
  const days = startOfMonth(months) + <i32>day - 1;
  return day <= 28 || days < startOfMonth(months + 1) ? days : NO_COUNT;
}

// @inline
function part(number: i32): i64 {
  return load<i64>(PARTS + 8 * <usize>(number - 1));
}

/** All but the first are varints. */
function readParts(span: u64, firstWire: u32): bool {
  v128.store(PARTS, i64x2.splat(0));
  v128.store(PARTS, i64x2.splat(0), 16);
  for (let at = startOf(span), end = endOf(span); at < end; ) {
    at = readField(at, end);
    const number = tag >> 3;
    if (at === DECLINED || number > MAX_PARTS || (tag & 7) !== (number === 1 ? firstWire : Wire.Varint)) return false;
    store<u64>(PARTS + 8 * <usize>(number - 1), datum);
  }
  return true;
}
