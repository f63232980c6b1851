/** Runs of bytes that grow, and how they compare. All of them have slack, so a loop may overshoot by a vector. */
import { allocate, release } from "../columns/memory";

const SLACK_BYTES: usize = 32;
const LEAST_CAPACITY: usize = 4096;
/** Up to here a loop beats the call that `memory.copy` makes. */
const MOST_LOOPED_BYTES: usize = 256;

@unmanaged
export class Bytes {
  start: usize;
  length: usize;
  capacity: usize;

  /** Lengthens it, and returns where the new bytes go. Earlier addresses in it may then be stale. */
  // @inline
  extend(bytes: usize): usize {
    if (this.length + bytes > this.capacity) this.grow(this.length + bytes);
    const added = this.start + this.length;
    this.length += bytes;
    return added;
  }

  // @inline
  append(source: usize, bytes: usize): void {
    const target = this.extend(bytes);
    if (bytes > MOST_LOOPED_BYTES) memory.copy(target, source, bytes);
    else for (let done: usize = 0; done < bytes; done += 16) v128.store(target + done, v128.load(source + done));
  }

  // @inline
  push<T>(value: T): void {
    store<T>(this.extend(sizeof<T>()), value);
  }

  grow(needed: usize): void {
    this.capacity = max(needed, max(LEAST_CAPACITY, this.capacity << 1));
    const moved = allocate(this.capacity + SLACK_BYTES);
    memory.copy(moved, this.start, this.length);
    release(this.start);
    this.start = moved;
  }
}

export function newBytes(): Bytes {
  const bytes = changetype<Bytes>(allocate(offsetof<Bytes>()));
  bytes.start = bytes.length = bytes.capacity = 0;
  return bytes;
}

export function releaseBytes(bytes: Bytes): void {
  release(bytes.start);
  release(changetype<usize>(bytes));
}

/** How many bytes the two share at their start, up to `most`. */
// @inline
export function sharedBytes(a: usize, b: usize, most: usize): usize {
  for (let done: usize = 0; done < most; done += 16) {
    const lanes = i8x16.bitmask(i8x16.ne(v128.load(a + done), v128.load(b + done)));
    if (lanes !== 0) return min(most, done + <usize>ctz(lanes));
  }
  return most;
}

// @inline
export function compareBytes(a: usize, aBytes: usize, b: usize, bBytes: usize): i32 {
  const most = min(aBytes, bBytes);
  const shared = sharedBytes(a, b, most);
  return shared < most ? <i32>load<u8>(a + shared) - <i32>load<u8>(b + shared) : <i32>(aBytes - bBytes);
}
