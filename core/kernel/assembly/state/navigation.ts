/** The calls of `RowIndex`. Most replace each id of an array by the one that they find from it. */
import { intAt, setIntAt } from "../columns/column";
import { compareRows } from "./cells";
import { BLOCK_ROWS } from "./hash-index";
import { idOf, lengthOf, SLOT_BYTES, slotAt } from "./layout";
import { prefetchGroups } from "./prefetch";
import { stageRows } from "./transpose";
import { extreme, GROUP, LEFT, linkOf, neighbour, ORDER, RIGHT, rootOf, seek, TABLE } from "./tree";

/** Most of a small group, whose rows are likely to be read next. */
const PREFETCHED_ROWS = 8;

// @inline
function prefetchBlock(index: usize, groups: usize, at: i32, count: i32): void {
  if (at % BLOCK_ROWS !== 0) return;
  prefetchGroups(index, groups + ((<usize>at) << 2), min(count - at, BLOCK_ROWS), PREFETCHED_ROWS);
}

export function endsOfGroups(index: usize, ids: usize, count: i32, last: bool): void {
  for (let i = 0; i < count; i++) {
    prefetchBlock(index, ids, i, count);
    const group = slotAt(ids, i);
    if (group !== 0) setIntAt(ids, i, idOf(extreme(index, rootOf(index, group), last ? RIGHT : LEFT)));
  }
}

export function neighboursOfSlots(index: usize, ids: usize, count: i32, forwards: bool): void {
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    if (slot !== 0) setIntAt(ids, i, idOf(neighbour(index, slot, forwards ? RIGHT : LEFT)));
  }
}

export function groupsOfSlots(index: usize, ids: usize, count: i32): void {
  for (let i = 0; i < count; i++) {
    const slot = slotAt(ids, i);
    if (slot !== 0) setIntAt(ids, i, idOf(linkOf(index, slot, GROUP)));
  }
}

/** `fields` lists the leading fields of the order, and `bounds` has a column for each. */
export function seekInGroups(
  index: usize,
  ids: usize,
  count: i32,
  fields: usize,
  bounds: usize,
  forwards: bool,
  inclusive: bool,
): void {
  const table = load<usize>(index, TABLE);
  const stride = load<usize>(table, SLOT_BYTES);
  const side = forwards ? RIGHT : LEFT;
  for (let i = 0, bound = stageRows(table, fields, bounds, count); i < count; i++, bound += stride) {
    prefetchBlock(index, ids, i, count);
    const group = slotAt(ids, i);
    if (group !== 0) setIntAt(ids, i, idOf(seek(index, group, bound, lengthOf(fields), side, inclusive)));
  }
}

/** Gives numbers whose signs compare the rows with their bounds, and 0 for NONE. The bounds are as `seekInGroups` has them. */
export function compareWithBounds(index: usize, ids: usize, count: i32, fields: usize, bounds: usize): void {
  const table = load<usize>(index, TABLE);
  const stride = load<usize>(table, SLOT_BYTES);
  for (let i = 0, bound = stageRows(table, fields, bounds, count); i < count; i++, bound += stride) {
    const slot = slotAt(ids, i);
    setIntAt(ids, i, slot === 0 ? 0 : compareRows(table, load<usize>(index, ORDER), lengthOf(fields), slot, bound));
  }
}

/**
 * Moves each cursor on until it meets its end (if `ends` is not 0) or uses up its limit, and writes the rows that it
 * passes to `slots` and its number to `origins`. Stops at `capacity` rows, and returns how many there are.
 */
export function walkSlots(
  index: usize,
  cursors: usize,
  ends: usize,
  limits: usize,
  count: i32,
  forwards: bool,
  origins: usize,
  slots: usize,
  capacity: i32,
): i32 {
  let found = 0;
  for (let i = 0; i < count && found < capacity; i++) {
    const end: usize = ends === 0 ? 0 : slotAt(ends, i);
    let slot = slotAt(cursors, i);
    let limit = intAt(limits, i);
    for (; slot !== 0 && slot !== end && limit > 0 && found < capacity; found++, limit--) {
      setIntAt(origins, found, i);
      setIntAt(slots, found, idOf(slot));
      slot = neighbour(index, slot, forwards ? RIGHT : LEFT);
    }
    setIntAt(cursors, i, idOf(slot));
    setIntAt(limits, i, limit);
  }
  return found;
}
