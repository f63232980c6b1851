/** Finds where the changes to each group of an ordered index begin. */
import { intAt, setIntAt } from "../columns/column";
import { zeroedScratch } from "../columns/memory";
import { compareRows } from "../state/cells";
import { Flag, hasFlag, itemAt, knownSlotAt, lengthOf } from "../state/layout";
import { append, newList } from "../state/slots";
import { GROUP, LEFT, linkOf, neighbour, ORDER, TABLE } from "../state/tree";

const GOLDEN: u32 = 0x9e3779b9;

/** A list of the rows that do not follow a marked one. */
export function afterUnmarked(index: usize, ids: usize, count: i32): usize {
  const found = newList(count);
  for (let i = 0; i < count; i++) {
    const previous = neighbour(index, knownSlotAt(ids, i), LEFT);
    if (previous === 0 || !hasFlag(previous, Flag.Marked)) append(found, intAt(ids, i));
  }
  return found;
}

/** A list of the first of the given rows of each group. */
export function firstOfEachGroup(index: usize, ids: usize, count: i32): usize {
  const table = load<usize>(index, TABLE);
  const order = load<usize>(index, ORDER);
  const groups = newList(count);
  for (let i = 0; i < count; i++) append(groups, <i32>linkOf(index, knownSlotAt(ids, i), GROUP));
  // A hash table by group, of the positions in `firsts`, which count from 1. `groups` is compacted to match.
  const bits = 33 - clz(count);
  const positions = zeroedScratch((<usize>4) << bits);
  const firsts = newList(count);
  for (let i = 0; i < count; i++) {
    const group = itemAt(groups, i);
    let place = <i32>((<u32>group * GOLDEN) >> (32 - bits));
    while (intAt(positions, place) !== 0 && intAt(groups, intAt(positions, place)) !== group) {
      place = (place + 1) & ((1 << bits) - 1);
    }
    const position = intAt(positions, place);
    if (position === 0) {
      append(firsts, intAt(ids, i));
      setIntAt(groups, lengthOf(firsts), group);
      setIntAt(positions, place, lengthOf(firsts));
    } else if (compareRows(table, order, lengthOf(order), knownSlotAt(ids, i), knownSlotAt(firsts, position)) < 0) {
      setIntAt(firsts, position, intAt(ids, i));
    }
  }
  return firsts;
}
