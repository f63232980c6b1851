/**
 * Two kinds of memory. State is allocated and freed piece by piece. Everything else comes from an
 * arena that the binding resets after each call: a chain of blocks, newest first.
 *
 *   block:  previous block:u32 | end:u32 | padding | data...
 */
const PREVIOUS: usize = 0;
const END: usize = 4;
const HEADER_BYTES: usize = 16;
const BLOCK_BYTES: usize = 4 << 20;
/** The allocator's largest block. */
const MAX_ALLOCATION_BYTES: usize = (1 << 30) - 64;
/** Every allocation may be read or written this far past its end, so a SIMD loop needs no tail. */
const SLACK_BYTES: usize = 64;

/** These throw in the binding, so they never return. */
declare function outOfMemory(): void;
declare function pastArenaLimit(): void;

let allocated: usize = 0;
let highestUsed: usize = 0;
let mostAllocated = u64.MAX_VALUE;
let arenaLeft = i64.MAX_VALUE;
let block: usize = 0;
let top: usize = 0;
let end: usize = 0;

/** Lasting memory, 16-byte aligned and not zeroed. */
export function allocate(bytes: usize): usize {
  if (bytes > MAX_ALLOCATION_BYTES || <u64>allocated + bytes > mostAllocated) outOfMemory();
  const address = heap.alloc(bytes);
  allocated += sizeOfBlock(address);
  highestUsed = max(highestUsed, address + bytes);
  return address;
}

export function allocateZeroed(bytes: usize): usize {
  const address = allocate(bytes);
  memory.fill(address, 0, bytes);
  return address;
}

export function release(address: usize): void {
  if (address === 0) return;
  allocated -= sizeOfBlock(address);
  heap.free(address);
}

export function limitAllocation(bytes: f64): void {
  mostAllocated = <u64>bytes;
}

/** Holds until the arena is reset. */
export function limitArena(bytes: f64): void {
  arenaLeft = <i64>bytes;
}

export function arenaBytesLeft(): f64 {
  return <f64>arenaLeft;
}

/** All that is allocated and not released. The arena is not state, and does not count. */
export function allocatedBytes(): f64 {
  return <f64>allocated;
}

/** The memory doubles when it grows, but the machine pays only for the pages that have been used. */
export function residentBytes(): f64 {
  return <f64>highestUsed;
}

/** AssemblyScript's allocator keeps it in the word before the block, above two bits of its own. */
// @inline
function sizeOfBlock(address: usize): usize {
  return load<usize>(address - sizeof<usize>()) & ~3;
}

/** Memory until the arena is reset, 16-byte aligned and not zeroed. */
export function scratch(bytes: usize): usize {
  arenaLeft -= <i64>bytes;
  if (arenaLeft < 0) pastArenaLimit();
  if (bytes > MAX_ALLOCATION_BYTES) outOfMemory();
  const size = (bytes + SLACK_BYTES + 15) & ~15;
  if (size > end - top) addBlock(size);
  const address = top;
  top += size;
  return address;
}

export function zeroedScratch(bytes: usize): usize {
  const address = scratch(bytes);
  memory.fill(address, 0, bytes);
  return address;
}

/** Frees all but the oldest block, which serves most calls by itself. */
export function resetArena(): void {
  arenaLeft = i64.MAX_VALUE;
  if (block === 0) return;
  for (let previous = load<usize>(block, PREVIOUS); previous !== 0; previous = load<usize>(block, PREVIOUS)) {
    heap.free(block);
    block = previous;
  }
  top = block + HEADER_BYTES;
  end = load<usize>(block, END);
}

function addBlock(size: usize): void {
  const bytes = max(size + HEADER_BYTES, BLOCK_BYTES);
  if (bytes > MAX_ALLOCATION_BYTES) outOfMemory();
  const added = heap.alloc(bytes);
  highestUsed = max(highestUsed, added + bytes);
  store<usize>(added, block, PREVIOUS);
  store<usize>(added, added + bytes, END);
  block = added;
  top = added + HEADER_BYTES;
  end = added + bytes;
}
