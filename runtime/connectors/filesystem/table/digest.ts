/**
 * A digest of every byte of a file's contents, up to some length. It is the sum of the hashes of fixed blocks, each
 * seeded with its number. So it can go on as the file grows, and threads can digest parts of one file apart.
 */

export type Digest = {
  readonly length: number;
  /** The hash of the first `HEAD_BYTES`, or of all if there are fewer. It finds the files that are worth comparing. */
  readonly head: string;
  /** The sum for the whole blocks, and the hash of the bytes after them. */
  readonly blocks: string;
  readonly tail: string;
};

export const HEAD_BYTES = 4096;
const BLOCK_BYTES = 64 << 10;

export const NO_DIGEST: Digest = { length: 0, head: "", blocks: "0", tail: "" };

export function hashOf(bytes: Uint8Array): string {
  return Bun.hash.xxHash3(bytes).toString(16);
}

export function isSameDigest(a: Digest, b: Digest): boolean {
  return a.length === b.length && a.blocks === b.blocks && a.tail === b.tail;
}

/** `later` was taken without the whole blocks of `earlier`. */
export function joinDigests(earlier: Digest, later: Digest): Digest {
  const blocks = BigInt.asUintN(64, BigInt(`0x${earlier.blocks}`) + BigInt(`0x${later.blocks}`)).toString(16);
  return { length: later.length, head: later.head || earlier.head, blocks, tail: later.tail };
}

export class Digester {
  #length: number;
  #head: string;
  #sum: bigint;
  readonly #tail = Buffer.allocUnsafe(BLOCK_BYTES);

  /** It goes on from the last whole block of `earlier`, and so must first be given the bytes after that again. */
  constructor(earlier: Digest = NO_DIGEST) {
    this.#length = earlier.length - (earlier.length % BLOCK_BYTES);
    this.#head = earlier.head;
    this.#sum = BigInt(`0x${earlier.blocks}`);
  }

  get length(): number {
    return this.#length;
  }

  get digest(): Digest {
    const tail = this.#tail.subarray(0, this.#length % BLOCK_BYTES);
    const head = this.#length < BLOCK_BYTES ? hashOf(tail.subarray(0, HEAD_BYTES)) : this.#head;
    return { length: this.#length, head, blocks: this.#sum.toString(16), tail: tail.length > 0 ? hashOf(tail) : "" };
  }

  add(bytes: Uint8Array): void {
    for (let start = 0; start < bytes.length; ) {
      const filled = this.#length % BLOCK_BYTES;
      const part = bytes.subarray(start, start + BLOCK_BYTES - filled);
      if (part.length < BLOCK_BYTES) this.#tail.set(part, filled);
      if (filled + part.length === BLOCK_BYTES) this.#addBlock(filled === 0 ? part : this.#tail);
      this.#length += part.length;
      start += part.length;
    }
  }

  #addBlock(block: Uint8Array): void {
    const number = Math.floor(this.#length / BLOCK_BYTES);
    if (number === 0) this.#head = hashOf(block.subarray(0, HEAD_BYTES));
    this.#sum = BigInt.asUintN(64, this.#sum + Bun.hash.xxHash3(block, BigInt(number)));
  }
}
