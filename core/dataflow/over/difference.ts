/** From the results of some tails as they were emitted and as they are, to the changes between the two. */

import type { Batch } from "../../batch/batch.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { rowsPerBatch } from "../../batch/width.ts";
import { flagDifferences } from "../../kernel/differences.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Results } from "./results.ts";
import type { StoredRows, Tails } from "./tails.ts";

export interface Evaluated {
  readonly tails: Tails;
  /** Of each call. */
  readonly results: readonly Results[];
}

export interface Comparison {
  /** 1 for each stored row whose results may have changed. */
  readonly affected: Uint8Array;
  readonly before: Evaluated;
  readonly after: Evaluated;
}

/**
 * If no call looks ahead, the rows before a partition's first change and its peers keep their results. Rows that come in
 * order then affect none that was emitted, so their partition has no old tail to evaluate, and its old counts are 0.
 */
export function scopeOf(
  { partitions, startsPeers }: StoredRows,
  emitted: Float64Array,
  counts: Float64Array,
  looksOnlyBack: boolean,
): { readonly affected: Uint8Array; readonly oldCounts: Float64Array } {
  const { length } = counts;
  const affected = new Uint8Array(length).fill(1);
  if (!looksOnlyBack) return { affected, oldCounts: emitted };
  const oldCounts = new Float64Array(length);
  for (let start = 0, end = 0; start < length; start = end) {
    while (end < length && partitions[end] === partitions[start]) end++;
    let first = start;
    while (first < end && emitted[first] === counts[first]) first++;
    while (first > start && first < end && startsPeers[first] === 0) first--;
    for (let row = start; row < first; row++) affected[row] = 0;
    let old = first;
    while (old < end && emitted[old] === 0) old++;
    if (old < end) for (let row = start; row < end; row++) oldCounts[row] = emitted[row];
  }
  return { affected, oldCounts };
}

/** The deletes, then the inserts. A copy of a row that has kept all its results is in neither. */
export function* difference(kernel: Kernel, stored: StoredRows, comparison: Comparison): Generator<Batch> {
  const { affected, before, after } = comparison;
  const { store } = stored;
  const widths = before.results.map(({ widest }, call) => Math.max(widest, after.results[call].widest));
  const batchRows = rowsPerBatch(widths.reduce((bytes, widest) => bytes + widest, store.widestRow));
  const [olds, news] = pairUp(before.tails, after.tails, affected);
  const [staysOld, staysNew] = [new Uint8Array(before.tails.length), new Uint8Array(after.tails.length)];
  for (let start = 0; start < olds.length; start += batchRows) {
    const [old, now] = [olds.subarray(start, start + batchRows), news.subarray(start, start + batchRows)];
    const differs = flagDifferences(
      kernel,
      before.results.map((results) => results.at(old)),
      after.results.map((results) => results.at(now)),
      old.length,
    );
    for (let pair = 0; pair < old.length; pair++) staysOld[old[pair]] = staysNew[now[pair]] = 1 - differs[pair];
  }

  function* changes({ tails, results }: Evaluated, stays: Uint8Array, weight: number): Generator<Batch> {
    const changed = rowsWhere(tails.length, (position) => affected[tails.rows[position]] > stays[position]);
    for (let start = 0; start < changed.length; start += batchRows) {
      const positions = changed.subarray(start, start + batchRows);
      const { length } = positions;
      const inputs = store.read(pick(stored.slots, pick(tails.rows, positions)), store.key);
      const weights = weight === 1 ? null : new Int32Array(length).fill(weight);
      yield { length, columns: [...inputs, ...results.map((one) => one.at(positions))], weights };
    }
  }

  yield* changes(before, staysOld, -1);
  yield* changes(after, staysNew, 1);
}

/** The positions of the affected copies that are in both. */
function pairUp(before: Tails, after: Tails, affected: Uint8Array): [olds: Int32Array, news: Int32Array] {
  const [olds, news] = [new Int32Array(before.length), new Int32Array(before.length)];
  let pairs = 0;
  for (let old = 0, now = 0; old < before.length && now < after.length; ) {
    if (before.rows[old] < after.rows[now] || affected[before.rows[old]] === 0) old++;
    else if (before.rows[old] > after.rows[now]) now++;
    else {
      olds[pairs] = old++;
      news[pairs++] = now++;
    }
  }
  return [olds.subarray(0, pairs), news.subarray(0, pairs)];
}
