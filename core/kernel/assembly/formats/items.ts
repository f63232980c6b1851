/** The items of a nested value that is being appended to its column, in the encoding of `core/batch/value-codec.ts`. */
import { widthOf } from "../columns/column";
import { childAt, physicalOfField } from "./field";
import { claim, claimedAt, usedBytes } from "./table";
import { sameBytes } from "./text";

export const LENGTH_BYTES: usize = 4;
/** Each key is compared with all before it. */
export const MAX_MAP_ENTRIES = 256;

// @inline
export function appendNull(column: usize): void {
  store<bool>(claim(column, 1), false);
}

/** Returns where a value of a fixed width goes. Any other is claimed next, and then the item is ended. */
// @inline
export function beginItem(column: usize, field: usize): usize {
  const width = <usize>widthOf(physicalOfField(field));
  const item = claim(column, 1 + (width > 0 ? width : LENGTH_BYTES));
  store<bool>(item, true);
  return item + 1;
}

/** `start` is how many bytes the column had used when the value began. */
// @inline
export function endItem(column: usize, start: usize): void {
  store<usize>(claimedAt(column, start - LENGTH_BYTES), usedBytes(column) - start);
}

/** Whether the map that begins at the offset `start` has had the key at the offset `keyStart` before. */
export function isRepeated(column: usize, map: usize, start: usize, keyStart: usize): bool {
  const key = claimedAt(column, keyStart);
  const keyBytes = itemBytes(childAt(map, 0), key);
  let entry = claimedAt(column, start + LENGTH_BYTES);
  while (entry < key && !sameBytes(entry, key, keyBytes)) {
    entry += itemBytes(childAt(map, 0), entry);
    entry += itemBytes(childAt(map, 1), entry);
  }
  return entry < key;
}

export function itemBytes(field: usize, item: usize): usize {
  if (!load<bool>(item)) return 1;
  const width = <usize>widthOf(physicalOfField(field));
  return 1 + (width > 0 ? width : LENGTH_BYTES + load<usize>(item + 1));
}
