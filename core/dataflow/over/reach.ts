/** How far before a change its partition must be read: to the rows that it affects, and to those that they look at. */

import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import type { OverCall } from "../../plan/nodes.ts";
import { widthOf } from "../../types/physical.ts";
import { isFloating, isTimestamp } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { carryOf, type RangeKey, rangeLimit, rowsAhead } from "./frames.ts";

export interface Reach {
  /** The most rows ahead of its own that a result looks at, and behind. */
  readonly rowsAhead: number;
  readonly rowsBehind: number;
  /** The greatest offset of a RANGE frame, or null if none has one. */
  readonly rangeBehind: Value;
}

/** Undefined if a change can affect, or need, the whole partition. */
export function reachOf(calls: readonly OverCall[]): Reach | undefined {
  const distances = [0];
  let rangeBehind: Value = null;
  for (const call of calls) {
    if (call.kind === "ntile" || (call.kind === "shift" && call.factor !== null)) return undefined;
    if (call.kind === "rank" && (call.name === "PERCENT_RANK" || call.name === "CUME_DIST")) return undefined;
    if (call.kind === "shift") distances.push(call.distance);
    if (call.kind !== "aggregate") continue;
    const { unit, start, end } = call.frame;
    if (end.kind === "unbounded" || (start.kind === "unbounded" && !carryOf(call))) return undefined;
    for (const bound of [start, end]) {
      if (unit === "rows") distances.push(rowsAhead(bound));
      else if (bound.kind === "following") return undefined;
      else if (bound.kind === "preceding" && Number(bound.offset) > Number(rangeBehind)) rangeBehind = bound.offset;
    }
  }
  return { rowsAhead: Math.max(...distances), rowsBehind: -Math.min(...distances), rangeBehind };
}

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
