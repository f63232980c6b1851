/** Encodes ROWs, ARRAYs and MAPs from a column for each of their parts, as Arrow has them. */
import {
  columnAt,
  intAt,
  isValid,
  newColumn,
  offsetsOf,
  Physical,
  physicalOf,
  setIntAt,
  validityOf,
  valuesOf,
  widthOf,
} from "../columns/column";
import { scratch } from "../columns/memory";
import { appendItem, setFloating, VALUE } from "./items";
import { ENTRIES } from "./shapes";

/**
 * A list's entries lie between its `starts`, which are 0 for ROWs. `mostBytes` bounds the result. It returns 0 if a part
 * is NULL whose i32 in `takesNulls` is 0.
 */
export function nestColumns(
  parts: usize,
  partCount: i32,
  takesNulls: usize,
  starts: usize,
  validity: usize,
  rows: i32,
  mostBytes: f64,
): usize {
  const offsets = scratch((<usize>(rows + 1)) << 2);
  const bytes = scratch(<usize>min<u64>(<u64>mostBytes, u32.MAX_VALUE));
  let target = bytes;
  setIntAt(offsets, 0, 0);
  for (let row = 0; row < rows; row++) {
    if (isValid(validity, row)) {
      const first = starts === 0 ? row : intAt(starts, row);
      const end = starts === 0 ? row + 1 : intAt(starts, row + 1);
      store<i32>(target, end - first);
      if (starts !== 0) target += ENTRIES;
      for (let entry = first; entry < end; entry++) {
        for (let index = 0; index < partCount; index++) {
          const part = columnAt(parts, index);
          if (isValid(validityOf(part), entry)) target = appendCell(target, part, entry);
          else if (intAt(takesNulls, index) !== 0) store<u8>(target++, 0);
          else return 0;
        }
      }
    }
    setIntAt(offsets, row + 1, <i32>(target - bytes));
  }
  return newColumn(Physical.Bytes, validity, bytes, offsets);
}

// @inline
function appendCell(target: usize, column: usize, row: i32): usize {
  const width = <usize>widthOf(physicalOf(column));
  const values = valuesOf(column);
  if (width === 0)
    return appendItem(target, values + intAt(offsetsOf(column), row), values + intAt(offsetsOf(column), row + 1));
  store<u8>(target, 1);
  const cell = values + <usize>row * width;
  if (physicalOf(column) === Physical.F32) setFloating(target, load<f32>(cell), width);
  else if (physicalOf(column) === Physical.F64) setFloating(target, load<f64>(cell), width);
  else v128.store(target, v128.load(cell), VALUE);
  return target + VALUE + width;
}
