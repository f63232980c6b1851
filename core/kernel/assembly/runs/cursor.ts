/** A place in one run, which only moves forward. It reads more blocks at a time for as long as it needs each next one. */
import { allocateZeroed, release } from "../columns/memory";
import { Bytes, compareBytes, newBytes, releaseBytes } from "./bytes";
import { Entry, NO_KEY_GROUP } from "./entries";
import { RunFile } from "./file";

/** The binding copies the blocks to the target, and throws unless their checksums are right. */
declare function readBlocks(file: usize, firstBlock: i32, endBlock: i32, target: usize): void;

const MOST_BLOCKS_AHEAD = 64;

/** Its fields as an entry hold while it has not ended. */
@unmanaged
export class Cursor extends Entry {
  /** The addresses of the run's files. */
  files: usize;
  fileCount: i32;
  /** Lower for a newer run. */
  age: i32;
  fileNumber: i32;
  firstBlock: i32;
  endBlock: i32;
  buffer: Bytes;
  /** Where the entry ends. */
  next: usize;
  hasEnded: bool;

  // @inline
  fileAt(number: i32): RunFile {
    return load<RunFile>(this.files + ((<usize>number) << 2));
  }

  advance(): void {
    do {
      if (this.next === this.buffer.start + this.buffer.length) {
        const isAtFileEnd = this.endBlock === this.fileAt(this.fileNumber).blocks;
        this.hasEnded = isAtFileEnd && this.fileNumber + 1 === this.fileCount;
        if (this.hasEnded) return;
        this.read(this.fileNumber + i32(isAtFileEnd), isAtFileEnd ? 0 : this.endBlock);
      }
      this.next = this.parse(this.next);
    } while (!this.isOwn());
  }

  /** Moves to the first entry that is not below the key. No key that it has passed may be. */
  seek(key: usize, keyBytes: usize): void {
    if (this.hasEnded || (this.next !== 0 && this.compareTo(key, keyBytes) >= 0)) return;
    let number = this.fileNumber;
    while (number + 1 < this.fileCount && this.fileAt(number).endsBefore(key, keyBytes)) number++;
    const file = this.fileAt(number);
    const block = file.blockOf(key, keyBytes);
    if (number !== this.fileNumber || block >= this.endBlock) this.read(number, block);
    else if (block > this.firstBlock) {
      this.next = max(this.next, this.buffer.start + file.offsetOf(block) - file.offsetOf(this.firstBlock));
    }
    do this.advance();
    while (!this.hasEnded && this.compareTo(key, keyBytes) < 0);
  }

  // @inline
  compareTo(key: usize, keyBytes: usize): i32 {
    return compareBytes(this.key, this.keyBytes, key, keyBytes);
  }

  // @inline
  startsWith(prefix: usize, prefixBytes: usize): bool {
    return !this.hasEnded && compareBytes(this.key, min(this.keyBytes, prefixBytes), prefix, prefixBytes) === 0;
  }

  // @inline
  isOwn(): bool {
    const file = this.fileAt(this.fileNumber);
    return this.keyGroup - file.firstKeyGroup < file.keyGroups || this.keyGroup === NO_KEY_GROUP;
  }

  read(number: i32, block: i32): void {
    const file = this.fileAt(number);
    const isNext = number === this.fileNumber && block === this.endBlock && block > 0;
    const wanted = isNext ? min(MOST_BLOCKS_AHEAD, (this.endBlock - this.firstBlock) << 1) : 1;
    this.fileNumber = number;
    this.firstBlock = block;
    this.endBlock = block + 1;
    // Long rows make long blocks, so the bytes are bounded too.
    const mostOffset = file.offsetOf(block) + ((<usize>wanted) << 13);
    while (this.endBlock < min(file.blocks, block + wanted) && file.offsetOf(this.endBlock) < mostOffset)
      this.endBlock++;
    this.buffer.length = 0;
    this.next = this.buffer.extend(file.offsetOf(this.endBlock) - file.offsetOf(block));
    readBlocks(changetype<usize>(file), block, this.endBlock, this.next);
  }
}

export function newCursor(files: usize, fileCount: i32, age: i32): Cursor {
  const cursor = changetype<Cursor>(allocateZeroed(offsetof<Cursor>()));
  cursor.files = files;
  cursor.fileCount = fileCount;
  cursor.age = age;
  cursor.buffer = newBytes();
  return cursor;
}

export function releaseCursor(cursor: Cursor): void {
  releaseBytes(cursor.buffer);
  release(changetype<usize>(cursor));
}
