/**
 * A run is a list of files whose keys ascend. Part of the format on disk:
 *
 *   file:   blocks of entries | index | filter
 *   index:  for each block and once more (offset:u32 | CRC-32:u32 | end of its bound:u32) | bounds
 *
 * A block's bound is above all earlier keys and not above its own. The first is the file's first key, and the one after
 * the last block is the file's last key.
 */
import { allocateZeroed, release } from "../columns/memory";
import { compareBytes } from "./bytes";

const OFFSET: usize = 0;
const BOUND_END: usize = 8;
const INDEX_ROW_BYTES: usize = 12;

/** An open file. Its index is in memory, and its filter is if there has been room. */
@unmanaged
export class RunFile {
  blocks: i32;
  index: usize;
  filter: usize;
  filterBytes: usize;
  /** Entries of other key groups belong to other shards. */
  firstKeyGroup: u32;
  keyGroups: u32;

  // @inline
  offsetOf(block: i32): usize {
    return load<usize>(this.index + <usize>block * INDEX_ROW_BYTES, OFFSET);
  }

  // @inline
  bounds(): usize {
    return this.index + <usize>(this.blocks + 1) * INDEX_ROW_BYTES;
  }

  // @inline
  compareBound(block: i32, key: usize, keyBytes: usize): i32 {
    const row = this.index + <usize>block * INDEX_ROW_BYTES;
    const start: usize = block === 0 ? 0 : load<usize>(row - INDEX_ROW_BYTES, BOUND_END);
    return compareBytes(this.bounds() + start, load<usize>(row, BOUND_END) - start, key, keyBytes);
  }

  // @inline
  endsBefore(key: usize, keyBytes: usize): bool {
    return this.compareBound(this.blocks, key, keyBytes) < 0;
  }

  /** The last block that may have keys up to this one. */
  blockOf(key: usize, keyBytes: usize): i32 {
    let low = 0;
    for (let high = this.blocks - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if (this.compareBound(middle, key, keyBytes) <= 0) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}

/** It takes over the index, which was allocated with slack. */
export function openRunFile(index: usize, blocks: i32, fromKeyGroup: u32, toKeyGroup: u32): usize {
  const file = changetype<RunFile>(allocateZeroed(offsetof<RunFile>()));
  file.index = index;
  file.blocks = blocks;
  file.firstKeyGroup = fromKeyGroup;
  file.keyGroups = toKeyGroup - fromKeyGroup;
  return changetype<usize>(file);
}

/** Whether all the keys of one file are below those of another. */
export function runFileEndsBefore(address: usize, next: usize): bool {
  const file = changetype<RunFile>(next);
  return changetype<RunFile>(address).endsBefore(file.bounds(), load<usize>(file.index, BOUND_END));
}

/** With 0 it has none. */
export function giveRunFilter(address: usize, filter: usize, filterBytes: usize): void {
  release(changetype<RunFile>(address).filter);
  changetype<RunFile>(address).filter = filter;
  changetype<RunFile>(address).filterBytes = filterBytes;
}

export function closeRunFile(address: usize): void {
  release(changetype<RunFile>(address).index);
  release(changetype<RunFile>(address).filter);
  release(address);
}
