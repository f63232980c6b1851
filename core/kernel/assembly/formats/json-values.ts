/** One JSON value into its column. Nested values take the encoding of `core/batch/value-codec.ts`. */
import { copyWithSlack } from "../columns/column";
import { readBase64Decimal, readEpoch } from "./debezium-values";
import { childAt, childCountOf, FIELD_BYTES, Flag, FOUND, has, IS_MET, Kind, kindOf } from "./field";
import { appendNull, beginItem, endItem, isRepeated, itemBytes, LENGTH_BYTES, MAX_MAP_ENTRIES } from "./items";
import { CLOSED, enterMember, member, trailOf, UNREAD } from "./json-members";
import { printValue, Style } from "./json-print";
import {
  copyUnescaped,
  isContainer,
  mayHaveEscapes,
  skipColon,
  skipSpace,
  skipString,
  skipValue,
  startsNumber,
} from "./json-syntax";
import { readScalar } from "./scalar";
import { claim, claimedAt, endClaim, usedBytes } from "./table";
import { byteAt, Char, DECLINED, WORD_NULL } from "./text";

/** In place of where a required member's item lies. */
const LACKING: usize = usize.MAX_VALUE;

// @inline
export function isNull(at: usize): bool {
  return load<u32>(at) === WORD_NULL;
}

// @inline
export function readFixed(field: usize, at: usize, target: usize): usize {
  if (byteAt(at) === Char.Quote) return readQuoted(field, at + 1, target);
  const kind = kindOf(field);
  if (kind <= Kind.Floating) return startsNumber(at) ? readScalar(field, at, target) : DECLINED;
  return readBare(field, at, target);
}

function readQuoted(field: usize, at: usize, target: usize): usize {
  const end = has(field, Flag.TakesQuoted) ? readScalar(field, at, target) : DECLINED;
  if (end !== DECLINED && byteAt(end) === Char.Quote) return end + 1;
  return has(field, Flag.TakesBase64) ? readBase64Decimal(field, at, target) : DECLINED;
}

/** A boolean or a time, which must also be a whole JSON value. */
function readBare(field: usize, at: usize, target: usize): usize {
  let end = DECLINED;
  if (kindOf(field) === Kind.Boolean) end = readScalar(field, at, target);
  else if (has(field, Flag.TakesEpoch)) end = readEpoch(field, at, target);
  return end === skipValue(at) ? end : DECLINED;
}

/** Appends the value of `field`, which is `column` or lies inside it. */
// @inline
export function appendVarying(column: usize, field: usize, at: usize): usize {
  return isString(field, at) ? appendString(column, at) : appendOther(column, field, at);
}

// @inline
function isString(field: usize, at: usize): bool {
  return kindOf(field) === Kind.String && byteAt(at) === Char.Quote;
}

// @inline
function appendString(column: usize, at: usize): usize {
  const end = skipString(at);
  if (end === DECLINED) return DECLINED;
  const target = claim(column, end - at - 2);
  if (mayHaveEscapes(at, end)) endClaim(column, copyUnescaped(target, at + 1, end - 1));
  else copyWithSlack(target, at + 1, end - at - 2);
  return end;
}

function appendOther(column: usize, field: usize, at: usize): usize {
  if (kindOf(field) === Kind.Row) return appendRow(column, field, at);
  if (kindOf(field) === Kind.Array) return appendArray(column, childAt(field, 0), at);
  if (kindOf(field) === Kind.Map) return appendMap(column, field, at);
  if (kindOf(field) === Kind.Variant) return appendPrinted(column, at, Style.Variant);
  if (kindOf(field) !== Kind.String) return DECLINED;
  if (isContainer(at)) return appendPrinted(column, at, has(field, Flag.OfVariant) ? Style.Variant : Style.Text);
  const end = skipValue(at);
  if (end !== DECLINED) copyWithSlack(claim(column, end - at), at, end - at);
  return end;
}

function appendPrinted(column: usize, at: usize, style: Style): usize {
  const end = skipValue(at);
  const printed = end === DECLINED ? DECLINED : printValue(claim(column, end - at), at, style);
  if (printed === DECLINED) return DECLINED;
  endClaim(column, printed);
  return end;
}

function appendItem(column: usize, field: usize, at: usize): usize {
  return writeItem(column, field, at);
}

// @inline
function writeItem(column: usize, field: usize, at: usize): usize {
  if (isNull(at)) {
    appendNull(column);
    return has(field, Flag.NotNull) ? DECLINED : at + 4;
  }
  const target = beginItem(column, field);
  if (kindOf(field) < Kind.String) return readFixed(field, at, target);
  const start = usedBytes(column);
  const end = isString(field, at) ? appendString(column, at) : appendOther(column, field, at);
  endItem(column, start);
  return end;
}

function appendArray(column: usize, element: usize, at: usize): usize {
  if (byteAt(at) !== Char.OpenBracket) return DECLINED;
  const start = usedBytes(column);
  claim(column, LENGTH_BYTES);
  let count = 0;
  for (at = skipSpace(at + 1); byteAt(at) !== Char.CloseBracket; at = skipSpace(at)) {
    if (count++ > 0) {
      if (byteAt(at) !== Char.Comma) return DECLINED;
      at = skipSpace(at + 1);
    }
    at = appendItem(column, element, at);
    if (at === DECLINED) return DECLINED;
  }
  store<i32>(claimedAt(column, start), count);
  return at + 1;
}

function appendMap(column: usize, map: usize, at: usize): usize {
  if (byteAt(at) !== Char.OpenBrace) return DECLINED;
  const start = usedBytes(column);
  claim(column, LENGTH_BYTES);
  let count = 0;
  for (at = skipSpace(at + 1); byteAt(at) !== Char.CloseBrace; at = skipSpace(at)) {
    if (count++ > 0) {
      if (byteAt(at) !== Char.Comma || count > MAX_MAP_ENTRIES) return DECLINED;
      at = skipSpace(at + 1);
    }
    const key = usedBytes(column);
    at = byteAt(at) === Char.Quote ? appendItem(column, childAt(map, 0), at) : DECLINED;
    if (at === DECLINED || isRepeated(column, map, start, key)) return DECLINED;
    at = skipColon(at);
    if (at !== DECLINED) at = appendItem(column, childAt(map, 1), at);
    if (at === DECLINED) return DECLINED;
  }
  store<i32>(claimedAt(column, start), count);
  return at + 1;
}

/** Items are written as their members come. That is nearly always the ROW's own order; if not, they are sorted after. */
function appendRow(column: usize, row: usize, at: usize): usize {
  const start = usedBytes(column);
  const trail = trailOf(row);
  const fieldsEnd = childAt(row, childCountOf(row));
  let next = childAt(row, 0);
  let isInOrder = true;
  for (let index = 0; ; index++) {
    at = enterMember(row, trail, index, at);
    if (at === DECLINED) return DECLINED;
    const field = member;
    if (field !== UNREAD) {
      for (const until = field === CLOSED ? fieldsEnd : field; next < until; next += FIELD_BYTES) {
        const isLacking = has(next, Flag.Required);
        store<usize>(next, isLacking ? LACKING : usedBytes(column), FOUND);
        appendNull(column);
        store<bool>(next, false, IS_MET);
        if (isLacking) isInOrder = false;
      }
      if (field === CLOSED) break;
      if (field === next) next += FIELD_BYTES;
      else if (load<bool>(field, IS_MET)) return DECLINED;
      else isInOrder = false;
      store<bool>(field, true, IS_MET);
      store<usize>(field, usedBytes(column), FOUND);
    }
    at = skipSpace(at);
    at = field === UNREAD ? skipValue(at) : writeItem(column, field, at);
    if (at === DECLINED) return DECLINED;
  }
  return isInOrder || sortItems(column, row, start) ? at : DECLINED;
}

/** False if a required member never came. */
function sortItems(column: usize, row: usize, start: usize): bool {
  const unsortedEnd = usedBytes(column);
  for (let i = 0; i < childCountOf(row); i++) {
    const found = load<usize>(childAt(row, i), FOUND);
    if (found === LACKING) return false;
    const bytes = itemBytes(childAt(row, i), claimedAt(column, found));
    const target = claim(column, bytes);
    copyWithSlack(target, claimedAt(column, found), bytes);
  }
  const bytes = usedBytes(column) - unsortedEnd;
  memory.copy(claimedAt(column, start), claimedAt(column, unsortedEnd), bytes);
  endClaim(column, claimedAt(column, start + bytes));
  return true;
}
