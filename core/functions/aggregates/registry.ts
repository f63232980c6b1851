/** The functions of many rows. */

import { byName } from "../definition.ts";
import { COLLECTION_PRIMITIVES, COLLECTIONS } from "./collections.ts";
import type { AggregateFunction } from "./definition.ts";
import { EXTREME_PRIMITIVES, EXTREMES } from "./extremes.ts";
import { JSON_AGGREGATES, JSON_PRIMITIVES } from "./json.ts";
import { PERCENTILE, PERCENTILE_PRIMITIVE } from "./percentile.ts";
import type { Total } from "./primitive.ts";
import { SUMS } from "./sums.ts";
import { TOTALS } from "./totals.ts";
import { USER_AGGREGATE } from "./user.ts";
import { GROUP_FUNCTIONS, type GroupFunction, WINDOW_FUNCTIONS, type WindowFunction } from "./windows.ts";

type Entry = AggregateFunction | WindowFunction | GroupFunction;

/** What SQL can call, in the order of the function reference. */
const ENTRIES: readonly Entry[] = [
  ...SUMS,
  ...EXTREMES,
  PERCENTILE,
  ...COLLECTIONS,
  ...JSON_AGGREGATES,
  ...WINDOW_FUNCTIONS,
  ...GROUP_FUNCTIONS,
];

/** What a plan can compute. Stored plans hold these names. */
export const PRIMITIVES = {
  ...TOTALS,
  ...EXTREME_PRIMITIVES,
  PERCENTILE: PERCENTILE_PRIMITIVE,
  ...COLLECTION_PRIMITIVES,
  ...JSON_PRIMITIVES,
  USER_AGGREGATE,
};

export type AggregateName = keyof typeof PRIMITIVES;

export type TotalName = { [N in AggregateName]: (typeof PRIMITIVES)[N] extends Total ? N : never }[AggregateName];

const BY_NAME = byName(ENTRIES);

export function allAggregates(): readonly Entry[] {
  return ENTRIES;
}

export function findAggregate(name: string): Entry | undefined {
  return BY_NAME.get(name);
}
