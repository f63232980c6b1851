import { resumableOf } from "../../functions/aggregates/reducers.ts";
import { isRanking } from "../../kernel/ranking.ts";
import { type FrameBound, type Over, type OverCall, typesOf } from "../../plan/nodes/plan.ts";
import { emitsOnlyInserts } from "../../plan/properties.ts";
import { BIGINT, isNested, NULL_TYPE, rowOf, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import {
  bagOf,
  canKeyLists,
  defineOperator,
  hashedBy,
  inputFrom,
  startingWithKey,
  typesAt,
  type Unary,
} from "./definition.ts";
import { type Fitting, lowerSums } from "./fitted-sums.ts";
import { runningTablesOf, stepOf } from "./running.ts";

export interface OverSpec extends Unary<Over> {
  /**
   * How much of a changed partition is read again: all of it, the rows within `reach` of the change, or those back to the
   * last anchor before them. One that is `running` reads nothing again for as long as a partition's rows come in order.
   * One that has a `singleFlush` reads each partition once.
   */
  readonly variant: "whole" | "bounded" | "anchored" | "running" | "singleFlush";
  readonly reach?: Reach;
  /** For each call, the type of what an anchor holds of the rows before it, or null if the call needs nothing. */
  readonly carries: readonly (SqlType | null)[];
  readonly fitting?: Fitting;
}

export interface Reach {
  /** The most rows ahead of its own that a result looks at, and behind. */
  readonly rowsAhead: number;
  readonly rowsBehind: number;
  /** The greatest offset of a RANGE frame, or null if none has one. */
  readonly rangeBehind: Value;
}

export const over = defineOperator({
  lower(node: Over): OverSpec {
    const input = inputFrom(node.input);
    const { calls, fitting } = lowerSums(node);
    const isIndexed = node.order.length > 0 && !node.order.some((key) => isNested(input.fields[key.column].type));
    const reach = isIndexed ? reachOf(calls) : undefined;
    const carries = calls.map(carryTypeOf);
    const variant = !reach ? "whole" : carries.some(Boolean) ? "anchored" : "bounded";
    return { ...node, variant, input, calls, fitting, reach, carries };
  },
  specialize(spec): OverSpec {
    const { input, partition, calls, reach, ttlMs } = spec;
    if (!input.appendOnly || !reach || ttlMs !== undefined || !canKeyLists(typesOf(input), partition)) return spec;
    return calls.every((call) => stepOf(call, input)) ? { ...spec, variant: "running" } : spec;
  },
  forSingleFlush: (spec, node): OverSpec =>
    emitsOnlyInserts(node.input) && spec.variant !== "running" ? { ...spec, variant: "singleFlush" } : spec,
  variants: {
    singleFlush: { emitsAtFlush: true },
    whole: { emitsAtFlush: true },
    bounded: { emitsAtFlush: true },
    anchored: { emitsAtFlush: true },
    running: { emitsAtFlush: true },
  },
  state(spec) {
    const { variant, input, partition, order, carries, ttlMs } = spec;
    if (variant === "singleFlush")
      return { rows: bagOf(typesOf(input)), partitions: { types: typesAt(input, partition) } };
    const place = typesAt(input, [...partition, ...order.map((key) => key.column)]);
    const anchors = { types: [...place, ...carries.map((type) => type ?? NULL_TYPE)], key: [...place.keys()] };
    return {
      // The last column is the count at which the row was last emitted.
      rows: {
        types: [...typesOf(input), BIGINT],
        key: [...input.fields.keys()],
        signedZeros: true,
        shardKey: partition,
      },
      ...startingWithKey(partition, {
        ...(variant !== "whole" && carries.some(Boolean) && { anchors }),
        ...(ttlMs !== undefined && { partitions: { types: typesAt(input, partition), ttlMs } }),
      }),
      ...(variant === "running" && runningTablesOf(spec)),
    };
  },
  distribution: ({ partition }) => [hashedBy(partition)],
});

const RANK_CARRY = rowOf(["rows", "peer_sets"].map((name) => ({ name, type: BIGINT })));

function carryTypeOf(call: OverCall): SqlType | null {
  if (call.kind === "rank") return RANK_CARRY;
  if (call.kind !== "aggregate" || call.frame.start.kind !== "unbounded" || call.call.order.length > 0) return null;
  return resumableOf(call.call)?.savedType ?? null;
}

/** Undefined if a change can affect, or need, the whole partition. */
function reachOf(calls: readonly OverCall[]): Reach | undefined {
  const distances = [0];
  let rangeBehind: Value = null;
  for (const call of calls) {
    if (call.kind === "ntile" || (call.kind === "shift" && (call.factor !== null || call.skipsNulls))) return undefined;
    if (call.kind === "rank" && !isRanking(call.name)) return undefined;
    if (call.kind === "shift") distances.push(call.distance);
    if (call.kind !== "aggregate") continue;
    const { unit, start, end } = call.frame;
    if (end.kind === "unbounded" || (start.kind === "unbounded" && !carryTypeOf(call))) return undefined;
    for (const bound of [start, end]) {
      if (unit === "rows") distances.push(rowsAhead(bound));
      else if (bound.kind === "following") return undefined;
      else if (bound.kind === "preceding" && Number(bound.offset) > Number(rangeBehind)) rangeBehind = bound.offset;
    }
  }
  return { rowsAhead: Math.max(...distances), rowsBehind: -Math.min(...distances), rangeBehind };
}

/** How far ahead of its row a bound of a ROWS frame lies; negative if behind. */
export function rowsAhead(bound: FrameBound): number {
  return "offset" in bound ? Number(bound.offset) * (bound.kind === "preceding" ? -1 : 1) : 0;
}
