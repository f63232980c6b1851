/** Avro's records into the rows of the open table. */
import { addChange, addUpdate, Change } from "../formats/changes";
import { childAt } from "../formats/field";
import { beginFixed, beginVarying, discardRow, setTableRows, tableRows } from "../formats/table";
import { byteAt, Char, DECLINED } from "../formats/text";
import { readFixed } from "./scalars";
import {
  childOf,
  childrenEndOf,
  firstChildOf,
  NONE,
  nullTagOf,
  Op,
  opOf,
  STEP_BYTES,
  slotOf,
  valueTagOf,
} from "./steps";
import {
  enterBytes,
  isAmiss,
  isScalar,
  long,
  passedNull,
  readLong,
  setInputEnd,
  skipScalar,
  skipValue,
} from "./syntax";
import { appendBytes, appendOther } from "./values";

/** The fields of Debezium's envelope, as `core/formats/confluent/envelopes.ts` has them. */
export const enum Part {
  Before,
  After,
  Operation,
}

/** Reads up to `count` records, until one is declined, and returns where the last good one ends. */
export function decodeAvro(root: usize, program: usize, at: usize, end: usize, count: i32): usize {
  setInputEnd(end);
  let row = tableRows();
  for (const rowsEnd = row + count; row < rowsEnd; row++) {
    const start = enterValue(program, Op.Record, at);
    const next = start === DECLINED ? DECLINED : readRow(program, root, row, start);
    if (next === DECLINED) {
      discardRow(root, row);
      break;
    }
    at = next;
  }
  setTableRows(row);
  return at;
}

/** Reads a message that is one record, and returns whether it could. */
export function decodeAvroMessage(root: usize, program: usize, at: usize, end: usize): bool {
  const row = tableRows();
  if (decodeAvro(root, program, at, end, 1) === end && tableRows() > row) return true;
  discardRow(root, row);
  setTableRows(row);
  return false;
}

/** The same for Debezium's envelope, whose steps come to the old row first. */
export function decodeDebeziumAvro(root: usize, program: usize, start: usize, end: usize, takesUpserts: bool): bool {
  setInputEnd(end);
  const row = tableRows();
  let operation = 0;
  let hasBefore = false;
  let hasAfter = false;
  start = enterValue(program, Op.Record, start);
  let at = start;
  for (let step = firstChildOf(program); step < childrenEndOf(program) && !isAmiss(at); step += STEP_BYTES) {
    const part = slotOf(step);
    if (opOf(step) === Op.Rewind) {
      at = start;
    } else if (part === NONE || opOf(step) === Op.Null) {
      at = skipValue(step, at, 0);
    } else if (part === Part.Operation) {
      at = enterValue(step, Op.String, at);
      if (at !== DECLINED) at = enterBytes(step, at);
      operation = long === 1 ? byteAt(at) : 0;
      if (at !== DECLINED) at += <usize>long;
    } else if (byteAt(at) === nullTagOf(step)) {
      at++;
    } else {
      at = enterValue(step, Op.Record, at);
      if (at !== DECLINED) at = readRow(step, root, row + <i32>hasBefore, at);
      if (part === Part.Before) hasBefore = true;
      else hasAfter = true;
    }
  }
  if (at === end && addDebeziumChange(root, operation, hasBefore, hasAfter, takesUpserts)) return true;
  discardRow(root, row + 1);
  discardRow(root, row);
  return false;
}

/** Adds the rows of an envelope, unless its operation contradicts them. */
export function addDebeziumChange(
  root: usize,
  operation: i32,
  hasBefore: bool,
  hasAfter: bool,
  takesUpserts: bool,
): bool {
  const isInsert = operation === Char.C || operation === Char.R || (operation === Char.U && takesUpserts);
  if (hasBefore && hasAfter && operation === Char.U) addUpdate(root);
  else if (hasAfter && !hasBefore && isInsert) addChange(Change.Insert);
  else if (hasBefore && !hasAfter && operation === Char.D) addChange(Change.Delete);
  else return false;
  return true;
}

/** Passes the tag of a value that must not be null, and whose step must have this op. */
// @inline
function enterValue(step: usize, op: i32, at: usize): usize {
  if (opOf(step) !== op) return DECLINED;
  if (valueTagOf(step) === NONE) return at;
  return byteAt(at) === valueTagOf(step) && !isAmiss(at + 1) ? at + 1 : DECLINED;
}

function readRow(record: usize, root: usize, row: i32, at: usize): usize {
  for (let step = firstChildOf(record), end = childrenEndOf(record); step < end; step += STEP_BYTES) {
    if (slotOf(step) !== NONE) at = readCell(step, childAt(root, slotOf(step)), row, at);
    else at = isScalar(step) ? skipScalar(step, at) : skipValue(step, at, 0);
    if (isAmiss(at)) return DECLINED;
  }
  return at;
}

/** A cell that is left alone is NULL. */
// @inline
function readCell(step: usize, column: usize, row: i32, at: usize): usize {
  if (valueTagOf(step) !== NONE) {
    if (byteAt(at++) !== valueTagOf(step)) return passedNull(step, at);
  } else if (opOf(step) === Op.Union) {
    at = readLong(at);
    step = childOf(step, long);
    if (isAmiss(at) || step === 0) return DECLINED;
  }
  if (opOf(step) < Op.String) return readFixed(step, column, at, beginFixed(column, row));
  if (opOf(step) >= Op.Null) return opOf(step) === Op.Null ? at : DECLINED;
  beginVarying(column, row);
  return opOf(step) <= Op.Bytes ? appendBytes(step, column, at) : appendOther(step, column, column, at);
}
