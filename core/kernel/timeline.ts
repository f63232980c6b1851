import { timestampColumn } from "../batch/times.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { RowIndex } from "./row-index.ts";
import { NO_KEY, NO_SLOT, type Slots } from "./slots.ts";

/** The first row in memory that is later than a time, on a timeline of timestamps of this type. */
export function firstAfter(timeline: RowIndex, type: SqlType, timeMs: number): Slots {
  if (timeMs === Infinity) return Int32Array.of(NO_SLOT);
  const all = timeline.residentGroups(NO_KEY);
  if (timeMs === -Infinity) return timeline.first(all);
  return timeline.seek(all, ">=", [timestampColumn(type, Float64Array.of(timeMs + 1))]);
}
