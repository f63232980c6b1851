/**
 * Merging a partition's segments by size tier, which bounds both their number and how often a row is rewritten.
 *
 * While a long merge runs, short ones go on among the newer segments, so that reads never meet a pile of them.
 */
import { LIMITS } from "../../system/limits.ts";
import type { Segment } from "./segment.ts";

/** How many runs of about one size make a tier. */
const TIER_RUNS = 8;
/** An older run joins a merge only if the newer ones together have so many times its rows, so that a rewrite triples it. */
const TIER_GROWTH = 2;
/** Below this, a run costs more for being there than for its rows. */
const LEAST_RUN_ROWS = 64;
/** A partition of at least this many rows is merged whole once as many changes have piled up on it. */
const LARGE_RUN_ROWS = 32_768;

type Sized = Pick<Segment, "ordinal" | "rows" | "rowBytes">;

/** How many of one partition's newest segments to merge now; 0 if it is tidy enough. */
export function segmentsToMerge(segments: readonly Sized[], updates: boolean): number {
  const runs = [...Map.groupBy(segments, (segment) => segment.ordinal).values()].reverse();
  const sum = (run: readonly Sized[], size: "rows" | "rowBytes"): number => run.reduce((n, one) => n + one[size], 0);
  let count = 0;
  let newerRows = 0;
  let chosen = 0;
  for (const [index, run] of runs.entries()) {
    const rows = Math.max(LEAST_RUN_ROWS, sum(run, "rows"));
    // Merging full files that only hold inserts would free nothing.
    if (!updates && sum(run, "rowBytes") >= LIMITS.writeBufferBytes / 2) break;
    count += run.length;
    const fillsTier = newerRows >= rows * TIER_GROWTH && index + 1 >= TIER_RUNS;
    const hasMuchToFree = updates && index === runs.length - 1 && newerRows >= rows && rows > LARGE_RUN_ROWS;
    if (fillsTier || hasMuchToFree) chosen = count;
    newerRows += rows;
  }
  return chosen;
}

/** Whether half of a partition's rows are deletes and what they cancel. A single commit can leave it so, in a backlog. */
export function isMostlyCancelled(segments: readonly Pick<Segment, "rows" | "weight" | "hasDeletes">[]): boolean {
  const rows = segments.reduce((sum, segment) => sum + segment.rows, 0);
  const weight = segments.reduce((sum, segment) => sum + segment.weight, 0);
  return segments.some(({ hasDeletes }) => hasDeletes) && rows > 2 * Math.max(weight, LARGE_RUN_ROWS);
}
