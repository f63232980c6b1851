import { setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { compareRows } from "../state/cells";
import { BLOCK_ROWS } from "../state/hash-index";
import { COUNT, idOf, slotAt } from "../state/layout";
import { prefetchGroups } from "../state/prefetch";
import { GROUP, linkOf, neighbour, ORDER, RIGHT, TABLE } from "../state/tree";

/** As `core/kernel/ranking.ts` numbers them. */
const enum Ranking {
  RowNumber,
  Rank,
  DenseRank,
}

/**
 * Ranks the rows of some groups of an ordered index, up to the rank `last`, and returns how many rows that is. Rows
 * tie if they agree on the first `keys` of the order. A row number is that of a row's first copy, and
 * a row with no copies is passed over.
 *
 * Each cursor starts at a group's first row, and is left at the first that is beyond `last`. Unless `slots` is 0, the
 * rows go there and their f64 ranks to `ranks`.
 */
export function rankRows(
  index: usize,
  cursors: usize,
  count: i32,
  ranking: i32,
  keys: i32,
  last: f64,
  slots: usize,
  ranks: usize,
): i32 {
  const table = load<usize>(index, TABLE);
  const order = load<usize>(index, ORDER);
  let found = 0;
  for (let i = 0; i < count; i++) {
    if (i % BLOCK_ROWS === 0) prefetchFrom(index, cursors + ((<usize>i) << 2), min(count - i, BLOCK_ROWS), last);
    let slot = slotAt(cursors, i);
    let previous: usize = 0;
    let rank: f64 = 0;
    for (let rowsBefore: f64 = 0; slot !== 0; slot = neighbour(index, slot, RIGHT)) {
      if (load<i64>(slot, COUNT) === 0) continue;
      const ties =
        ranking !== Ranking.RowNumber && previous !== 0 && compareRows(table, order, keys, previous, slot) === 0;
      if (!ties) rank = (ranking === Ranking.DenseRank ? rank : rowsBefore) + 1;
      if (rank > last) break;
      if (slots !== 0) {
        setIntAt(slots, found, idOf(slot));
        store<f64>(ranks + ((<usize>found) << 3), rank);
      }
      rowsBefore += <f64>load<i64>(slot, COUNT);
      previous = slot;
      found++;
    }
    setIntAt(cursors, i, idOf(slot));
  }
  return found;
}

function prefetchFrom(index: usize, cursors: usize, count: i32, last: f64): void {
  const groups = scratch((<usize>count) << 2);
  for (let i = 0; i < count; i++) {
    const slot = slotAt(cursors, i);
    setIntAt(groups, i, idOf(slot === 0 ? 0 : linkOf(index, slot, GROUP)));
  }
  prefetchGroups(index, groups, count, <i32>min<f64>(last + 1, BLOCK_ROWS));
}
