/**
 * TUMBLE, HOP and CUMULATE: a row for each window that holds a row's time, and none if that is NULL. No state.
 *
 * Windows lie on a grid from 1970 plus the offset. Over TIMESTAMP_LTZ the grid is in local wall-clock time, so a day
 * is a calendar day whatever its length: the bounds are local, and only window_time is an instant again.
 */
import { BATCH_ROWS, type Batch } from "../batch/batch.ts";
import { millisecondsOf, timestampColumn } from "../batch/times.ts";
import { gatherBatch } from "../kernel/gather.ts";
import { typesOf, type Window } from "../plan/nodes.ts";
import { floorMod } from "../types/calendar.ts";
import { timeZoneOf } from "../types/time-zone.ts";
import type { Operator, OperatorContext } from "./operator.ts";

export function createWindow(node: Window, context: OperatorContext): Operator {
  const { sizeMs, stepMs, offsetMs } = node;
  const [startType, endType, timeType] = typesOf(node).slice(-3);
  const zone = node.input.fields[node.time].type.kind === "TIMESTAMP_LTZ" ? timeZoneOf(context.timeZone) : null;
  const rows = new Int32Array(BATCH_ROWS);
  const starts = new Float64Array(BATCH_ROWS);
  const ends = new Float64Array(BATCH_ROWS);

  function combine(input: Batch, count: number): Batch {
    const isOneEach = count === input.length && rows.subarray(0, count).every((row, index) => row === index);
    const repeated = isOneEach ? input : gatherBatch(context.kernel, input, rows.subarray(0, count));
    const lasts = ends.subarray(0, count).map((endMs) => zone?.toInstantMs(endMs - 1) ?? endMs - 1);
    const bounds = [
      timestampColumn(startType, starts.subarray(0, count)),
      timestampColumn(endType, ends.subarray(0, count)),
      timestampColumn(timeType, lasts),
    ];
    return { ...repeated, columns: [...repeated.columns, ...bounds] };
  }

  return {
    *push(_port, batch) {
      const times = millisecondsOf(batch.columns[node.time]);
      let count = 0;
      for (let row = 0; row < batch.length; row++) {
        if (Number.isNaN(times[row])) continue;
        const timeMs = zone?.toLocalMs(times[row]) ?? times[row];
        // From the window that ends last, back to the first that ends after the row.
        const hops = node.shape === "hop";
        const lastStartMs = timeMs - floorMod(timeMs - offsetMs, hops ? stepMs : sizeMs);
        for (let endMs = lastStartMs + sizeMs; endMs > timeMs; endMs -= stepMs) {
          rows[count] = row;
          starts[count] = hops ? endMs - sizeMs : lastStartMs;
          ends[count++] = endMs;
          if (count < BATCH_ROWS) continue;
          yield combine(batch, count);
          count = 0;
        }
      }
      if (count > 0) yield combine(batch, count);
    },
  };
}
