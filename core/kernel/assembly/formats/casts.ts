/** Casts from text, by the decoders' readers of each type's usual spelling. Any other spelling declines. */
import { newColumn, widthOf } from "../columns/column";
import { scratch } from "../columns/memory";
import { decline, has, rowCount } from "../expression/rows";
import { append, vectorOfColumn } from "../expression/transfer";
import { endAt, startAt } from "../expression/vector";
import { childAt, physicalOfField } from "./field";
import { readScalar } from "./scalar";

const MAX_TEXT_BYTES: usize = 48;

/** `fields` is a ROW as in `field.ts`, whose one child has the type to read. */
export function parseTexts(live: usize, text: usize, fields: usize, vectorType: i32): usize {
  const field = childAt(fields, 0);
  const width = <usize>widthOf(physicalOfField(field));
  const values = scratch(<usize>rowCount * width);
  // A reader knows no length, so each string is copied to where a zero can end it.
  const copy = scratch(MAX_TEXT_BYTES);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(text, row);
    const length = endAt(text, row) - start;
    const end = append(copy, start, start + min(length, MAX_TEXT_BYTES));
    v128.store(end, i64x2.splat(0));
    if (readScalar(field, copy, values + <usize>row * width) !== copy + length) decline(live, row);
  }
  return vectorOfColumn(newColumn(physicalOfField(field), live, values, 0), vectorType);
}
