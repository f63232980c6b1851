import {
  copyWithSlack,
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
} from "./column";
import { scratch } from "./memory";

/** A new column of the given rows, in their order. Row -1 is NULL. */
export function gather(column: usize, rows: usize, count: i32): usize {
  const validity = gatherValidity(validityOf(column), rows, count);
  const physical = physicalOf(column);
  const width = widthOf(physical);
  if (width === 0) return gatherBytes(valuesOf(column), offsetsOf(column), sizeof<u32>(), validity, rows, count);

  const source = valuesOf(column);
  const values = scratch(<usize>count * <usize>width);
  if (width === 1) gatherFixed<u8>(values, source, rows, count);
  else if (width === 2) gatherFixed<u16>(values, source, rows, count);
  else if (width === 4) gatherFixed<u32>(values, source, rows, count);
  else if (width === 8) gatherFixed<u64>(values, source, rows, count);
  else gatherFixed<v128>(values, source, rows, count);
  return newColumn(physical, validity, values, 0);
}

export function gatherValidity(source: usize, rows: usize, count: i32): usize {
  if (source === 0 && !hasNegative(rows, count)) return 0;
  const validity = scratch(<usize>((count + 7) >> 3));
  let allNulls: u64 = 0;
  for (let first = 0; first < count; first += 64) {
    let nulls: u64 = 0;
    for (let i = min(first + 64, count) - 1; i >= first; i--) {
      const row = intAt(rows, i);
      nulls = (nulls << 1) | u64(row < 0) | u64(!isValid(source, max(row, 0)));
    }
    store<u64>(validity + <usize>(first >> 3), ~nulls);
    allNulls |= nulls;
  }
  return allNulls === 0 ? 0 : validity;
}

function hasNegative(ints: usize, count: i32): bool {
  let signs = i32x4.splat(0);
  for (let at = ints; at < ints + ((<usize>(count & ~3)) << 2); at += 16) signs = v128.or(signs, v128.load(at));
  for (let i = count & ~3; i < count; i++) signs = v128.or(signs, i32x4.splat(intAt(ints, i)));
  return i32x4.bitmask(signs) !== 0;
}

function gatherFixed<T>(target: usize, source: usize, rows: usize, count: i32): void {
  for (let i = 0; i < count; i++) {
    store<T>(target + <usize>i * sizeof<T>(), load<T>(source + <usize>max(intAt(rows, i), 0) * sizeof<T>()));
  }
}

/** The spans, `start:u32 | end:u32` counted from `base`, lie `stride` apart. Arrow's offsets are such, and overlap. */
export function gatherBytes(base: usize, spans: usize, stride: usize, validity: usize, rows: usize, count: i32): usize {
  const offsets = scratch((<usize>(count + 1)) << 2);
  let total: u64 = 0;
  setIntAt(offsets, 0, 0);
  for (let i = 0; i < count; i++) {
    const span = spans + <usize>intAt(rows, i) * stride;
    if (isValid(validity, i)) total += <u64>(load<u32>(span, 4) - load<u32>(span));
    setIntAt(offsets, i + 1, <i32>total);
  }
  const values = scratch(<usize>min<u64>(total, u32.MAX_VALUE));
  for (let i = 0; i < count; i++) {
    const start = intAt(offsets, i);
    const from = load<usize>(spans + <usize>max(intAt(rows, i), 0) * stride);
    copyWithSlack(values + <usize>start, base + from, <usize>(intAt(offsets, i + 1) - start));
  }
  return newColumn(Physical.Bytes, validity, values, offsets);
}
