/** The aggregates that keep one of their group's rows in its slot, as those of `accumulate.ts` keep their totals. */
import { isValid, Physical, physicalOf, validityOf, valuesOf } from "../columns/column";
import { assignCell, compareRows } from "./cells";
import {
  CELL,
  fieldAt,
  isOneSlot,
  isPresent,
  itemAt,
  knownSlotAt,
  lengthOf,
  MASK,
  PRESENCE,
  SLOT_BYTES,
  setBits,
} from "./layout";
import { stageRows } from "./transpose";

/** MIN or MAX of numbers of 32 bits or more: the common case of `keepFirstRows`, without the staging. */
export function keepExtremes(table: usize, number: i32, column: usize, greatest: bool, ids: usize, rows: i32): void {
  const field = fieldAt(table, number);
  const physical = physicalOf(column);
  if (physical === Physical.I64) keepExtreme<i64>(field, column, greatest, ids, rows);
  else if (physical === Physical.I32) keepExtreme<i32>(field, column, greatest, ids, rows);
  else if (physical === Physical.F64) keepExtreme<f64>(field, column, greatest, ids, rows);
  else if (physical === Physical.I128) keepExtreme<v128>(field, column, greatest, ids, rows);
  else keepExtreme<f32>(field, column, greatest, ids, rows);
}

function keepExtreme<T>(field: usize, column: usize, greatest: bool, ids: usize, rows: i32): void {
  if (greatest) extremeLoop<T>(field, column, true, ids, rows);
  else extremeLoop<T>(field, column, false, ids, rows);
}

// @inline
function extremeLoop<T>(field: usize, column: usize, greatest: bool, ids: usize, rows: i32): void {
  const validity = validityOf(column);
  const values = valuesOf(column);
  const cell = load<usize>(field, CELL);
  const presence = load<usize>(field, PRESENCE);
  const mask = load<u8>(field, MASK);
  let first = 0;
  if (isOneSlot(ids, rows)) {
    while (first < rows - 1 && !isValid(validity, first)) first++;
    let best = load<T>(values + <usize>first * sizeof<T>());
    for (let i = first + 1; i < rows; i++) {
      const value = load<T>(values + <usize>i * sizeof<T>());
      if (!beats<T>(value, best, greatest) || !isValid(validity, i)) continue;
      best = value;
      first = i;
    }
    rows = first + 1;
  }
  for (let i = first; i < rows; i++) {
    if (!isValid(validity, i)) continue;
    const slot = knownSlotAt(ids, i);
    const value = load<T>(values + <usize>i * sizeof<T>());
    if (!beats<T>(value, load<T>(slot + cell), greatest) && (load<u8>(slot + presence) & mask) !== 0) continue;
    // Equal cells must have equal bytes, and NaN has many forms.
    if (isFloat<T>()) store<T>(slot + cell, F64.isNaN(<f64>value) ? <T>NaN : value);
    else store<T>(slot + cell, value);
    setBits(slot + presence, mask);
  }
}

// @inline
function beats<T>(value: T, best: T, greatest: bool): bool {
  return greatest ? exceeds<T>(value, best) : exceeds<T>(best, value);
}

/** NaN is the greatest number, as in `compareRows`. */
// @inline
function exceeds<T>(one: T, other: T): bool {
  if (isFloat<T>()) return !(one <= other || F64.isNaN(<f64>other));
  if (isVector<T>()) return exceedsWide(<v128>one, <v128>other);
  return one > other;
}

// @inline
function exceedsWide(one: v128, other: v128): bool {
  const high = i64x2.extract_lane(one, 1);
  const otherHigh = i64x2.extract_lane(other, 1);
  return high === otherHigh ? <u64>i64x2.extract_lane(one, 0) > <u64>i64x2.extract_lane(other, 0) : high > otherHigh;
}

/** Keeps in a list of fields the row that is first in `order`, among those with a value in the first field. */
export function keepFirstRows(table: usize, fields: usize, order: usize, columns: usize, ids: usize, rows: i32): void {
  const stride = load<usize>(table, SLOT_BYTES);
  const witness = fieldAt(table, itemAt(fields, 0));
  const staged = stageRows(table, fields, columns, rows);
  // Rows often lie in order, as those of LAST_VALUE do, and few are copied if the better end comes first.
  const last = staged + <usize>(rows - 1) * stride;
  const step = rows > 1 && compareRows(table, order, lengthOf(order), last, staged) < 0 ? -1 : 1;
  for (let i = step > 0 ? 0 : rows - 1; <u32>i < <u32>rows; i += step) {
    const row = staged + <usize>i * stride;
    const slot = knownSlotAt(ids, i);
    if (!isPresent(row, witness)) continue;
    if (isPresent(slot, witness) && compareRows(table, order, lengthOf(order), row, slot) >= 0) continue;
    for (let f = 0; f < lengthOf(fields); f++) assignCell(table, slot, row, fieldAt(table, itemAt(fields, f)));
  }
}
