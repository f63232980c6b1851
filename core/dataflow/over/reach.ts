/** Where the RANGE frames of changed rows begin, from which their partitions must be read again. */

import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { widthOf } from "../../types/physical.ts";
import { isFloating, isTimestamp } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { type RangeKey, rangeLimit } from "./frames.ts";

/** For each value of the order, one of its type that is not after any row of its RANGE frame. */
export function rangeStarts(values: Column, offset: Value, key: RangeKey): Column {
  const valueAt = cellReader(values);
  const bits = widthOf(key.type) * 8;
  // 64 bits of timestamp are microseconds, while its value is in nanoseconds.
  const greatest = (2n ** BigInt(bits - 1) - 1n) * (isTimestamp(key.type) && bits === 64 ? 1000n : 1n);
  return buildColumn(key.type, values.length, (row) => {
    const value = valueAt(row);
    if (value === null) return null;
    const limit = rangeLimit(value, { kind: "preceding", offset }, key);
    // Rounding to the nearest FLOAT cannot pass over a FLOAT that is in the frame.
    if (isFloating(key.type)) return limit;
    const least = -greatest - 1n;
    const whole = typeof limit === "bigint" ? limit : BigInt(Math.round(limit));
    const clamped = whole < least ? least : whole > greatest ? greatest : whole;
    return typeof value === "bigint" ? clamped : Number(clamped);
  });
}
