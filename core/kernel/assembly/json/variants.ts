/** Takes VARIANTs apart. They are spelled as in `core/types/variant.ts`, so nothing is checked and there are no spaces. */
import { setNull } from "../columns/column";
import { commonPrefix, findByte } from "../expression/bytes";
import { newPieces, reserve } from "../expression/pieces";
import { decline, has, keepRows, rowCount } from "../expression/rows";
import { vectorOfColumn } from "../expression/transfer";
import { endAt, longAt, newVector, setSpan, startAt, VectorType, validRowsOf } from "../expression/vector";
import { childAt } from "../formats/field";
import { readCell } from "../formats/json";
import { copyUnescaped } from "../formats/json-syntax";
import { closeTable, discardRow, openTable, setTableRows } from "../formats/table";
import { byteAt, CASE_BIT, Char, matches } from "../formats/text";

/** From the opening quote to beyond the closing one. */
// @inline
function passString(at: usize, end: usize): usize {
  for (at++; at < end; ) {
    const block = v128.load(at);
    const marks = i8x16.bitmask(v128.or(matches(block, Char.Quote), matches(block, Char.Backslash)));
    at += marks === 0 ? 16 : ctz(marks);
    if (marks === 0) continue;
    if (byteAt(at) === Char.Quote) return at + 1;
    at += 2;
  }
  return end;
}

/** The comma after an element or a member's value, or else `end`, where the closing bracket is. */
function passValue(at: usize, end: usize): usize {
  let depth = 0;
  while (at < end) {
    const byte = byteAt(at);
    if (byte === Char.Comma && depth === 0) return at;
    depth += <i32>((byte | CASE_BIT) === Char.OpenBrace) - <i32>((byte | CASE_BIT) === Char.CloseBrace);
    at = byte === Char.Quote ? passString(at, end) : at + 1;
  }
  return end;
}

/** Whether the inside of a string spells the key. */
// @inline
function spells(name: usize, nameEnd: usize, key: usize, keyBytes: usize): bool {
  if (nameEnd - name < keyBytes) return false;
  if (findByte(name, nameEnd, <u8>Char.Backslash) < nameEnd) {
    const plain = reserve(nameEnd - name);
    nameEnd = copyUnescaped(plain, name, nameEnd);
    name = plain;
  }
  return nameEnd - name === keyBytes && commonPrefix(name, key, keyBytes) === keyBytes;
}

/** NULL where the value is no object, or lacks the key. */
export function membersOfVariants(live: usize, variants: usize, keys: usize): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(variants, row);
    const end = endAt(variants, row) - 1;
    const key = startAt(keys, row);
    let isFound = false;
    for (let at = byteAt(start) === Char.OpenBrace ? start + 1 : end; at < end && !isFound; ) {
      const colon = passString(at, end);
      const valueEnd = passValue(colon + 1, end);
      isFound = spells(at + 1, colon - 1, key, endAt(keys, row) - key);
      if (isFound) setSpan(result, row, colon + 1, valueEnd);
      at = valueEnd + 1;
    }
    if (!isFound) setNull(live, row);
  }
  return result;
}

/** Indices count from 1. NULL where the value is no array, or lacks the index. */
export function elementsOfVariants(live: usize, variants: usize, indices: usize): usize {
  const result = newVector(VectorType.Text, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(variants, row);
    const end = endAt(variants, row) - 1;
    const index = longAt(indices, row);
    let at = byteAt(start) === Char.OpenBracket && index > 0 ? start + 1 : end;
    for (let passed: i64 = 1; passed < index && at < end; passed++) at = passValue(at, end) + 1;
    if (at < end) setSpan(result, row, at, passValue(at, end));
    else setNull(live, row);
  }
  return result;
}

/** Reads each value as the JSON format reads a column. `root` is a ROW as in `formats/field.ts`, with that one child. */
export function readVariants(live: usize, variants: usize, root: usize, vectorType: i32): usize {
  openTable(root, rowCount, false);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    // The scanners stop at a zero, so one stands in for the byte after the value.
    const end = endAt(variants, row);
    const after = load<u8>(end);
    store<u8>(end, 0);
    const isRead = readCell(childAt(root, 0), row, startAt(variants, row)) === end;
    store<u8>(end, after);
    if (isRead) continue;
    discardRow(root, row);
    decline(live, row);
  }
  setTableRows(rowCount);
  const result = vectorOfColumn(closeTable(root), vectorType);
  keepRows(live, validRowsOf(result));
  return result;
}
