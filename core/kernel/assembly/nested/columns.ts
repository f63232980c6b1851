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
  if (validity === 0 && partCount > 0 && partCount <= 2 && isPlain(parts) && isPlain(columnAt(parts, partCount - 1))) {
    nestPlain(parts, partCount, starts, rows, bytes, offsets);
    return newColumn(Physical.Bytes, 0, bytes, offsets);
  }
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

/** Lists and maps have one part or two, and mostly no NULL. All that is known of such parts stays in registers. */
function nestPlain(parts: usize, partCount: i32, starts: usize, rows: i32, bytes: usize, offsets: usize): void {
  const last = columnAt(parts, partCount - 1);
  const firstWidth = <usize>widthOf(physicalOf(parts));
  const firstValues = valuesOf(parts);
  const firstOffsets = offsetsOf(parts);
  const lastWidth = <usize>widthOf(physicalOf(last));
  const lastValues = valuesOf(last);
  const lastOffsets = offsetsOf(last);
  let target = bytes;
  for (let row = 0, entry = starts === 0 ? 0 : intAt(starts, 0); row < rows; row++) {
    const end = starts === 0 ? row + 1 : intAt(starts, row + 1);
    store<i32>(target, end - entry);
    if (starts !== 0) target += ENTRIES;
    for (; entry < end; entry++) {
      target = appendPlain(target, firstWidth, firstValues, firstOffsets, entry);
      if (partCount === 2) target = appendPlain(target, lastWidth, lastValues, lastOffsets, entry);
    }
    setIntAt(offsets, row + 1, <i32>(target - bytes));
  }
}

/** Whether each row has a value that is copied as it is. */
function isPlain(column: usize): bool {
  return validityOf(column) === 0 && physicalOf(column) !== Physical.F32 && physicalOf(column) !== Physical.F64;
}

// @inline
function appendCell(target: usize, column: usize, row: i32): usize {
  const width = <usize>widthOf(physicalOf(column));
  const end = appendPlain(target, width, valuesOf(column), offsetsOf(column), row);
  if (physicalOf(column) === Physical.F32) setFloating(target, load<f32>(target, VALUE), width);
  else if (physicalOf(column) === Physical.F64) setFloating(target, load<f64>(target, VALUE), width);
  return end;
}

// @inline
function appendPlain(target: usize, width: usize, values: usize, offsets: usize, row: i32): usize {
  if (width === 0) return appendItem(target, values + intAt(offsets, row), values + intAt(offsets, row + 1));
  store<u8>(target, 1);
  v128.store(target, v128.load(values + <usize>row * width), VALUE);
  return target + VALUE + width;
}
