import { messageOf } from "../errors.ts";
import { limit, pastLimit } from "../limits.ts";

/** How zlib, snappyjs and our LZ4 reader say that they have stopped at the size that they were given. */
const TOO_LARGE = /larger than|too big|too large/;

/** Runs a decompressor whose output is held whole, and which stops at `mostBytes`. */
export function unpackBlock<Bytes>(unpack: (mostBytes: number) => Bytes): Bytes {
  try {
    return unpack(limit("block-size"));
  } catch (error) {
    throw TOO_LARGE.test(messageOf(error)) ? pastLimit("block-size", "a block is too large once decompressed") : error;
  }
}
