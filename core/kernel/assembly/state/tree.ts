/**
 * An index keeps the rows of each group as a treap, whose priorities are the rows' hashes. With no
 * order, a new row just becomes the root, so the tree is a doubly linked list and every change is O(1).
 * The groups are the rows of a second store, which count their members.
 *
 *   index:          store | groups' store | next index | offset of links | offset of root | group's fields | order
 *   row's links:    left:u32 | right:u32 | parent:u32 | group:u32
 *   group's link:   root:u32
 */
import { compareRows } from "./cells";
import { HASH, lengthOf } from "./layout";

export const TABLE: usize = 0;
export const GROUPS: usize = 4;
export const NEXT_INDEX: usize = 8;
export const ROW_LINKS: usize = 12;
export const ROOT_LINK: usize = 16;
export const GROUP_FIELDS: usize = 20;
export const ORDER: usize = 24;
export const INDEX_BYTES: usize = 28;

export const LEFT: usize = 0;
export const RIGHT: usize = 4;
const PARENT: usize = 8;
export const GROUP: usize = 12;
export const ROW_LINK_BYTES: usize = 16;
export const ROOT_LINK_BYTES: usize = 4;

// @inline
function opposite(side: usize): usize {
  return side ^ RIGHT;
}

// @inline
export function linkOf(index: usize, slot: usize, link: usize): usize {
  return load<usize>(slot + load<usize>(index, ROW_LINKS) + link);
}

// @inline
export function setLink(index: usize, slot: usize, link: usize, target: usize): void {
  store<usize>(slot + load<usize>(index, ROW_LINKS) + link, target);
}

// @inline
export function rootOf(index: usize, group: usize): usize {
  return load<usize>(group + load<usize>(index, ROOT_LINK));
}

// @inline
function setChild(index: usize, parent: usize, side: usize, child: usize): void {
  setLink(index, parent, side, child);
  if (child !== 0) setLink(index, child, PARENT, parent);
}

/** Puts `heir`, which may be 0, where `slot` hangs. */
function replace(index: usize, slot: usize, heir: usize): void {
  const parent = linkOf(index, slot, PARENT);
  if (parent === 0) setRoot(index, linkOf(index, slot, GROUP), heir);
  else setChild(index, parent, linkOf(index, parent, LEFT) === slot ? LEFT : RIGHT, heir);
}

function setRoot(index: usize, group: usize, root: usize): void {
  store<usize>(group + load<usize>(index, ROOT_LINK), root);
  if (root !== 0) setLink(index, root, PARENT, 0);
}

function rotateUp(index: usize, slot: usize): void {
  const parent = linkOf(index, slot, PARENT);
  const side = linkOf(index, parent, LEFT) === slot ? LEFT : RIGHT;
  replace(index, parent, slot);
  setChild(index, parent, side, linkOf(index, slot, opposite(side)));
  setChild(index, slot, opposite(side), parent);
}

// @inline
function precedes(index: usize, slot: usize, other: usize): bool {
  const order = load<usize>(index, ORDER);
  return compareRows(load<usize>(index, TABLE), order, lengthOf(order), slot, other) < 0;
}

/** A finger search: the row in whose right subtree `slot` belongs, given that it does not precede `finger`. */
function climb(index: usize, slot: usize, finger: usize): usize {
  let found = finger;
  for (let child = finger, parent = linkOf(index, child, PARENT); parent !== 0; parent = linkOf(index, child, PARENT)) {
    if (linkOf(index, parent, LEFT) === child) {
      if (precedes(index, slot, parent)) break;
      found = parent;
    }
    child = parent;
  }
  return found;
}

/**
 * Adds a row to the tree of the group that its link names. `finger` is 0, or a row of that group which it probably
 * follows closely, as rows in order of time do.
 */
export function attach(index: usize, slot: usize, finger: usize = 0): void {
  const group = linkOf(index, slot, GROUP);
  let parent = rootOf(index, group);
  if (parent === 0 || lengthOf(load<usize>(index, ORDER)) === 0) {
    setChild(index, slot, RIGHT, parent);
    setRoot(index, group, slot);
    return;
  }
  if (finger !== 0 && !precedes(index, slot, finger)) parent = climb(index, slot, finger);
  while (true) {
    const side = precedes(index, slot, parent) ? LEFT : RIGHT;
    const child = linkOf(index, parent, side);
    if (child === 0) {
      setChild(index, parent, side, slot);
      break;
    }
    parent = child;
  }
  while (parent !== 0 && load<u32>(slot, HASH) > load<u32>(parent, HASH)) {
    rotateUp(index, slot);
    parent = linkOf(index, slot, PARENT);
  }
}

export function detach(index: usize, slot: usize): void {
  while (true) {
    const left = linkOf(index, slot, LEFT);
    const right = linkOf(index, slot, RIGHT);
    if (left === 0 || right === 0) {
      replace(index, slot, left | right);
      break;
    }
    rotateUp(index, load<u32>(left, HASH) > load<u32>(right, HASH) ? left : right);
  }
  setLink(index, slot, LEFT, 0);
  setLink(index, slot, RIGHT, 0);
}

/** For an index without an order: makes `slot` the next after `other`, which is further down their list. */
export function moveBehind(index: usize, slot: usize, other: usize): void {
  replace(index, slot, linkOf(index, slot, RIGHT));
  setChild(index, slot, RIGHT, linkOf(index, other, RIGHT));
  setChild(index, other, RIGHT, slot);
}

/** The row farthest to one side in a subtree. */
export function extreme(index: usize, subtree: usize, side: usize): usize {
  let slot = subtree;
  while (linkOf(index, slot, side) !== 0) slot = linkOf(index, slot, side);
  return slot;
}

/** The next row to one side, or 0 at the end of the group. */
export function neighbour(index: usize, start: usize, side: usize): usize {
  const child = linkOf(index, start, side);
  if (child !== 0) return extreme(index, child, opposite(side));
  if (side === RIGHT && lengthOf(load<usize>(index, ORDER)) === 0) return 0;
  let slot = start;
  let parent = linkOf(index, slot, PARENT);
  while (parent !== 0 && linkOf(index, parent, side) === slot) {
    slot = parent;
    parent = linkOf(index, slot, PARENT);
  }
  return parent;
}

/** The nearest row to one side of a staged bound, judged by the first `keys` of the order. */
export function seek(index: usize, group: usize, bound: usize, keys: i32, side: usize, inclusive: bool): usize {
  let found: usize = 0;
  for (let slot = rootOf(index, group); slot !== 0; ) {
    const sign = compareRows(load<usize>(index, TABLE), load<usize>(index, ORDER), keys, slot, bound);
    const beyond = sign === 0 ? inclusive : sign > 0 === (side === RIGHT);
    if (beyond) found = slot;
    slot = linkOf(index, slot, beyond ? opposite(side) : side);
  }
  return found;
}
