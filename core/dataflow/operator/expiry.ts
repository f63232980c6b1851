/** Finding the stored rows that time has passed, by an index on a timestamp column. */

import { pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import type { RowIndex } from "../../kernel/row-index.ts";
import type { IndexShape, RowStore } from "../../kernel/row-store.ts";
import { NO_KEY, type Slots } from "../../kernel/slots.ts";
import type { SqlType } from "../../types/sql-type.ts";

/** All rows in one group, oldest first and NULL last. */
export function byTime(column: number): IndexShape {
  return { group: [], order: [{ column, descending: false, nullsFirst: false }] };
}

/** The oldest row of a `byTime` index. */
export function oldestRow(index: RowIndex): Slots {
  return index.first(index.findGroups(NO_KEY));
}

/** The time of that row, in `column`. Infinity if there is none. */
export function oldestMs(store: RowStore, index: RowIndex, column: number): number {
  const [timeMs] = store.rowCount > 0 ? millisecondsOf(store.read(oldestRow(index), [column])[0]) : [Infinity];
  return Number.isNaN(timeMs) ? Infinity : timeMs;
}

/** The rows of a `byTime` index up to and including a time, in bounded pieces that the caller may remove as it goes. */
export function* rowsUpTo(index: RowIndex, type: SqlType, timeMs: number): Generator<Slots> {
  if (timeMs === -Infinity) return;
  const first = oldestRow(index);
  const after = Float64Array.of(timeMs + 1);
  const ends =
    timeMs === Infinity ? undefined : index.seek(index.groupsOf(first), ">=", [timestampColumn(type, after)]);
  for (const { slots } of index.walk(first, { ends })) yield slots;
}

/** As `rowsUpTo`, for a store that has no such index. It reads every row. */
export function* scanUpTo(store: RowStore, column: number, timeMs: number): Generator<Slots> {
  for (const slots of store.scan()) {
    const timesMs = millisecondsOf(store.read(slots, [column])[0]);
    const rows = rowsWhere(slots.length, (row) => timesMs[row] <= timeMs);
    if (rows.length > 0) yield pick(slots, rows);
  }
}
