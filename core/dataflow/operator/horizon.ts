/** When the watermark closes a row. A row whose time is NULL is never late, and closes when the input ends. */
import { type Batch, weightAt } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { skippableError } from "../../errors.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Horizon, OnLate } from "../../plan/nodes/plan.ts";
import type { Field } from "../../types/sql-type.ts";
import { type TimeZone, timeZoneOf } from "../../types/time-zone.ts";
import { MS_PER_DAY, MS_PER_MINUTE } from "../../units.ts";
import type { OperatorContext } from "./operator.ts";

/** A row that is no further behind the watermark is merely out of order. One that is may be the first of a backfill. */
export const DISORDER_MS = 5 * MS_PER_MINUTE;

/** The greatest value of the horizon's column that the watermark has closed. It never falls as the watermark rises. */
export function closedUpToMs(horizon: Horizon, watermarkMs: number, timeZone: string): number {
  if (!horizon.local || !Number.isFinite(watermarkMs)) return watermarkMs - horizon.delayMs;
  return earliestLocalMs(timeZoneOf(timeZone), watermarkMs + 1) - 1 - horizon.delayMs;
}

/** The watermark that closes a row with this value in the horizon's column. */
export function closingWatermarkMs(horizon: Horizon, timeMs: number, timeZone: string): number {
  const closingMs = timeMs + horizon.delayMs;
  return horizon.local && Number.isFinite(timeMs) ? timeZoneOf(timeZone).toInstantMs(closingMs) : closingMs;
}

/** The earliest that a wall clock will show from this instant on, which is not now if it is about to be set back. */
function earliestLocalMs(zone: TimeZone, instantMs: number): number {
  const offsetMs = zone.offsetMs(instantMs);
  let [before, after] = [instantMs, instantMs + MS_PER_DAY];
  if (zone.offsetMs(after) >= offsetMs) return instantMs + offsetMs;
  while (after - before > 1) {
    const middle = Math.floor((before + after) / 2);
    if (zone.offsetMs(middle) === offsetMs) before = middle;
    else after = middle;
  }
  return Math.min(instantMs + offsetMs, zone.toLocalMs(after));
}

/** The rows that the watermark has not closed, perhaps none. The others are counted as late. */
export function dropLateRows(
  batch: Batch,
  fields: readonly Field[],
  horizon: Horizon,
  watermarkMs: number,
  context: OperatorContext,
): Batch {
  const closedMs = closedUpToMs(horizon, watermarkMs, context.timeZone);
  if (closedMs === -Infinity) return batch;
  const times = millisecondsOf(batch.columns[horizon.column]);
  const open = new Int32Array(batch.length);
  let count = 0;
  for (let row = 0; row < batch.length; row++) if (!(times[row] <= closedMs)) open[count++] = row;
  if (count === batch.length) return batch;
  const late = rowsWhere(batch.length, (row) => times[row] <= closedMs);
  countLateRows(batch, late, { fields, onLate: horizon.onLate, behindMs: (row) => closedMs - times[row] }, context);
  return gatherBatch(context.kernel, batch, open.subarray(0, count));
}

interface Lateness {
  /** Of the batch. */
  readonly fields: readonly Field[];
  readonly onLate: OnLate | undefined;
  /** Set if the rows are not dropped, but may miss some of their effect. */
  readonly cause?: string;
  behindMs(row: number): number;
}

const DROPPED = "It came after the watermark had passed its time, and was dropped.";

/** Throws instead for a row that is far behind a watermark that the user did not write. */
export function countLateRows(batch: Batch, late: Int32Array, lateness: Lateness, context: OperatorContext): void {
  if (late.length === 0) return;
  if (lateness.onLate === "fail" && late.some((row) => lateness.behindMs(row) > DISORDER_MS)) {
    const error = skippableError(
      "A row came long after its time had passed, and the result goes to a table that takes only inserts, so it cannot be " +
        "corrected. Declare a WATERMARK on the source to say how late a row may be, or write to a table that takes updates.",
    );
    if (!context.passOver?.({ error, subject: "lateness", rows: late.length })) throw error;
  }
  for (const row of late) context.counters.lateRows += Math.abs(weightAt(batch, row));
  const { fields, cause = DROPPED } = lateness;
  context.onLeftOut?.({ kind: "LATE", cause, fields, batch: gatherBatch(context.kernel, batch, late) });
}
