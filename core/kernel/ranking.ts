import type { SortKey } from "../types/sort-key.ts";
import type { Kernel } from "./kernel.ts";
import type { RowIndex } from "./row-index.ts";
import { getCounts, type Slots } from "./slots.ts";

/** In the order of `assembly/order/ranking.ts`. */
const RANKINGS = ["ROW_NUMBER", "RANK", "DENSE_RANK"] as const;

export type Ranking = (typeof RANKINGS)[number];

/** A ranking is a whole number that depends only on the rows up to its own, which PERCENT_RANK and its like do not. */
export function isRanking(name: string): name is Ranking {
  return RANKINGS.includes(name as Ranking);
}

export interface RankRule {
  readonly ranking: Ranking;
  readonly order: readonly SortKey[];
  /** The last rank that is wanted, or null for all. */
  readonly last: number | null;
}

export interface Ranked {
  /** The rows up to the last rank, group after group. */
  readonly slots: Slots;
  /** A row that is there several times has the row number of its first copy. */
  readonly ranks: Float64Array;
  /** In each group, the first row beyond the last rank. */
  readonly beyond: Slots;
}

/** Ranks the leading rows of groups of an index whose order starts with the rule's. The rest cost nothing. */
export function rankGroups(kernel: Kernel, index: RowIndex, groups: Slots, { ranking, order, last }: RankRule): Ranked {
  const firsts = index.first(groups);
  const rule = [RANKINGS.indexOf(ranking), order.length, last ?? Infinity] as const;
  return kernel.call(() => {
    const { wasm } = kernel;
    const count = wasm.rankRows(index.address, kernel.put(firsts), groups.length, ...rule, 0, 0);
    const [cursors, slots, ranks] = [kernel.put(firsts), wasm.scratch(count * 4), wasm.scratch(count * 8)];
    wasm.rankRows(index.address, cursors, groups.length, ...rule, slots, ranks);
    return {
      slots: kernel.intsAt(slots, count).slice(),
      ranks: getCounts(kernel, ranks, count),
      beyond: kernel.intsAt(cursors, groups.length).slice(),
    };
  });
}
