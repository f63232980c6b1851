/**
 * Memory for the stores' long strings, in multiples of 16 bytes. Small pieces are cut from slabs in turn, so they have
 * no header and lie in the order of their rows. A freed one waits on the list for its size, and holds the next one.
 */
import { allocate, allocatedBytes, allocateZeroed, release } from "../columns/memory";

const GRAIN_SHIFT: usize = 4;
const MAX_SMALL_BYTES: usize = 1024;
const SLAB_BYTES: usize = 64 << 10;

let freeLists: usize = 0;
let freeBytes: usize = 0;
let top: usize = 0;
let end: usize = 0;

// @inline
function rounded(bytes: usize): usize {
  return (bytes + 15) & ~15;
}

// @inline
function freeListFor(size: usize): usize {
  return freeLists + (size >> GRAIN_SHIFT) * sizeof<usize>();
}

export function allocatePiece(bytes: usize): usize {
  const size = rounded(bytes);
  if (size > MAX_SMALL_BYTES) return allocate(size);
  if (freeLists === 0) freeLists = allocateZeroed(freeListFor(MAX_SMALL_BYTES) + sizeof<usize>());
  const freed = load<usize>(freeListFor(size));
  if (freed !== 0) {
    store<usize>(freeListFor(size), load<usize>(freed));
    freeBytes -= size;
    return freed;
  }
  if (size > end - top) {
    top = allocate(SLAB_BYTES);
    end = top + SLAB_BYTES;
  }
  top += size;
  return top - size;
}

export function releasePiece(address: usize, bytes: usize): void {
  const size = rounded(bytes);
  if (size > MAX_SMALL_BYTES) {
    release(address);
    return;
  }
  store<usize>(address, load<usize>(freeListFor(size)));
  store<usize>(freeListFor(size), address);
  freeBytes += size;
}

/** All that is allocated, less the pieces that wait to be used again. */
export function usedBytes(): f64 {
  return allocatedBytes() - <f64>freeBytes;
}
