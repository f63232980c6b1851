/** One Avro value of varying length into its column. Nested values take the encoding of `core/batch/value-codec.ts`. */
import { copyWithSlack } from "../columns/column";
import { childAt } from "../formats/field";
import { appendNull, beginItem, endItem, isRepeated, LENGTH_BYTES, MAX_MAP_ENTRIES } from "../formats/items";
import { claim, claimedAt, usedBytes } from "../formats/table";
import { byteAt, DECLINED, isUtf8 } from "../formats/text";
import { readFixed } from "./scalars";
import { childOf, childrenEndOf, firstChildOf, NONE, Op, opOf, STEP_BYTES, sizeOf, slotOf, valueTagOf } from "./steps";
import { enterBlock, enterBytes, isAmiss, long, passedNull, readLong, skipValue } from "./syntax";

// @inline
export function appendBytes(step: usize, column: usize, at: usize): usize {
  at = enterBytes(step, at);
  if (at === DECLINED) return DECLINED;
  const bytes = <usize>long;
  const target = claim(column, bytes);
  copyWithSlack(target, at, bytes);
  return opOf(step) === Op.Bytes || isUtf8(target, bytes) ? at + bytes : DECLINED;
}

/** Appends the value of `field`, which is `column` or lies inside it. */
export function appendOther(step: usize, column: usize, field: usize, at: usize): usize {
  const op = opOf(step);
  if (op === Op.Record) return appendRecord(step, column, field, at);
  if (op === Op.Array || op === Op.Map) return appendEntries(step, column, field, at);
  at = readLong(at);
  const symbol = childOf(step, long);
  if (symbol === 0) return DECLINED;
  copyWithSlack(claim(column, sizeOf(symbol)), firstChildOf(symbol), sizeOf(symbol));
  return at;
}

function appendItem(step: usize, column: usize, field: usize, at: usize): usize {
  if (valueTagOf(step) !== NONE && byteAt(at++) !== valueTagOf(step)) {
    appendNull(column);
    return passedNull(step, at);
  }
  const op = opOf(step);
  if (op === Op.Null) {
    appendNull(column);
    return at;
  }
  if (op === Op.Union) {
    at = readLong(at);
    const branch = childOf(step, long);
    return isAmiss(at) || branch === 0 ? DECLINED : appendItem(branch, column, field, at);
  }
  if (op === Op.Decline) return DECLINED;
  const target = beginItem(column, field);
  if (op < Op.String) return readFixed(step, field, at, target);
  const start = usedBytes(column);
  at = op <= Op.Bytes ? appendBytes(step, column, at) : appendOther(step, column, field, at);
  endItem(column, start);
  return at;
}

/** The steps read the members in the ROW's order, and go back to the record's start as often as that takes. */
function appendRecord(record: usize, column: usize, row: usize, start: usize): usize {
  let at = start;
  for (let step = firstChildOf(record), end = childrenEndOf(record); step < end; step += STEP_BYTES) {
    if (opOf(step) === Op.Rewind) at = start;
    else if (slotOf(step) === NONE) at = skipValue(step, at, 0);
    else at = appendItem(step, column, childAt(row, slotOf(step)), at);
    if (isAmiss(at)) return DECLINED;
  }
  return at;
}

/** Of an array, or of a map, whose first child is the key. */
function appendEntries(step: usize, column: usize, field: usize, at: usize): usize {
  const isMap = opOf(step) === Op.Map;
  const start = usedBytes(column);
  claim(column, LENGTH_BYTES);
  let count = 0;
  for (at = enterBlock(at); at !== DECLINED && long > 0; at = enterBlock(at)) {
    for (let left = long; left > 0; left--, count++) {
      const entry = usedBytes(column);
      let end = appendItem(firstChildOf(step), column, childAt(field, 0), at);
      if (isAmiss(end) || end === at) return DECLINED;
      if (isMap) {
        if (count === MAX_MAP_ENTRIES || isRepeated(column, field, start, entry)) return DECLINED;
        end = appendItem(firstChildOf(step) + STEP_BYTES, column, childAt(field, 1), end);
        if (isAmiss(end)) return DECLINED;
      }
      at = end;
    }
  }
  store<i32>(claimedAt(column, start), count);
  return at;
}
