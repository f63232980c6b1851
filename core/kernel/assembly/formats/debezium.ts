/** Debezium's envelopes into the weighted rows of the open table. */
import { addDebeziumChange, Part } from "./changes";
import { childAt } from "./field";
import { memberCount, nextRecord, readObject } from "./json";
import { CLOSED, enterMember, member, trailOf, UNREAD } from "./json-members";
import { skipSpace, skipValue } from "./json-syntax";
import { isNull } from "./json-values";
import { discardRow, tableRows } from "./table";
import { byteAt, Char, DECLINED } from "./text";

/** Of the envelope read last. */
let operation = 0;
let hasBefore = false;
let hasAfter = false;

/**
 * Like `decodeJson`, and sets a Change for each row. `wrapper` is 0, or a ROW whose one child is the
 * envelope. A `before` with fewer than `leastBeforeMembers` is declined.
 */
export function decodeDebezium(
  root: usize,
  envelope: usize,
  wrapper: usize,
  leastBeforeMembers: i32,
  changes: usize,
  at: usize,
  maxRows: i32,
  isInArray: bool,
): usize {
  for (let row = tableRows(); row + 2 <= maxRows; row = tableRows()) {
    let end = nextRecord(at, isInArray);
    if (end !== DECLINED && wrapper !== 0) end = readWrapper(root, envelope, wrapper, leastBeforeMembers, row, end);
    else if (end !== DECLINED) end = readEnvelope(root, envelope, leastBeforeMembers, row, end);
    if (end === DECLINED || !addDebeziumChange(changes, operation, hasBefore, hasAfter, leastBeforeMembers === 0)) {
      discardRow(root, row + 1);
      discardRow(root, row);
      break;
    }
    at = end;
  }
  return at;
}

function readWrapper(
  root: usize,
  envelope: usize,
  wrapper: usize,
  leastBeforeMembers: i32,
  row: i32,
  at: usize,
): usize {
  const trail = trailOf(wrapper);
  let hasPayload = false;
  for (let index = 0; at !== DECLINED; index++) {
    at = enterMember(wrapper, trail, index, at);
    if (at === DECLINED || member === CLOSED) break;
    at = skipSpace(at);
    if (member === UNREAD) {
      at = skipValue(at);
    } else {
      at = hasPayload ? DECLINED : readEnvelope(root, envelope, leastBeforeMembers, row, at);
      hasPayload = true;
    }
  }
  return hasPayload ? at : DECLINED;
}

function readEnvelope(root: usize, envelope: usize, leastBeforeMembers: i32, row: i32, at: usize): usize {
  const trail = trailOf(envelope);
  const rowTrail = trailOf(root);
  let seen = 0;
  // The old row goes first, so an `after` that comes before `before` is put off.
  let putOff: usize = 0;
  operation = 0;
  hasBefore = hasAfter = false;
  for (let index = 0; at !== DECLINED; index++) {
    at = enterMember(envelope, trail, index, at);
    if (at === DECLINED || member === CLOSED) break;
    at = skipSpace(at);
    if (member === UNREAD) {
      at = skipValue(at);
      continue;
    }
    let part = Part.Before;
    while (member !== childAt(envelope, part)) part++;
    if ((seen & (1 << part)) !== 0) return DECLINED;
    seen |= 1 << part;
    if (isNull(at)) {
      at += 4;
    } else if (part === Part.Operation) {
      operation = byteAt(at + 1);
      at = byteAt(at) === Char.Quote && operation !== 0 && byteAt(at + 2) === Char.Quote ? at + 3 : DECLINED;
    } else if (part === Part.Before) {
      hasBefore = true;
      at = readObject(root, rowTrail, row, at);
      if (memberCount < leastBeforeMembers) return DECLINED;
    } else {
      hasAfter = true;
      if ((seen & (1 << Part.Before)) === 0) putOff = at;
      at = putOff === 0 ? readObject(root, rowTrail, row + <i32>hasBefore, at) : skipValue(at);
    }
  }
  if (at === DECLINED || putOff === 0) return at;
  return readObject(root, rowTrail, row + <i32>hasBefore, putOff) === DECLINED ? DECLINED : at;
}
