/** The results of each kind of OVER call, for many tails in one pass. */

import { isValid } from "../../batch/batch.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { primitiveOf } from "../../functions/aggregates/reducers.ts";
import { NO_SLOT } from "../../kernel/slots.ts";
import type { OverCall } from "../../plan/nodes/plan.ts";
import type { Row, Value } from "../../types/value.ts";
import { foldExtremes } from "./extremes.ts";
import { type Fold, foldValues, type Setting } from "./fold.ts";
import { type Frames, framesOf, type RangeKey } from "./frames.ts";
import { listResults } from "./lists.ts";
import { numberResults, orElse, type Results, storedResults } from "./results.ts";
import type { Tails } from "./tails.ts";
import { foldTotals } from "./totals.ts";

type CallOf<Kind extends OverCall["kind"]> = OverCall & { readonly kind: Kind };

export function resultsOf(call: OverCall, tails: Tails, setting: Setting, key: RangeKey | undefined): Results {
  switch (call.kind) {
    case "aggregate": {
      const frames = framesOf(call.frame, setting.stored, tails, key);
      if (primitiveOf(call.call).kind === "list") return listResults(call.call, tails, frames, setting);
      return foldOf(call, tails, frames, setting).results();
    }
    case "rank":
      return numberResults(setting.type, ranksOf(call.name, tails, setting));
    case "ntile":
      return numberResults(setting.type, bucketsOf(tails, call.buckets));
    case "shift":
      return shifted(call, tails, setting);
  }
}

/** The call's carry after each of these frames, which begin where their tails do and part no peers. */
export function carriesOf(call: OverCall, tails: Tails, frames: Frames, setting: Setting): Value[] {
  if (call.kind === "aggregate") return foldOf(call, tails, frames, setting).carries();
  const [rows, peerSets] = [ranksOf("ROW_NUMBER", tails, setting), ranksOf("DENSE_RANK", tails, setting)];
  return Array.from(frames.tos, (to) => [BigInt(rows[to - 1]), BigInt(peerSets[to - 1])]);
}

/** The common aggregates are worked out over doubles wherever that is exact. The reducers take all the rest. */
function foldOf({ call }: CallOf<"aggregate">, tails: Tails, frames: Frames, setting: Setting): Fold {
  const primitive = primitiveOf(call);
  let fold: Fold | undefined;
  if (call.order.length === 0 && primitive.kind === "total") fold = foldTotals(call, tails, frames, setting);
  if (call.order.length === 0 && primitive.kind === "extreme")
    fold = foldExtremes(call, primitive, tails, frames, setting);
  return fold ?? foldValues(call, tails, frames, setting);
}

/** The carry of a ranking is how many rows and how many sets of peers come before the tail. */
function ranksOf(name: CallOf<"rank">["name"], tails: Tails, { carryAt }: Setting): Float64Array {
  const { length, rows, starts, ends, peerStarts, peerEnds } = tails;
  const ranks = new Float64Array(length);
  for (let position = 0, rowsBefore = 0, peerSets = 0; position < length; position++) {
    const start = starts[position];
    if (position === start) {
      const carry = carryAt(rows[start]) as Row | null;
      rowsBefore = carry ? Number(carry[0]) : 0;
      peerSets = carry ? Number(carry[1]) : 0;
    }
    if (position === peerStarts[position]) peerSets++;
    switch (name) {
      case "ROW_NUMBER":
        ranks[position] = rowsBefore + position - start + 1;
        break;
      case "RANK":
        ranks[position] = rowsBefore + peerStarts[position] - start + 1;
        break;
      case "DENSE_RANK":
        ranks[position] = peerSets;
        break;
      case "PERCENT_RANK":
        ranks[position] = (peerStarts[position] - start) / Math.max(1, ends[position] - start - 1);
        break;
      case "CUME_DIST":
        ranks[position] = (peerEnds[position] - start) / (ends[position] - start);
    }
  }
  return ranks;
}

/** The first buckets are one row larger than the rest. */
function bucketsOf({ length, starts, ends }: Tails, buckets: number): Float64Array {
  const numbers = new Float64Array(length);
  for (let position = 0; position < length; position++) {
    const [row, rows] = [position - starts[position], ends[position] - starts[position]];
    const [size, larger] = [Math.floor(rows / buckets), rows % buckets];
    numbers[position] = 1 + Math.floor(row < larger * (size + 1) ? row / (size + 1) : (row - larger) / size);
  }
  return numbers;
}

function shifted(call: CallOf<"shift">, { length, rows, starts, ends }: Tails, setting: Setting): Results {
  const { kernel, stored, type } = setting;
  const factors = call.factor === null ? null : stored.values(call.factor);
  const values = call.skipsNulls && stored.column(call.column);
  const counted = values && rowsWhere(length, (position) => isValid(values, rows[position]));
  const slots = new Int32Array(length);
  for (let position = 0, countedBefore = 0; position < length; position++) {
    let other = position + call.distance * (factors ? Number(factors[rows[position]]) : 1);
    if (counted) {
      const isCounted = counted[countedBefore] === position;
      other = counted[countedBefore + call.distance - (call.distance > 0 && !isCounted ? 1 : 0)] ?? -1;
      if (isCounted) countedBefore++;
    }
    slots[position] = other >= starts[position] && other < ends[position] ? stored.slots[rows[other]] : NO_SLOT;
  }
  const results = storedResults(type, stored.store, call.column, slots);
  if (call.fallback === null) return results;
  return orElse(kernel, slots, results, storedResults(type, stored.store, call.fallback, pick(stored.slots, rows)));
}
