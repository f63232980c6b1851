/** COUNT and SUM over frames. A sum is two doubles that add up to it exactly, and if two are not enough, nothing is given. */

import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { ExactSum } from "../../functions/aggregates/exact-sum.ts";
import { isFloating, isString } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { countedRows, type Fold, type Setting } from "./fold.ts";
import type { Frames } from "./frames.ts";
import { numberResults } from "./results.ts";
import type { Tails } from "./tails.ts";

export function foldTotals(call: AggregateCall, tails: Tails, frames: Frames, setting: Setting): Fold | undefined {
  if (call.distinct || isString(call.type)) return undefined;
  if (call.name === "COUNT") return foldCounts(call, tails, frames, setting);
  return call.name === "SUM" ? foldSums(call, tails, frames, setting) : undefined;
}

function foldCounts(call: AggregateCall, { length, rows }: Tails, frames: Frames, setting: Setting): Fold {
  const { froms, tos, starts } = frames;
  const counted = countedRows(call, setting.stored);
  const countsBefore = new Int32Array(length + 1);
  for (let position = 0; position < length; position++) {
    countsBefore[position + 1] = countsBefore[position] + counted[rows[position]];
  }
  const counts = new Float64Array(starts.length);
  for (let frame = 0, carried = 0; frame < starts.length; frame++) {
    if (frame === 0 || starts[frame] !== starts[frame - 1]) carried = Number(setting.carryAt(rows[starts[frame]]));
    counts[frame] = carried + countsBefore[tos[frame]] - countsBefore[froms[frame]];
  }
  return { results: () => numberResults(setting.type, counts), carries: () => Array.from(counts, BigInt) };
}

function foldSums(call: AggregateCall, { rows }: Tails, frames: Frames, setting: Setting): Fold | undefined {
  const { froms, tos, starts } = frames;
  const terms = setting.stored.numbers(call.args[0]);
  if (!terms) return undefined;
  const isWhole = !isFloating(call.type);
  const counted = countedRows(call, setting.stored);
  /** The double nearest to each sum, or NaN if it has no terms, and what that leaves out. */
  const [sums, rests] = [new Float64Array(starts.length), new Float64Array(starts.length)];
  for (let frame = 0, from = 0, to = 0, count = 0, high = 0, low = 0; frame < starts.length; frame++) {
    if (frame === 0 || starts[frame] !== starts[frame - 1]) {
      from = to = starts[frame];
      count = high = low = 0;
      const carry = setting.carryAt(rows[from]) as string | null;
      if (carry !== null) {
        const parts = isWhole ? wholeParts(carry) : ExactSum.exactParts(carry || null);
        if (!parts) return undefined;
        [count, high, low] = [1, ...parts];
      }
    }
    while (to < tos[frame] || from < froms[frame]) {
      const sign = to < tos[frame] ? 1 : -1;
      const row = rows[sign > 0 ? to++ : from++];
      if (counted[row] === 0) continue;
      const error = roundingError(high, sign * terms[row]);
      if (roundingError(low, error) !== 0) return undefined;
      count += sign;
      high += sign * terms[row];
      low += error;
    }
    if (!(Math.abs(high + low) <= (isWhole ? Number.MAX_SAFE_INTEGER : Number.MAX_VALUE))) return undefined;
    sums[frame] = count === 0 ? Number.NaN : high + low;
    rests[frame] = roundingError(high, low);
  }
  // As the reducers of SUM save their sums.
  const carryOf = (sum: number, frame: number): Value => {
    if (Number.isNaN(sum)) return null;
    return isWhole ? String(sum) : (new ExactSum().add(sum, 1).add(rests[frame], 1).save() ?? "");
  };
  return { results: () => numberResults(setting.type, sums), carries: () => Array.from(sums, carryOf) };
}

function wholeParts(saved: string): [high: number, low: number] | undefined {
  return Number.isSafeInteger(Number(saved)) ? [Number(saved), 0] : undefined;
}

/** What `a + b` loses (Knuth's two-sum), or NaN if it is not finite. */
function roundingError(a: number, b: number): number {
  const total = a + b;
  const partOfB = total - a;
  return a - (total - partOfB) + (b - partOfB);
}
