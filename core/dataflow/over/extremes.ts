/** MIN, MAX, FIRST_VALUE and LAST_VALUE over frames. A queue has the positions that may yet win: those that outlast all after them. */

import { exactNumbersOf } from "../../batch/numbers.ts";
import { cellReader, columnOf } from "../../batch/values.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { Extreme } from "../../functions/aggregates/primitive.ts";
import { NO_SLOT } from "../../kernel/slots.ts";
import type { Row, Value } from "../../types/value.ts";
import { countedRows, type Fold, type Setting } from "./fold.ts";
import type { Frames } from "./frames.ts";
import { orElse, storedResults, valueResults } from "./results.ts";
import type { Tails } from "./tails.ts";

/** The winner of a frame that is empty, or whose carry outlasts all its rows. */
const NO_ROW = -1;

/** Undefined if the values have to be compared, and doubles cannot stand for them. */
export function foldExtremes(
  call: AggregateCall,
  { end, by }: Extreme,
  tails: Tails,
  frames: Frames,
  setting: Setting,
): Fold | undefined {
  const { kernel, stored, type } = setting;
  const [arg] = call.args;
  const { starts } = frames;
  const scores = by === "value" ? stored.numbers(arg) : undefined;
  if (by === "value" && !scores) return undefined;
  /** For each frame, the value that its tail's carry holds, if any. */
  const carried: Row[] = [];
  for (let frame = 0; frame < starts.length; frame++) {
    const isNewTail = frame === 0 || starts[frame] !== starts[frame - 1];
    carried.push(
      isNewTail ? ((setting.carryAt(tails.rows[starts[frame]]) as Row | null) ?? NO_VALUE) : carried[frame - 1],
    );
  }
  const carriedValues = carried.some((row) => row.length > 0) ? carried.map((row) => row[0] ?? null) : undefined;
  const carriedScores = scores && carriedValues && exactNumbersOf(columnOf(type, carriedValues));
  if (scores && carriedValues && !carriedScores) return undefined;

  const sign = end === "first" ? 1 : -1;
  const outlasts = (olderScore: number, newer: number): boolean =>
    scores ? sign * olderScore <= sign * scores[newer] : end === "first";
  const winners = slide(tails, frames, countedRows(call, stored), (older, newer) =>
    outlasts(scores?.[older] ?? 0, newer),
  );
  for (let frame = 0; carriedValues && frame < starts.length; frame++) {
    if (carried[frame].length > 0 && outlasts(carriedScores?.[frame] ?? 0, winners[frame])) winners[frame] = NO_ROW;
  }
  return {
    results() {
      const slots = winners.map((row) => (row === NO_ROW ? NO_SLOT : stored.slots[row]));
      const results = storedResults(type, stored.store, arg, slots);
      return carriedValues ? orElse(kernel, slots, results, valueResults(type, carriedValues)) : results;
    },
    carries() {
      const valueAt = cellReader(stored.column(arg));
      return Array.from(winners, (row, frame): Value => (row === NO_ROW ? carried[frame] : [valueAt(row)]));
    },
  };
}

const NO_VALUE: Row = [];

/** The stored row that wins each frame. */
function slide(
  { length, rows }: Tails,
  { froms, tos, starts }: Frames,
  counted: Uint8Array,
  outlasts: (older: number, newer: number) => boolean,
): Int32Array {
  const winners = new Int32Array(starts.length);
  const queue = new Int32Array(length);
  for (let frame = 0, to = 0, front = 0, back = 0; frame < starts.length; frame++) {
    if (frame === 0 || starts[frame] !== starts[frame - 1]) {
      to = starts[frame];
      front = back = 0;
    }
    for (; to < tos[frame]; to++) {
      if (counted[rows[to]] === 0) continue;
      while (back > front && !outlasts(rows[queue[back - 1]], rows[to])) back--;
      queue[back++] = to;
    }
    while (front < back && queue[front] < froms[frame]) front++;
    winners[frame] = front < back ? rows[queue[front]] : NO_ROW;
  }
  return winners;
}
