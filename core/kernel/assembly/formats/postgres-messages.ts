/**
 * Frames rows as messages of Postgres's protocol. All its numbers are big-endian.
 *
 *   message:  tag:u8 | bytes, less the tag:i32 | body
 *   tuple:    fields:i16 | for each, bytes:i32 (-1: NULL) and the value
 */
import {
  copyWithSlack,
  intAt,
  isValid,
  newColumn,
  offsetsOf,
  Physical,
  setIntAt,
  validityOf,
  valuesOf,
} from "../columns/column";
import { scratch } from "../columns/memory";

const LENGTH: usize = 1;
const BODY: usize = 5;
const FIELD_COUNT_BYTES: usize = 2;
const FIELD_LENGTH_BYTES: usize = 4;

/** A column of messages. `columns` lists columns of bytes. A body is a tuple of a row's values, or else they alone. */
export function framePostgresRows(tag: u8, columns: usize, count: i32, rows: i32, isTuple: bool): usize {
  let bytes = <u64>rows * (BODY + FIELD_COUNT_BYTES + <usize>count * FIELD_LENGTH_BYTES);
  for (let index = 0; index < count; index++) bytes += intAt(offsetsOf(<usize>intAt(columns, index)), rows);
  const offsets = scratch((<usize>(rows + 1)) << 2);
  const messages = scratch(<usize>min<u64>(bytes, u32.MAX_VALUE));
  let end = messages;
  setIntAt(offsets, 0, 0);
  for (let row = 0; row < rows; row++) {
    const message = end;
    store<u8>(message, tag);
    store<u16>(message, bswap<u16>(<u16>count), BODY);
    end += isTuple ? BODY + FIELD_COUNT_BYTES : BODY;
    for (let index = 0; index < count; index++) end = appendField(end, <usize>intAt(columns, index), row, isTuple);
    store<u32>(message, bswap<u32>(<u32>(end - message - LENGTH)), LENGTH);
    setIntAt(offsets, row + 1, <i32>(end - messages));
  }
  return newColumn(Physical.Bytes, 0, messages, offsets);
}

// @inline
function appendField(target: usize, column: usize, row: i32, hasLength: bool): usize {
  if (!isValid(validityOf(column), row)) {
    store<i32>(target, -1);
    return target + FIELD_LENGTH_BYTES;
  }
  const offset = intAt(offsetsOf(column), row);
  const length = intAt(offsetsOf(column), row + 1) - offset;
  if (hasLength) {
    store<i32>(target, bswap<i32>(length));
    target += FIELD_LENGTH_BYTES;
  }
  copyWithSlack(target, valuesOf(column) + <usize>offset, length);
  return target + <usize>length;
}
