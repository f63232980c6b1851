/** Finding the stored rows that time has passed, by an index on a timestamp column. */

import type { Column } from "../../batch/batch.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf } from "../../batch/times.ts";
import type { IndexShape, RowIndex } from "../../kernel/row-index.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { NO_KEY, type Slots } from "../../kernel/slots.ts";
import { firstAfter } from "../../kernel/timeline.ts";
import type { SortKey } from "../../types/sort-key.ts";
import type { SqlType } from "../../types/sql-type.ts";

/** All rows in one group, oldest first and NULL last. */
export function byTime(column: number): IndexShape {
  return { group: [], order: oldestFirst(column), isTimeline: true };
}

export function oldestFirst(column: number): SortKey[] {
  return [{ column, descending: false, nullsFirst: false }];
}

/** The oldest row in memory of a `byTime` index. */
function oldestRow(index: RowIndex): Slots {
  return index.first(index.findGroups(NO_KEY));
}

/** The time of the oldest row, in `column`. Infinity if there is none. It may be early if rows have been evicted. */
export function oldestMs(store: RowStore, index: RowIndex, column: number): number {
  const [timeMs] = store.rowCount > 0 ? millisecondsOf(store.read(oldestRow(index), [column])[0]) : [Infinity];
  return Math.min(Number.isNaN(timeMs) ? Infinity : timeMs, store.cold?.earliestMs(index) ?? Infinity);
}

/**
 * The rows of a `byTime` index up to and including a time, in bounded pieces. The caller removes each before it takes the next,
 * and holds no other slot of the store, which may be evicted in between.
 */
export function* rowsUpTo(index: RowIndex, type: SqlType, timeMs: number): Generator<Slots> {
  for (const dueMs of index.dueInRounds(timeMs)) yield* residentUpTo(index, type, dueMs);
}

/** Those of them that are in memory. */
export function* residentUpTo(index: RowIndex, type: SqlType, timeMs: number): Generator<Slots> {
  if (timeMs === -Infinity) return;
  for (const { slots } of index.walk(oldestRow(index), { ends: firstAfter(index, type, timeMs) })) yield slots;
}

/** As `rowsUpTo`, for a store that has no such index. It reads every row, and loads only those that it gives. */
export function* scanUpTo(store: RowStore, column: number, timeMs: number): Generator<Slots> {
  const dueOf = (times: Column): Int32Array => {
    const timesMs = millisecondsOf(times);
    return rowsWhere(times.length, (row) => timesMs[row] <= timeMs);
  };
  for (const slots of store.scanResident()) {
    const rows = dueOf(store.read(slots, [column])[0]);
    if (rows.length > 0) yield pick(slots, rows);
  }
  for (const slots of store.cold?.loadWhere((batch) => dueOf(batch.columns[column])) ?? []) yield slots;
}
