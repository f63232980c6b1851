/** Columns into Protobuf's messages. A function that writes something returns where that ends, or DECLINED. */
import { fitsFloat } from "../avro/scalars";
import { FACTOR, firstChildOf, MOST, NONE, Op, opOf, PHYSICAL, sizeOf, slotOf } from "../avro/steps";
import {
  floatingAt,
  loadCount,
  loadedCount,
  unscaledBytes,
  writeBytes,
  writeUnscaled,
  writeVarint,
} from "../avro/writer";
import { columnAt, intAt, isValid, offsetsOf, setIntAt, validityOf, valuesOf, widthOf } from "../columns/column";
import { day, floorDivide, month, split, year } from "../expression/calendar";
import { LENGTH_BYTES } from "../formats/items";
import { DECLINED, sameBytes } from "../formats/text";
import { NANOS_PER_SECOND } from "./scalars";
import {
  Absence,
  absenceOf,
  Encoding,
  encodingOf,
  oneofOf,
  PRESET,
  STEP_BYTES,
  stepsEndOf,
  tagOf,
  Wire,
} from "./steps";

/** More than a field takes beyond its value's own bytes, with the lengths of the messages that it ends. */
const MARGIN_BYTES: usize = 64;

let outputEnd: usize = 0;
/** Where the item that was written last ends in its nested value. */
let itemEnd: usize = 0;

/**
 * Writes the rows from `row` on after those before it, and returns the one that it declines, or `rows`. The program's
 * two children are the messages of an insert and of a delete. Theirs are columns, Literals, and Records of columns.
 */
export function encodeProtobuf(
  program: usize,
  columns: usize,
  weights: usize,
  row: i32,
  rows: i32,
  output: usize,
  offsets: usize,
  room: usize,
): i32 {
  outputEnd = output + room;
  for (let at = output + <usize>intAt(offsets, row); row < rows; row++) {
    const message = firstChildOf(program) + (weights !== 0 && intAt(weights, row) < 0 ? STEP_BYTES : 0);
    at = writeColumns(at, message, columns, row);
    if (at === DECLINED) break;
    setIntAt(offsets, row + 1, <i32>(at - output));
  }
  return row;
}

// @inline
function lacksRoom(at: usize, bytes: i32): bool {
  return at + <usize>bytes + MARGIN_BYTES > outputEnd;
}

function writeColumns(at: usize, message: usize, columns: usize, row: i32): usize {
  let oneofs: u64 = 0;
  for (let step = firstChildOf(message), end = stepsEndOf(message); step < end && at !== DECLINED; step += STEP_BYTES) {
    if (slotOf(step) === NONE) {
      if (lacksRoom(at, max(0, sizeOf(step)))) return DECLINED;
      if (opOf(step) === Op.Literal) at = writeBytes(at, firstChildOf(step), sizeOf(step));
      else {
        const start = writeVarint(at, tagOf(step)) + 1;
        at = endSized(start, writeColumns(start, step, columns, row));
      }
      continue;
    }
    const column = columnAt(columns, slotOf(step));
    if (!isValid(validityOf(column), row)) {
      at = writeNull(at, step);
      continue;
    }
    if ((oneofs & oneofOf(step)) !== 0) return DECLINED;
    oneofs |= oneofOf(step);
    const offsets = offsetsOf(column);
    const width = widthOf(load<i32>(step, PHYSICAL));
    const start = offsets === 0 ? row * width : intAt(offsets, row);
    at = writeField(at, step, valuesOf(column) + <usize>start, offsets === 0 ? width : intAt(offsets, row + 1) - start);
  }
  return at;
}

// @inline
function writeNull(at: usize, step: usize): usize {
  const absence = absenceOf(step);
  if (absence !== Absence.Null && absence !== Absence.NullOrZero) {
    // A wrapper holds the NULL as the absence of its value.
    const isWrapped = opOf(step) === Op.Union && absenceOf(firstChildOf(step)) === Absence.Null && !lacksRoom(at, 0);
    return isWrapped ? writeVarint(writeVarint(at, tagOf(step)), 0) : DECLINED;
  }
  return at;
}

/** The bytes from `start` on have one byte before them for their length, and are moved if that needs more. */
function endSized(start: usize, end: usize): usize {
  if (end === DECLINED || lacksRoom(end, 0)) return DECLINED;
  const bytes = end - start;
  const moved = <usize>(31 - clz(<u32>bytes | 1)) / 7;
  if (moved > 0) memory.copy(start + moved, start, bytes);
  writeVarint(start - 1, bytes);
  return end + moved;
}

/** With its tag. A zero is left out if the field's absence means that. */
function writeField(at: usize, step: usize, value: usize, bytes: i32): usize {
  const op = opOf(step);
  if (op === Op.Decline || lacksRoom(at, op === Op.Bytes ? bytes : 0)) return DECLINED;
  if (op === Op.Array || op === Op.Map) return writeEntries(at, step, value);
  if (encodingOf(step) === Encoding.Oneof) return writeItems(at, step, value);
  const start = writeVarint(at, tagOf(step));
  const end = writeDatum(start, step, value, bytes);
  if (end === DECLINED || absenceOf(step) === Absence.Null || absenceOf(step) === Absence.Decline) return end;
  // Whatever its type, a zero is nothing but zero bytes.
  return end - start <= 8 && load<u64>(start) << ((<u64>(8 - (end - start))) << 3) === 0 ? at : end;
}

function writeDatum(at: usize, step: usize, value: usize, bytes: i32): usize {
  const physical = load<i32>(step, PHYSICAL);
  switch (opOf(step)) {
    case Op.Integer:
      return loadCount(step, physical, value) ? writeCount(at, step, loadedCount) : DECLINED;
    case Op.Double:
      store<f64>(at, floatingAt(value, physical));
      return at + 8;
    case Op.Float:
      store<f32>(at, <f32>floatingAt(value, physical));
      return fitsFloat(floatingAt(value, physical)) ? at + 4 : DECLINED;
    case Op.Boolean:
      return writeVarint(at, <u64>(load<u8>(value) !== 0));
    case Op.Decimal: {
      const digits = unscaledBytes(physical, value);
      const start = writeVarint(writeVarint(at + 1, 8 | Wire.Sized), digits);
      const end = writePart(writeUnscaled(start, physical, value, digits), 2, load<i64>(step, MOST));
      return endSized(at + 1, writePart(end, 3, load<i64>(step, FACTOR)));
    }
    case Op.Bytes:
      return writeBytes(writeVarint(at, bytes), value, bytes);
    case Op.Enum:
      for (let symbol = firstChildOf(step); symbol < stepsEndOf(step); symbol += STEP_BYTES) {
        if (sizeOf(symbol) !== bytes || !sameBytes(firstChildOf(symbol), value, bytes)) continue;
        return writeVarint(at, load<u64>(symbol, PRESET));
      }
      return DECLINED;
    case Op.Record:
      return endSized(at + 1, writeItems(at + 1, step, value));
    case Op.Union:
      return endSized(at + 1, writeField(at + 1, firstChildOf(step), value, bytes));
    default:
      return DECLINED;
  }
}

/** A time's step has as its size how many nanoseconds a unit of the count has. */
function writeCount(at: usize, step: usize, count: i64): usize {
  const encoding = encodingOf(step);
  if (encoding < Encoding.Timestamp) {
    const wire = tagOf(step) & 7;
    if (wire === Wire.Varint)
      return writeVarint(at, encoding >= Encoding.Sint32 ? (count << 1) ^ (count >> 63) : count);
    store<i64>(at, count);
    return at + (wire === Wire.Fixed64 ? 8 : 4);
  }
  let end = at + 1;
  if (encoding === Encoding.Date) {
    return split(count) ? endSized(end, writePart(writePart(writePart(end, 1, year), 2, month), 3, day)) : DECLINED;
  }
  const unitsPerSecond = <i64>(<u32>NANOS_PER_SECOND / <u32>sizeOf(step));
  const seconds = floorDivide(count, unitsPerSecond);
  const nanos = (count - seconds * unitsPerSecond) * sizeOf(step);
  if (encoding === Encoding.Timestamp) return endSized(end, writePart(writePart(end, 1, seconds), 2, nanos));
  end = writePart(writePart(writePart(end, 1, seconds / 3600), 2, (seconds / 60) % 60), 3, seconds % 60);
  return endSized(at + 1, writePart(end, 4, nanos));
}

/** A field of a well-known message. */
// @inline
function writePart(at: usize, number: u32, value: i64): usize {
  store<u8>(at, number << 3);
  return value === 0 ? at : writeVarint(at + 1, value);
}

/** One item for each of the step's children. A Record's are its fields, and a packed Array's is a bare value. */
function writeItems(at: usize, parent: usize, item: usize, isPacked: bool = false): usize {
  let oneofs: u64 = 0;
  for (let step = firstChildOf(parent); step < stepsEndOf(parent) && at !== DECLINED; step += STEP_BYTES) {
    if (!load<bool>(item++)) {
      at = writeNull(at, step);
      continue;
    }
    if ((oneofs & oneofOf(step)) !== 0 || lacksRoom(at, 0)) return DECLINED;
    oneofs |= oneofOf(step);
    let bytes = widthOf(load<i32>(step, PHYSICAL));
    if (bytes === 0) {
      bytes = load<i32>(item);
      item += LENGTH_BYTES;
    }
    at = isPacked ? writeDatum(at, step, item, bytes) : writeField(at, step, item, bytes);
    item += <usize>bytes;
  }
  itemEnd = item;
  return at;
}

/** An Array is packed if its tag is not that of its element. */
function writeEntries(at: usize, step: usize, value: usize): usize {
  const count = load<i32>(value);
  const child = firstChildOf(step);
  const isPacked = count > 0 && tagOf(step) !== tagOf(child);
  const start = isPacked ? writeVarint(at, tagOf(step)) + 1 : at;
  itemEnd = value + LENGTH_BYTES;
  at = start;
  for (let entry = 0; entry < count && at !== DECLINED; entry++) {
    if (opOf(step) === Op.Array) {
      at = writeItems(at, step, itemEnd, isPacked);
    } else {
      const entryStart = writeVarint(at, tagOf(child)) + 1;
      at = endSized(entryStart, writeItems(entryStart, child, itemEnd));
    }
  }
  return isPacked ? endSized(start, at) : at;
}
