/** A message that is one bare value into the open table. */
import { copyWithSlack, widthOf } from "../columns/column";
import { childAt, childCountOf, Kind, kindOf, physicalOfField } from "./field";
import { beginFixed, beginVarying, claim, discardRow, setTableRows, tableRows } from "./table";
import { byteAt, isUtf8 } from "./text";

/** Returns whether it could read it. */
export function decodeRaw(root: usize, at: usize, end: usize, isBigEndian: bool): bool {
  const row = tableRows();
  const isRead = childCountOf(root) === 1 && readValue(childAt(root, 0), row, at, end - at, isBigEndian);
  if (isRead) setTableRows(row + 1);
  else discardRow(root, row);
  return isRead;
}

// @inline
function readValue(column: usize, row: i32, at: usize, bytes: usize, isBigEndian: bool): bool {
  const width = <usize>widthOf(physicalOfField(column));
  if (width === 0) {
    beginVarying(column, row);
    const text = claim(column, bytes);
    copyWithSlack(text, at, bytes);
    return kindOf(column) !== Kind.String || isUtf8(text, bytes);
  }
  if (bytes !== width) return false;
  const target = beginFixed(column, row);
  for (let byte: usize = 0; byte < width; byte++) {
    store<u8>(target + byte, byteAt(at + (isBigEndian ? width - 1 - byte : byte)));
  }
  return kindOf(column) !== Kind.Boolean || byteAt(at) <= 1;
}
