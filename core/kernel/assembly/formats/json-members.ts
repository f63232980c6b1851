/**
 * Stepping from one member of an object to the next. Records mostly repeat the one before, so each
 * ROW keeps a trail: for the n-th member, the text that last led to its value, such as `, "id": `.
 * One comparison then checks the punctuation and finds the field. The index of the names follows the steps.
 *
 *   step:  text:u32 (in the chunk) | bytes:u32 (0: none yet) | field:u32 | is declared:i32
 */
import { zeroedScratch } from "../columns/memory";
import { Flag, has, TRAIL } from "./field";
import { fieldNamed, fillIndex, indexBytes } from "./json-names";
import { copyUnescaped, mayHaveEscapes, skipColon, skipSpace, skipString } from "./json-syntax";
import { byteAt, Char, DECLINED, sameBytes } from "./text";

const TEXT: usize = 0;
const BYTES: usize = 4;
const FIELD: usize = 8;
const IS_DECLARED: usize = 12;
const STEP_BYTES = 16;
/** Later members share the last step. */
const STEPS = 256;
const TRAIL_BYTES: usize = STEPS * STEP_BYTES;
const MAX_ESCAPED_NAME_BYTES = 512;
const NAME_BUFFER = memory.data(MAX_ESCAPED_NAME_BYTES + 32);

export const UNREAD: usize = 0;
export const CLOSED: usize = 1;

/** What `enterMember` came to: a field, UNREAD or CLOSED. */
export let member: usize = UNREAD;

/** Whether the name that was learnt last is a column's, read or not. */
let isDeclared = false;

export function trailOf(row: usize): usize {
  if (load<usize>(row, TRAIL) === 0) startTrail(row);
  return load<usize>(row, TRAIL);
}

/** The ROW's field of this name, or 0. */
export function fieldSpelled(row: usize, name: usize, bytes: usize): usize {
  return fieldNamed(row, trailOf(row) + TRAIL_BYTES, name, bytes);
}

function startTrail(row: usize): void {
  const trail = zeroedScratch(TRAIL_BYTES + indexBytes(row));
  fillIndex(row, trail + TRAIL_BYTES);
  store<usize>(row, trail, TRAIL);
}

/** From an object's start, or the end of the value before, to the next value or beyond the closing brace. */
// @inline
export function enterMember(row: usize, trail: usize, index: i32, at: usize): usize {
  const step = stepOf(trail, index);
  const bytes = load<usize>(step, BYTES);
  if (bytes === 0 || !sameBytes(at, load<usize>(step, TEXT), bytes)) return learnStep(row, step, index === 0, at);
  member = load<usize>(step, FIELD);
  return at + bytes;
}

/** Whether the member that was just entered is a column, read or not. */
// @inline
export function enteredDeclared(trail: usize, index: i32): i32 {
  return load<i32>(stepOf(trail, index), IS_DECLARED);
}

// @inline
function stepOf(trail: usize, index: i32): usize {
  return trail + min(index, STEPS - 1) * STEP_BYTES;
}

function learnStep(row: usize, step: usize, isFirst: bool, start: usize): usize {
  let at = skipSpace(start);
  if (isFirst || byteAt(at) !== Char.CloseBrace) {
    if (byteAt(at) !== (isFirst ? Char.OpenBrace : Char.Comma)) return DECLINED;
    at = skipSpace(at + 1);
    if (!isFirst && byteAt(at) === Char.CloseBrace) return DECLINED;
  }
  member = CLOSED;
  at = byteAt(at) === Char.CloseBrace ? at + 1 : readName(row, at);
  if (at === DECLINED) return DECLINED;
  store<usize>(step, start, TEXT);
  store<usize>(step, at - start, BYTES);
  store<usize>(step, member, FIELD);
  store<i32>(step, <i32>isDeclared, IS_DECLARED);
  return at;
}

function readName(row: usize, quote: usize): usize {
  const end = byteAt(quote) === Char.Quote ? skipString(quote) : DECLINED;
  if (end === DECLINED) return DECLINED;
  let name = quote + 1;
  let bytes = end - name - 1;
  if (mayHaveEscapes(quote, end)) {
    if (bytes > <usize>MAX_ESCAPED_NAME_BYTES) return DECLINED;
    bytes = copyUnescaped(NAME_BUFFER, name, end - 1) - NAME_BUFFER;
    name = NAME_BUFFER;
  }
  const field = fieldSpelled(row, name, bytes);
  isDeclared = field !== 0;
  member = isDeclared && !has(field, Flag.Unread) ? field : UNREAD;
  return isDeclared || !has(row, Flag.Strict) ? skipColon(end) : DECLINED;
}
