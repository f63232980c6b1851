/** Protobuf's messages into the rows of the open table. A program's root has two children: a Literal prefix, and the message. */
import { addDebeziumChange, Part } from "../avro/records";
import { firstChildOf, Op, opOf, sizeOf } from "../avro/steps";
import { childAt, childCountOf } from "../formats/field";
import { beginFixed, beginVarying, discardRow, setTableRows, tableRows } from "../formats/table";
import { byteAt, DECLINED, sameBytes } from "../formats/text";
import { storeFixed } from "./scalars";
import { STEP_BYTES, stepOfSlot } from "./steps";
import { endOf, scan, spanOf, startOf } from "./syntax";
import { appendBytes, appendOther, IS_NULL, resolve, resolved } from "./values";

/** Returns whether it could. */
export function decodeProtobuf(root: usize, program: usize, at: usize, end: usize): bool {
  const start = afterPrefix(program, at, end);
  if (start === DECLINED) return false;
  const row = tableRows();
  const isRead = readRow(firstChildOf(program) + STEP_BYTES, root, row, spanOf(start, end));
  if (isRead) setTableRows(row + 1);
  else discardRow(root, row);
  return isRead;
}

/** The same for Debezium's envelope. */
export function decodeDebeziumProtobuf(root: usize, program: usize, at: usize, end: usize, takesUpserts: bool): bool {
  const start = afterPrefix(program, at, end);
  const envelope = firstChildOf(program) + STEP_BYTES;
  const span = spanOf(start, end);
  const stamp = start === DECLINED || opOf(envelope) !== Op.Record ? 0 : scan(envelope, span);
  if (stamp === 0) return false;
  const text = resolve(stepOfSlot(envelope, Part.Operation), stamp, span);
  if (text <= IS_NULL || opOf(text) !== Op.String || endOf(resolved) - startOf(resolved) !== 1) return false;
  const operation = byteAt(startOf(resolved));
  const row = tableRows();
  const before = resolve(stepOfSlot(envelope, Part.Before), stamp, span);
  const hasBefore = before !== IS_NULL;
  let isRead = !hasBefore || (before !== DECLINED && readRow(before, root, row, resolved));
  const after = resolve(stepOfSlot(envelope, Part.After), stamp, span);
  isRead =
    isRead && (after === IS_NULL || (after !== DECLINED && readRow(after, root, row + <i32>hasBefore, resolved)));
  if (isRead && addDebeziumChange(root, operation, hasBefore, after !== IS_NULL, takesUpserts)) return true;
  discardRow(root, row + 1);
  discardRow(root, row);
  return false;
}

// @inline
function afterPrefix(program: usize, at: usize, end: usize): usize {
  const prefix = firstChildOf(program);
  const bytes = <usize>sizeOf(prefix);
  return bytes <= end - at && sameBytes(firstChildOf(prefix), at, bytes) ? at + bytes : DECLINED;
}

/** A cell that is left alone is NULL. */
function readRow(message: usize, root: usize, row: i32, span: u64): bool {
  const stamp = opOf(message) === Op.Record ? scan(message, span) : 0;
  if (stamp === 0) return false;
  for (let slot = 0, slots = childCountOf(root); slot < slots; slot++) {
    const step = resolve(stepOfSlot(message, slot), stamp, span);
    if (step === DECLINED) return false;
    if (step === IS_NULL) continue;
    const column = childAt(root, slot);
    if (opOf(step) < Op.String) {
      if (!storeFixed(step, column, resolved, beginFixed(column, row))) return false;
    } else {
      beginVarying(column, row);
      const isRead =
        opOf(step) <= Op.Bytes ? appendBytes(step, column, resolved) : appendOther(step, column, column, resolved);
      if (!isRead) return false;
    }
  }
  return true;
}
