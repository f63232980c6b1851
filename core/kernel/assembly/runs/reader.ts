/**
 * Reads a table's runs as one, in which the newest entry of each key counts. It is given some keys, or starts of keys,
 * and goes through them in order, so that no block is read twice.
 *
 *   runs:  for each, newest first (file count:i32 | the files' addresses)
 */
import { intAt, setIntAt } from "../columns/column";
import { allocate, allocateZeroed, release, scratch } from "../columns/memory";
import { Bytes, newBytes, releaseBytes } from "./bytes";
import { Cursor, newCursor, releaseCursor } from "./cursor";
import { LENGTH_BYTES, listWanted } from "./wanted";
import { writeEntry, writtenBytes } from "./writer";

@unmanaged
class Reader {
  runs: usize;
  runCount: i32;
  cursors: usize;
  wanted: Bytes;
  nextWanted: usize;
  /** Set if whole keys are wanted, for which the older runs need not be read once one has it. */
  wantsKeys: bool;
  limit: f64;
  prefix: usize;
  prefixBytes: usize;
  rowsLeft: f64;
  /** The cursors that are inside the prefix, by key and then by age. */
  queue: usize;
  queued: i32;
  /** Set while the first of them is on an entry that has been given out. */
  hasGiven: bool;
  rows: Bytes;

  /** The next entry, which may be a removal, or 0. It holds until the next call. */
  take(): Cursor {
    if (this.hasGiven) this.passKey();
    while (this.queued === 0 && this.nextWanted < this.wanted.length) this.enterNextPrefix();
    this.hasGiven = this.queued > 0;
    if (!this.hasGiven) return changetype<Cursor>(0);
    if (this.wantsKeys) this.rowsLeft = 0;
    else if (!cursorAt(this.queue, 0).isRemoved) this.rowsLeft--;
    return cursorAt(this.queue, 0);
  }

  enterNextPrefix(): void {
    const candidates = this.wanted.start + this.nextWanted + LENGTH_BYTES;
    this.prefixBytes = load<usize>(candidates - LENGTH_BYTES);
    this.prefix = candidates + <usize>this.runCount;
    this.nextWanted = this.prefix + this.prefixBytes - this.wanted.start;
    this.rowsLeft = this.limit;
    for (let run = 0; run < this.runCount && !(this.wantsKeys && this.queued > 0); run++) {
      if (!load<bool>(candidates + <usize>run)) continue;
      const cursor = cursorAt(this.cursors, run);
      cursor.seek(this.prefix, this.prefixBytes);
      if (!cursor.startsWith(this.prefix, this.prefixBytes)) continue;
      memory.copy(this.queue + 4, this.queue, (<usize>this.queued) << 2);
      this.queued++;
      this.sink(0, cursor);
    }
  }

  /** The older entries of the first one's key go before it does, as moving it may overwrite that key. */
  passKey(): void {
    if (this.rowsLeft <= 0) {
      this.queued = 0;
      return;
    }
    const first = cursorAt(this.queue, 0);
    while (this.queued > 1 && cursorAt(this.queue, 1).compareTo(first.key, first.keyBytes) === 0) this.advanceAt(1);
    this.advanceAt(0);
  }

  advanceAt(place: i32): void {
    const cursor = cursorAt(this.queue, place);
    cursor.advance();
    if (cursor.startsWith(this.prefix, this.prefixBytes)) {
      this.sink(place, cursor);
      return;
    }
    const hole = this.queue + ((<usize>place) << 2);
    memory.copy(hole, hole + 4, (<usize>(--this.queued - place)) << 2);
  }

  /** Puts the cursor at that place in the queue, or as far behind it as it belongs. */
  sink(place: i32, cursor: Cursor): void {
    for (; place + 1 < this.queued; place++) {
      const other = cursorAt(this.queue, place + 1);
      const sign = other.compareTo(cursor.key, cursor.keyBytes);
      if (sign > 0 || (sign === 0 && other.age > cursor.age)) break;
      setIntAt(this.queue, place, changetype<i32>(other));
    }
    setIntAt(this.queue, place, changetype<i32>(cursor));
  }
}

// @inline
function cursorAt(list: usize, index: i32): Cursor {
  return changetype<Cursor>(intAt(list, index));
}

/** It reads up to `limit` rows that start with each of a column of order keys. The empty one stands for all rows. */
export function openRunReader(
  runs: usize,
  runsBytes: usize,
  prefixes: usize,
  count: i32,
  wantsKeys: bool,
  limit: f64,
): usize {
  const reader = changetype<Reader>(allocateZeroed(offsetof<Reader>()));
  reader.runs = allocate(runsBytes);
  memory.copy(reader.runs, runs, runsBytes);
  reader.cursors = allocate(runsBytes);
  reader.queue = allocate(runsBytes);
  for (let run = reader.runs; run < reader.runs + runsBytes; run += (<usize>(load<i32>(run) + 1)) << 2) {
    setIntAt(reader.cursors, reader.runCount, changetype<i32>(newCursor(run + 4, load<i32>(run), reader.runCount)));
    reader.runCount++;
  }
  reader.wanted = newBytes();
  reader.rows = newBytes();
  reader.wantsKeys = wantsKeys;
  reader.limit = limit;
  listWanted(reader.wanted, reader.cursors, reader.runCount, prefixes, count);
  return changetype<usize>(reader);
}

/** Returns the next rows as `rows.ts` takes them: their count, their bytes in all, and the address of each. */
export function readRunRows(address: usize, mostRows: i32, mostBytes: usize): usize {
  const reader = changetype<Reader>(address);
  const rows = reader.rows;
  const list = scratch((<usize>(mostRows + 2)) << 2);
  let count = 0;
  rows.length = 0;
  while (count < mostRows && rows.length < mostBytes) {
    const entry = reader.take();
    if (changetype<usize>(entry) === 0) break;
    if (entry.isRemoved) continue;
    setIntAt(list, 2 + count++, <i32>rows.length);
    rows.append(entry.key, entry.keyBytes + entry.valueBytes);
  }
  for (let row = 0; row < count; row++) setIntAt(list, 2 + row, intAt(list, 2 + row) + <i32>rows.start);
  setIntAt(list, 0, count);
  setIntAt(list, 1, <i32>rows.length);
  return list;
}

/** Hands so many entries to the writer, or fewer if its file is then long enough. Returns whether any may be left. */
export function copyRunEntries(address: usize, count: i32, fileBytes: usize, keepsRemovals: bool): bool {
  for (let done = 0; done < count && writtenBytes() < fileBytes; done++) {
    const entry = changetype<Reader>(address).take();
    if (changetype<usize>(entry) === 0) return false;
    if (keepsRemovals || !entry.isRemoved) writeEntry(entry);
  }
  return true;
}

export function closeRunReader(address: usize): void {
  const reader = changetype<Reader>(address);
  for (let run = 0; run < reader.runCount; run++) releaseCursor(cursorAt(reader.cursors, run));
  releaseBytes(reader.wanted);
  releaseBytes(reader.rows);
  release(reader.runs);
  release(reader.cursors);
  release(reader.queue);
  release(address);
}
