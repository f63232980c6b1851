/**
 * Asks the runs' bounds and filters about a batch of keys, or starts of keys, and lists those that are worth a read.
 *
 *   wanted:  for each, ascending (length:u32 | for each run, whether it may have it:u8 | bytes)
 */
import { intAt, offsetsOf, valuesOf } from "../columns/column";
import { scratch, zeroedScratch } from "../columns/memory";
import { sortKeys } from "../order/sort";
import { Bytes, compareBytes } from "./bytes";
import { Cursor } from "./cursor";
import { RunFile } from "./file";
import { filterMayHave, hashBytes, lineOf } from "./filter";

export const LENGTH_BYTES: usize = 4;
/** So many lines of a filter are touched before they are tested, so that their cache misses overlap. */
const TOUCHED_AHEAD = 128;

let prefixes: usize = 0;
let order: usize = 0;

export function listWanted(wanted: Bytes, cursors: usize, runs: i32, column: usize, count: i32): void {
  prefixes = column;
  order = sortKeys(column, count);
  const hashes = scratch((<usize>count) << 3);
  for (let at = 0; at < count; at++) store<u64>(hashes + ((<usize>at) << 3), hashBytes(startOf(at), lengthOf(at)));
  const candidates = zeroedScratch(<usize>count * <usize>runs);
  const isWanted = zeroedScratch(<usize>count);
  for (let run = 0; run < runs; run++) {
    const cursor = changetype<Cursor>(intAt(cursors, run));
    for (let number = 0, from = 0; number < cursor.fileCount && from < count; number++) {
      const to = firstAfter(cursor.fileAt(number), from, count);
      probe(cursor.fileAt(number), hashes, from, to, candidates + <usize>run, <usize>runs, isWanted);
      from = to;
    }
  }
  for (let at = 0; at < count; at++) {
    if (!load<bool>(isWanted + <usize>at)) continue;
    if (at > 0 && compareBytes(startOf(at), lengthOf(at), startOf(at - 1), lengthOf(at - 1)) === 0) continue;
    wanted.push<usize>(lengthOf(at));
    wanted.append(candidates + <usize>at * <usize>runs, <usize>runs);
    wanted.append(startOf(at), lengthOf(at));
  }
}

/** The first of the prefixes that lies beyond the file's last key. */
function firstAfter(file: RunFile, low: i32, high: i32): i32 {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (file.endsBefore(startOf(middle), lengthOf(middle))) high = middle;
    else low = middle + 1;
  }
  return low;
}

function probe(
  file: RunFile,
  hashes: usize,
  from: i32,
  to: i32,
  candidates: usize,
  stride: usize,
  isWanted: usize,
): void {
  const filter = file.filter;
  const filterBytes = file.filterBytes;
  // The empty prefix is in no filter, and is the start of every key.
  const asksFilter = filter !== 0 && from < to && lengthOf(from) > 0;
  const sink = scratch(sizeof<u32>());
  for (let start = from; start < to; start += TOUCHED_AHEAD) {
    const end = min(to, start + TOUCHED_AHEAD);
    let sum: u32 = 0;
    for (let at = start; asksFilter && at < end; at++)
      sum += load<u32>(lineOf(filter, filterBytes, hashAt(hashes, at)));
    store<u32>(sink, sum);
    for (let at = start; at < end; at++) {
      if (asksFilter && !filterMayHave(filter, filterBytes, hashAt(hashes, at))) continue;
      store<bool>(candidates + <usize>at * stride, true);
      store<bool>(isWanted + <usize>at, true);
    }
  }
}

// @inline
function hashAt(hashes: usize, at: i32): u64 {
  return load<u64>(hashes + ((<usize>at) << 3));
}

// @inline
function startOf(at: i32): usize {
  return valuesOf(prefixes) + <usize>intAt(offsetsOf(prefixes), intAt(order, at));
}

// @inline
function lengthOf(at: i32): usize {
  return <usize>(intAt(offsetsOf(prefixes), intAt(order, at) + 1) - intAt(offsetsOf(prefixes), intAt(order, at)));
}
