/** Casts by the formats' readers and writers, which know each type's usual spelling. They decline any other. */
import { newColumn, widthOf } from "../columns/column";
import { scratch } from "../columns/memory";
import { high, low, negate, setAccumulator } from "../expression/magnitude";
import { decline, has, rowCount } from "../expression/rows";
import { append, vectorOfColumn } from "../expression/transfer";
import {
  baseOf,
  cellAt,
  endAt,
  highAt,
  longAt,
  newText,
  newVector,
  setEnd,
  startAt,
  VectorType,
} from "../expression/vector";
import { childAt, physicalOfField } from "./field";
import { nearestToWide } from "./nearest-double";
import { readScalar } from "./scalar";
import { UNWRITTEN, writeFloating } from "./spell-numbers";

const MAX_TEXT_BYTES: usize = 48;
/** A sign, 17 digits, a point and an exponent. */
const MAX_FLOATING_BYTES: u64 = 24;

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

export function doublesToText(live: usize, doubles: usize, areFloats: bool): usize {
  const result = newText(live, <u64>rowCount * MAX_FLOATING_BYTES);
  let end = baseOf(result);
  for (let row = 0; row < rowCount; row++) {
    const written = has(live, row) ? writeFloating(end, load<f64>(cellAt(doubles, row)), areFloats) : end;
    if (written === UNWRITTEN) decline(live, row);
    else end = written;
    setEnd(result, row, end);
  }
  return result;
}

/** The double nearest to each decimal, as if it were read from its text. */
export function decimalsToDoubles(live: usize, decimals: usize, scale: i32): usize {
  const result = newVector(VectorType.Double, live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    setAccumulator(longAt(decimals, row), highAt(decimals, row));
    const isNegative = <i64>high < 0;
    if (isNegative) negate();
    const size = nearestToWide(low, high, -scale);
    if (size < 0) decline(live, row);
    store<f64>(cellAt(result, row), isNegative ? -size : size);
  }
  return result;
}
