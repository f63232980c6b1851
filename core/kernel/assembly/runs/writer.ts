/** Builds the files of a run, one at a time, from entries whose keys ascend. `file.ts` has the layout. */
import { setIntAt } from "../columns/column";
import { scratch } from "../columns/memory";
import { Bytes, newBytes, sharedBytes } from "./bytes";
import { Entry } from "./entries";
import { addToFilter, filterBytesFor, hashBytes } from "./filter";

let file = changetype<Bytes>(0);
let index = changetype<Bytes>(0);
let bounds = changetype<Bytes>(0);
let hashes = changetype<Bytes>(0);
let blockBytes: usize = 0;
let blocks = 0;
let entries = 0;
let blockEnd: usize = 0;
let lastKeyOffset: usize = 0;
let lastKeyBytes: usize = 0;

export function beginRunFile(leastBlockBytes: usize): void {
  blockBytes = leastBlockBytes;
  if (changetype<usize>(file) === 0) {
    file = newBytes();
    index = newBytes();
    bounds = newBytes();
    hashes = newBytes();
  }
  file.length = index.length = bounds.length = hashes.length = blockEnd = lastKeyBytes = 0;
  blocks = entries = 0;
}

// @inline
export function writtenBytes(): usize {
  return file.length;
}

export function writeEntry(entry: Entry): void {
  const shared = sharedBytes(file.start + lastKeyOffset, entry.key, min(lastKeyBytes, entry.keyBytes));
  if (file.length >= blockEnd) {
    addToIndex(entry.key, blocks === 0 ? entry.keyBytes : shared + 1);
    blocks++;
    blockEnd = file.length + blockBytes;
  }
  hashes.push<u64>(hashBytes(entry.key, entry.keyBytes));
  const isNewGroup = shared < entry.groupBytes && entry.groupBytes < entry.keyBytes;
  if (isNewGroup) hashes.push<u64>(hashBytes(entry.key, entry.groupBytes));
  lastKeyOffset = entry.appendTo(file);
  lastKeyBytes = entry.keyBytes;
  entries++;
}

/** Returns six i32: the file's address and length, its entries and blocks, and the offsets of its index and its filter. */
export function finishRunFile(): usize {
  const summary = scratch(6 << 2);
  addToIndex(file.start + lastKeyOffset, lastKeyBytes);
  setIntAt(summary, 2, entries);
  setIntAt(summary, 3, blocks);
  setIntAt(summary, 4, <i32>file.length);
  file.append(index.start, index.length);
  file.append(bounds.start, bounds.length);
  setIntAt(summary, 5, <i32>file.length);
  const filterBytes = filterBytesFor(hashes.length >> 3);
  const filter = file.extend(filterBytes);
  memory.fill(filter, 0, filterBytes);
  for (let at: usize = 0; at < hashes.length; at += 8) addToFilter(filter, filterBytes, load<u64>(hashes.start + at));
  setIntAt(summary, 0, <i32>file.start);
  setIntAt(summary, 1, <i32>file.length);
  return summary;
}

/** The binding fills in the checksums. */
function addToIndex(bound: usize, boundBytes: usize): void {
  bounds.append(bound, boundBytes);
  index.push<usize>(file.length);
  index.push<u32>(0);
  index.push<usize>(bounds.length);
}
