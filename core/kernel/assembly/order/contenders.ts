/** The rows of a batch that may come among the first few of their groups, found before any is stored. */
import { intAt, setIntAt } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { compareRows } from "../state/cells";
import { BLOCK_ROWS, probeStaged, sameKey } from "../state/hash-index";
import { COUNT, HASH, lengthOf, SLOT_BYTES, slotAt } from "../state/layout";
import { prefetchGroups } from "../state/prefetch";
import { append, newList } from "../state/slots";
import { keyStride, stageKeys, stageRows } from "../state/transpose";
import { extreme, GROUPS, ORDER, RIGHT, rootOf, TABLE } from "../state/tree";

export const END = -1;

/** Of the call at hand. */
let table: usize = 0;
let order: usize = 0;
let orderKeys = 0;

// @inline
function follows(a: usize, b: usize): bool {
  return compareRows(table, order, orderKeys, a, b) > 0;
}

/**
 * A list of the rows that fewer than `places` others are known to precede, in the batch or in the index. `keys` has
 * their groups' columns, and `values` a column for each of `fields`, the leading fields of the index's order.
 */
export function contendingRows(index: usize, keys: usize, fields: usize, values: usize, rows: i32, places: i32): usize {
  table = load<usize>(index, TABLE);
  order = load<usize>(index, ORDER);
  orderKeys = lengthOf(fields);
  const groupTable = load<usize>(index, GROUPS);
  const stagedKeys = stageKeys(groupTable, keys, rows);
  const groups = probeStaged(groupTable, stagedKeys, rows, 0);
  const earlier = chainGroups(groupTable, stagedKeys, rows);
  const staged = stageRows(table, fields, values, rows);
  const stride = load<usize>(table, SLOT_BYTES);
  const heap = scratch((<usize>rows) << 2);
  // For each row, the one that it must not follow.
  const bounds = zeroedScratch((<usize>rows) << 2);
  for (let last = rows - 1; last >= 0; last--) {
    if (last === rows - 1 || last % BLOCK_ROWS === BLOCK_ROWS - 1) {
      const first = last - (last % BLOCK_ROWS);
      prefetchGroups(index, groups + ((<usize>first) << 2), last + 1 - first, places);
    }
    if (intAt(bounds, last) !== 0) continue;
    let size = 0;
    for (let i = last; i !== END; i = intAt(earlier, i)) {
      const row = staged + <usize>i * stride;
      if (size < places) push(heap, size++, row);
      else if (follows(<usize>intAt(heap, 0), row)) replaceTop(heap, size, row);
    }
    let bound = <usize>intAt(heap, 0);
    const group = slotAt(groups, last);
    if (group !== 0 && load<i64>(group, COUNT) >= <i64>places) {
      const stored = extreme(index, rootOf(index, group), RIGHT);
      if (follows(bound, stored)) bound = stored;
    }
    for (let i = last; i !== END; i = intAt(earlier, i)) setIntAt(bounds, i, <i32>bound);
  }
  const contenders = newList(rows);
  for (let i = 0, row = staged; i < rows; i++, row += stride) {
    const bound = <usize>intAt(bounds, i);
    if (bound === row || !follows(row, bound)) append(contenders, i);
  }
  return contenders;
}

/** For each row, the one before it that has the same key, or END. */
export function chainGroups(groupTable: usize, stagedKeys: usize, rows: i32): usize {
  const stride = keyStride(groupTable);
  const earlier = scratch((<usize>rows) << 2);
  const mask = (2 << (32 - clz(rows))) - 1;
  const latest = scratch((<usize>(mask + 1)) << 2);
  memory.fill(latest, <u8>END, (<usize>(mask + 1)) << 2);
  for (let i = 0, key = stagedKeys; i < rows; i++, key += stride) {
    let place = load<i32>(key, HASH) & mask;
    for (; intAt(latest, place) !== END; place = (place + 1) & mask) {
      const other = stagedKeys + <usize>intAt(latest, place) * stride;
      if (load<u32>(other, HASH) === load<u32>(key, HASH) && sameKey(groupTable, other, key)) break;
    }
    setIntAt(earlier, i, intAt(latest, place));
    setIntAt(latest, place, i);
  }
  return earlier;
}

/** The heap holds staged rows, with the one that comes last on top. */
function push(heap: usize, size: i32, row: usize): void {
  let place = size;
  for (; place > 0 && follows(row, <usize>intAt(heap, (place - 1) >> 1)); place = (place - 1) >> 1) {
    setIntAt(heap, place, intAt(heap, (place - 1) >> 1));
  }
  setIntAt(heap, place, <i32>row);
}

function replaceTop(heap: usize, size: i32, row: usize): void {
  let place = 0;
  for (let child = 1; child < size; child = 2 * place + 1) {
    if (child + 1 < size && follows(<usize>intAt(heap, child + 1), <usize>intAt(heap, child))) child++;
    if (!follows(<usize>intAt(heap, child), row)) break;
    setIntAt(heap, place, intAt(heap, child));
    place = child;
  }
  setIntAt(heap, place, <i32>row);
}
