/**
 * TUMBLE, HOP and CUMULATE: a row for each window that holds a row's time, and none if that is NULL. No state.
 *
 * Windows lie on a grid from 1970 plus the offset. Over TIMESTAMP_LTZ the grid is in local wall-clock time, so a day
 * is a calendar day whatever its length: the bounds are local, and only window_time is an instant again.
 */

import { BATCH_ROWS, type Batch } from "../../batch/batch.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { rowsPerBatch, widestRow } from "../../batch/width.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";

export function createWindow(node: Lowered<"window">, context: OperatorContext): Operator {
  const { sizeMs, stepMs, offsetMs } = node;
  const [startType, endType, timeType] = typesOf(node).slice(-3);
  const zone = node.input.fields[node.time].type.kind === "TIMESTAMP_LTZ" ? timeZoneOf(context.timeZone) : null;
  const rows = new Int32Array(BATCH_ROWS);
  const starts = new Float64Array(BATCH_ROWS);
  const ends = new Float64Array(BATCH_ROWS);
  const lasts = new Float64Array(BATCH_ROWS);
  const hops = node.shape === "hop";
  const gridMs = hops ? stepMs : sizeMs;

  function combine(input: Batch, count: number): Batch {
    const repeated =
      count === input.length && isOneEach(rows, count)
        ? input
        : gatherBatch(context.kernel, input, rows.subarray(0, count));
    for (let at = 0; at < count; at++) lasts[at] = zone ? zone.toInstantMs(ends[at] - 1) : ends[at] - 1;
    const bounds = [
      timestampColumn(startType, starts.subarray(0, count)),
      timestampColumn(endType, ends.subarray(0, count)),
      timestampColumn(timeType, lasts.subarray(0, count)),
    ];
    return { ...repeated, columns: [...repeated.columns, ...bounds] };
  }

  /** The next window to add: its row, and its end if the row has been begun. */
  let nextRow = 0;
  let nextEndMs = Number.NaN;

  /** Fills the arrays, and returns with how many windows. A loop in a generator would not be compiled as well. */
  function fill(times: Float64Array, mostRows: number): number {
    let count = 0;
    let resumedMs = nextEndMs;
    for (let row = nextRow; row < times.length; row++, resumedMs = Number.NaN) {
      if (Number.isNaN(times[row])) continue;
      const timeMs = zone ? zone.toLocalMs(times[row]) : times[row];
      // From the window that ends last, back to the first that ends after the row.
      const lastStartMs = Math.floor((timeMs - offsetMs) / gridMs) * gridMs + offsetMs;
      for (let endMs = Number.isNaN(resumedMs) ? lastStartMs + sizeMs : resumedMs; endMs > timeMs; endMs -= stepMs) {
        if (count === mostRows) {
          nextRow = row;
          nextEndMs = endMs;
          return count;
        }
        rows[count] = row;
        starts[count] = hops ? endMs - sizeMs : lastStartMs;
        ends[count++] = endMs;
      }
    }
    nextRow = times.length;
    return count;
  }

  return {
    *push(_port, batch) {
      const times = millisecondsOf(batch.columns[node.time]);
      const mostRows = stepMs < sizeMs ? rowsPerBatch(widestRow(batch.columns)) : BATCH_ROWS;
      nextEndMs = Number.NaN;
      for (nextRow = 0; nextRow < times.length; ) {
        const count = fill(times, mostRows);
        if (count > 0) yield combine(batch, count);
      }
    },
  };
}

function isOneEach(rows: Int32Array, count: number): boolean {
  for (let at = 0; at < count; at++) if (rows[at] !== at) return false;
  return true;
}
