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

/**
 * Writes the rows from `row` on after those before it, and returns the one that it declines, or `rows`. The program's
 * two children are the records of an insert and of a delete, whose own children are columns and Literals.
 */
export function encodeAvro(
  program: usize,
  columns: usize,
  weights: usize,
  row: i32,
  rows: i32,
  output: usize,
  offsets: usize,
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
      return writeCount(at, step, physical, value);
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
function floatingAt(value: usize, physical: i32): f64 {
  return physical === Physical.F64 ? load<f64>(value) : <f64>load<f32>(value);
}

// @inline
function writeCount(at: usize, step: usize, physical: i32, value: usize): usize {
  let count = load<i64>(value);
  if (physical === Physical.I128 && load<i64>(value, 8) !== count >> 63) return DECLINED;
  const unusedBits = <i64>max(0, 64 - (8 << physical));
  count = (count << unusedBits) >> unusedBits;
  if (load<i64>(step, DIVISOR) !== 1) count = floorDivide(count, load<i64>(step, DIVISOR));
  if (count < load<i64>(step, LEAST) || count > load<i64>(step, MOST)) return DECLINED;
  return writeLong(at, count * load<i64>(step, FACTOR));
}

// @inline
function writeLong(at: usize, value: i64): usize {
  let zigzag = <u64>((value << 1) ^ (value >> 63));
  for (; zigzag >= 0x80; zigzag >>= 7) store<u8>(at++, zigzag | 0x80);
  store<u8>(at, zigzag);
  return at + 1;
}

// @inline
function writeBytes(at: usize, source: usize, bytes: i32): usize {
  copyWithSlack(at, source, bytes);
  return at + <usize>bytes;
}

/** Big-endian, in two's complement, and in as few bytes as it needs unless the size is fixed. */
function writeDecimal(at: usize, step: usize, physical: i32, value: usize): usize {
  const low = load<i64>(value);
  const high = physical === Physical.I128 ? load<i64>(value, 8) : low >> 63;
  const sign = high >> 63;
  const signBits = <i32>(high === sign ? 64 + clz(low ^ sign) : clz(high ^ sign));
  const needed = WIDE_BYTES - ((signBits - 1) >> 3);
  const bytes = sizeOf(step) === NONE ? needed : sizeOf(step);
  if (needed > bytes || bytes > WIDE_BYTES) return DECLINED;
  if (sizeOf(step) === NONE) at = writeLong(at, bytes);
  store<i64>(at, bswap((bytes > 8 ? high : low) << ((<i64>(-bytes & 7)) << 3)));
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
