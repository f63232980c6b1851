/** Columns into Avro's records. A function that writes something returns where that ends, or DECLINED. */
import {
  columnAt,
  copyWithSlack,
  intAt,
  isValid,
  offsetsOf,
  Physical,
  setIntAt,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { floorDivide } from "../expression/calendar";
import { LENGTH_BYTES } from "../formats/items";
import { DECLINED, sameBytes } from "../formats/text";
import { fitsFloat } from "./scalars";
import {
  childrenEndOf,
  DIVISOR,
  FACTOR,
  firstChildOf,
  LEAST,
  MOST,
  NONE,
  nullTagOf,
  Op,
  opOf,
  PHYSICAL,
  STEP_BYTES,
  sizeOf,
  slotOf,
  valueTagOf,
} from "./steps";

const WIDE_BYTES = 16;

/** Where the item that was written last ends in its nested value. */
let itemEnd: usize = 0;
export let loadedCount: i64 = 0;

/**
 * Writes the rows from `row` on after those before it, and returns the one that it declines, or `rows`. The program's
 * two children are the records of an insert and of a delete, whose own children are columns and Literals. No record
 * outgrows the room that it is given.
 */
export function encodeAvro(
  program: usize,
  columns: usize,
  weights: usize,
  row: i32,
  rows: i32,
  output: usize,
  offsets: usize,
  _room: usize,
): i32 {
  let at = output + <usize>intAt(offsets, row);
  for (; row < rows; row++) {
    const record = firstChildOf(program) + (weights !== 0 && intAt(weights, row) < 0 ? STEP_BYTES : 0);
    for (let step = firstChildOf(record), end = childrenEndOf(record); step < end; step += STEP_BYTES) {
      if (opOf(step) === Op.Literal) at = writeBytes(at, firstChildOf(step), sizeOf(step));
      else at = writeCell(at, step, columnAt(columns, slotOf(step)), row);
      if (at === DECLINED) return row;
    }
    setIntAt(offsets, row + 1, <i32>(at - output));
  }
  return row;
}

// @inline
function writeCell(at: usize, step: usize, column: usize, row: i32): usize {
  if (!isValid(validityOf(column), row)) return writeNull(at, step);
  const offsets = offsetsOf(column);
  const width = widthOf(load<i32>(step, PHYSICAL));
  const start = offsets === 0 ? row * width : intAt(offsets, row);
  return writeValue(at, step, valuesOf(column) + <usize>start, offsets === 0 ? width : intAt(offsets, row + 1) - start);
}

// @inline
function writeNull(at: usize, step: usize): usize {
  store<u8>(at, nullTagOf(step));
  return nullTagOf(step) === NONE ? DECLINED : at + 1;
}

function writeValue(at: usize, step: usize, value: usize, bytes: i32): usize {
  store<u8>(at, valueTagOf(step));
  at += <usize>(valueTagOf(step) !== NONE);
  const physical = load<i32>(step, PHYSICAL);
  switch (opOf(step)) {
    case Op.Integer:
      return loadCount(step, physical, value) ? writeLong(at, loadedCount) : DECLINED;
    case Op.Double:
      store<f64>(at, floatingAt(value, physical));
      return at + 8;
    case Op.Float:
      store<f32>(at, <f32>floatingAt(value, physical));
      return fitsFloat(floatingAt(value, physical)) ? at + 4 : DECLINED;
    case Op.Boolean:
      store<bool>(at, load<u8>(value) !== 0);
      return at + 1;
    case Op.Decimal:
      return writeDecimal(at, step, physical, value);
    case Op.Bytes:
      if (sizeOf(step) === NONE) return writeBytes(writeLong(at, bytes), value, bytes);
      return bytes === sizeOf(step) ? writeBytes(at, value, bytes) : DECLINED;
    case Op.Enum:
      return writeSymbol(at, step, value, bytes);
    case Op.Record:
      return writeItems(at, step, value);
    case Op.Array:
    case Op.Map:
      return writeEntries(at, step, value);
    default:
      return DECLINED;
  }
}

// @inline
export function floatingAt(value: usize, physical: i32): f64 {
  return physical === Physical.F64 ? load<f64>(value) : <f64>load<f32>(value);
}

/** Converts a value as the step's counting says, and returns whether it is within the bounds. */
// @inline
export function loadCount(step: usize, physical: i32, value: usize): bool {
  let count = load<i64>(value);
  if (physical === Physical.I128 && load<i64>(value, 8) !== count >> 63) return false;
  const unusedBits = <i64>max(0, 64 - (8 << physical));
  count = (count << unusedBits) >> unusedBits;
  if (load<i64>(step, DIVISOR) !== 1) count = floorDivide(count, load<i64>(step, DIVISOR));
  loadedCount = count * load<i64>(step, FACTOR);
  return count >= load<i64>(step, LEAST) && count <= load<i64>(step, MOST);
}

// @inline
function writeLong(at: usize, value: i64): usize {
  return writeVarint(at, <u64>((value << 1) ^ (value >> 63)));
}

// @inline
export function writeVarint(at: usize, value: u64): usize {
  for (; value >= 0x80; value >>= 7) store<u8>(at++, value | 0x80);
  store<u8>(at, value);
  return at + 1;
}

// @inline
export function writeBytes(at: usize, source: usize, bytes: i32): usize {
  copyWithSlack(at, source, bytes);
  return at + <usize>bytes;
}

/** In as few bytes as it needs, unless the size is fixed. */
function writeDecimal(at: usize, step: usize, physical: i32, value: usize): usize {
  const needed = unscaledBytes(physical, value);
  const bytes = sizeOf(step) === NONE ? needed : sizeOf(step);
  if (needed > bytes || bytes > WIDE_BYTES) return DECLINED;
  return writeUnscaled(sizeOf(step) === NONE ? writeLong(at, bytes) : at, physical, value, bytes);
}

// @inline
function highWordOf(physical: i32, value: usize): i64 {
  return physical === Physical.I128 ? load<i64>(value, 8) : load<i64>(value) >> 63;
}

// @inline
export function unscaledBytes(physical: i32, value: usize): i32 {
  const high = highWordOf(physical, value);
  const sign = high >> 63;
  const signBits = <i32>(high === sign ? 64 + clz(load<i64>(value) ^ sign) : clz(high ^ sign));
  return WIDE_BYTES - ((signBits - 1) >> 3);
}

/** Big-endian, in two's complement. */
// @inline
export function writeUnscaled(at: usize, physical: i32, value: usize, bytes: i32): usize {
  const low = load<i64>(value);
  store<i64>(at, bswap((bytes > 8 ? highWordOf(physical, value) : low) << ((<i64>(-bytes & 7)) << 3)));
  if (bytes > 8) store<i64>(at + <usize>bytes - 8, bswap(low));
  return at + <usize>bytes;
}

function writeSymbol(at: usize, step: usize, value: usize, bytes: i32): usize {
  for (let symbol = firstChildOf(step), index = 0; symbol < childrenEndOf(step); symbol += STEP_BYTES, index++) {
    if (sizeOf(symbol) === bytes && sameBytes(firstChildOf(symbol), value, bytes)) return writeLong(at, index);
  }
  return DECLINED;
}

/** One item for each of the step's children. */
function writeItems(at: usize, parent: usize, item: usize): usize {
  for (let step = firstChildOf(parent); step < childrenEndOf(parent) && at !== DECLINED; step += STEP_BYTES) {
    if (!load<bool>(item++)) {
      at = writeNull(at, step);
      continue;
    }
    let bytes = widthOf(load<i32>(step, PHYSICAL));
    if (bytes === 0) {
      bytes = load<i32>(item);
      item += LENGTH_BYTES;
    }
    at = writeValue(at, step, item, bytes);
    item += <usize>bytes;
  }
  itemEnd = item;
  return at;
}

function writeEntries(at: usize, step: usize, value: usize): usize {
  const count = load<i32>(value);
  if (count > 0) at = writeLong(at, count);
  itemEnd = value + LENGTH_BYTES;
  for (let entry = 0; entry < count && at !== DECLINED; entry++) at = writeItems(at, step, itemEnd);
  return at === DECLINED ? DECLINED : writeLong(at, 0);
}
