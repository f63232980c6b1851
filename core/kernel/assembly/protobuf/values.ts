/** One Protobuf value of varying length into its column. Nested values take the encoding of `core/batch/value-codec.ts`. */
import { firstChildOf, Op, opOf, sizeOf, stepCountOf } from "../avro/steps";
import { copyWithSlack } from "../columns/column";
import { childAt, childCountOf } from "../formats/field";
import { appendNull, beginItem, endItem, isRepeated, LENGTH_BYTES, MAX_MAP_ENTRIES } from "../formats/items";
import { claim, claimedAt, usedBytes } from "../formats/table";
import { DECLINED, isUtf8 } from "../formats/text";
import { storeFixed } from "./scalars";
import {
  Absence,
  absenceOf,
  DATUM,
  Encoding,
  encodingOf,
  PRESET,
  STAMP,
  STEP_BYTES,
  stepOfSlot,
  stepsEndOf,
  tagOf,
  Wire,
} from "./steps";
import { datum, endOf, isRepeatedStep, readDatum, readField, scan, startOf, tag } from "./syntax";

/** In place of the step that reads a value. */
export const IS_NULL: usize = 1;

/** The datum for the step that `resolve` gave last. */
export let resolved: u64 = 0;

/** The step that reads a member's value, IS_NULL or DECLINED. `stamp` is from the scan of `message`, the span around it. */
// @inline
export function resolve(step: usize, stamp: u64, message: u64): usize {
  if (load<u64>(step, STAMP) !== stamp) return resolveAbsent(step, message);
  resolved = load<u64>(step, DATUM);
  return opOf(step) < Op.Null ? step : unwrap(step);
}

function resolveAbsent(step: usize, message: u64): usize {
  if (encodingOf(step) === Encoding.Oneof) return resolveOneof(step, message);
  if (absenceOf(step) !== Absence.Preset) return absenceOf(step) === Absence.Null ? IS_NULL : DECLINED;
  resolved = load<u64>(step, PRESET);
  return opOf(step) < Op.Null ? step : unwrap(step);
}

/** A Union is a message that only wraps a value. One that holds anything else is declined. */
function unwrap(wrapper: usize): usize {
  if (opOf(wrapper) !== Op.Union) return DECLINED;
  const step = stepOfSlot(wrapper, 0);
  if (isRepeatedStep(step)) return step;
  const end = endOf(resolved);
  if (startOf(resolved) === end) return resolveAbsent(step, resolved);
  if (readField(startOf(resolved), end) !== end || tag !== tagOf(step)) return DECLINED;
  resolved = datum;
  return opOf(step) < Op.Null ? step : unwrap(step);
}

/** Its members lie among those of the message around it. */
function resolveOneof(step: usize, message: u64): usize {
  const stamp = opOf(step) === Op.Record ? scan(step, message) : 0;
  if (stamp === 0) return DECLINED;
  resolved = message;
  for (let member = firstChildOf(step); member < stepsEndOf(step); member += STEP_BYTES) {
    if (load<u64>(member, STAMP) === stamp) return step;
  }
  return absenceOf(step) === Absence.Null ? IS_NULL : DECLINED;
}

// @inline
export function appendBytes(step: usize, column: usize, span: u64): bool {
  const bytes = endOf(span) - startOf(span);
  const target = claim(column, bytes);
  copyWithSlack(target, startOf(span), bytes);
  return opOf(step) === Op.Bytes || isUtf8(target, bytes);
}

/** Appends the value of `field`, which is `column` or lies inside it. */
export function appendOther(step: usize, column: usize, field: usize, value: u64): bool {
  if (opOf(step) === Op.Record) return appendMembers(step, column, field, value);
  if (opOf(step) !== Op.Enum) return appendEntries(step, column, field, value);
  // Most enums count from 0.
  const guess = value < <u64>stepCountOf(step) ? firstChildOf(step) + <usize>value * STEP_BYTES : firstChildOf(step);
  let symbol = load<i32>(guess, PRESET) === <i32>value ? guess : firstChildOf(step);
  while (symbol < stepsEndOf(step) && load<i32>(symbol, PRESET) !== <i32>value) symbol += STEP_BYTES;
  if (symbol === stepsEndOf(step)) return false;
  copyWithSlack(claim(column, sizeOf(symbol)), firstChildOf(symbol), sizeOf(symbol));
  return true;
}

/** `step` is what `resolve` gave. */
// @inline
function appendItem(step: usize, column: usize, field: usize): bool {
  if (step === DECLINED) return false;
  if (step === IS_NULL) {
    appendNull(column);
    return true;
  }
  const target = beginItem(column, field);
  if (opOf(step) < Op.String) return storeFixed(step, field, resolved, target);
  const start = usedBytes(column);
  const isRead =
    opOf(step) <= Op.Bytes ? appendBytes(step, column, resolved) : appendOther(step, column, field, resolved);
  endItem(column, start);
  return isRead;
}

/** Of a ROW, or the key and the value of a MAP's entry. */
// @inline
function appendMembers(message: usize, column: usize, row: usize, span: u64): bool {
  const stamp = scan(message, span);
  if (stamp === 0) return false;
  for (let slot = 0; slot < childCountOf(row); slot++) {
    if (!appendItem(resolve(stepOfSlot(message, slot), stamp, span), column, childAt(row, slot))) return false;
  }
  return true;
}

/** The span may hold other fields too. Numbers may come one by one, or packed. */
function appendEntries(step: usize, column: usize, field: usize, span: u64): bool {
  const item = firstChildOf(step);
  const start = usedBytes(column);
  claim(column, LENGTH_BYTES);
  let count = 0;
  for (let at = startOf(span), end = endOf(span); at < end; ) {
    at = readField(at, end);
    if (at === DECLINED) return false;
    if (tag >> 3 !== tagOf(item) >> 3) continue;
    if (tag !== tagOf(item)) {
      if ((tag & 7) !== Wire.Sized) return false;
      for (let next = startOf(datum); next < at; count++) {
        next = readDatum(tagOf(item) & 7, next, at);
        if (next === DECLINED || !appendElement(item, column, field)) return false;
      }
      continue;
    }
    const entry = usedBytes(column);
    count++;
    if (opOf(step) === Op.Array) {
      if (!appendElement(item, column, field)) return false;
    } else if (
      count > MAX_MAP_ENTRIES ||
      !appendMembers(item, column, field, datum) ||
      isRepeated(column, field, start, entry)
    ) {
      return false;
    }
  }
  store<i32>(claimedAt(column, start), count);
  return true;
}

// @inline
function appendElement(item: usize, column: usize, array: usize): bool {
  resolved = datum;
  return appendItem(opOf(item) < Op.Null ? item : unwrap(item), column, childAt(array, 0));
}
