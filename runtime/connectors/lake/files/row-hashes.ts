/** Rows as 96-bit hashes, in a table that finds the equal ones. At that width, two rows never pass for each other. */
import type { Batch, Column } from "../../../../core/batch/batch.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { concatSlots } from "../../../../core/kernel/slots.ts";
import { isFloating } from "../../../../core/types/sql-type.ts";
import { floatsOf } from "./bounds.ts";

const WORDS = 3;
export const NO_ROW = -1;

/** Three words for each row. */
export function hashesOf(kernel: Kernel, { columns, length }: Batch): Int32Array {
  const hashes = new Int32Array(length * WORDS);
  kernel.call(() => {
    const address = kernel.putColumns(columns.map(withOneZero));
    const addresses = [0, 1].map((seed) => kernel.wasm.hashRowsWith(address, columns.length, length, seed));
    const [first, second] = addresses.map((one) => kernel.intsAt(one, 2 * length));
    for (let row = 0; row < length; row++) {
      hashes[row * WORDS] = first[2 * row];
      hashes[row * WORDS + 1] = first[2 * row + 1];
      hashes[row * WORDS + 2] = second[2 * row];
    }
  });
  return hashes;
}

/** SQL holds both zeros equal, and all NaNs. */
function withOneZero(column: Column): Column {
  if (!isFloating(column.type)) return column;
  const floats = floatsOf(column).map((value) => (Number.isNaN(value) ? Number.NaN : value + 0));
  return { ...column, values: new Uint8Array(floats.buffer) };
}

export class HashedRows {
  readonly length: number;
  readonly #hashes: Int32Array;
  /** The first row of each chain, and for each row the next of its chain. */
  readonly #heads: Int32Array;
  readonly #next: Int32Array;

  /** The rows are numbered through all the parts, which come from `hashesOf`. */
  constructor(parts: readonly Int32Array[]) {
    this.#hashes = concatSlots(parts);
    this.length = this.#hashes.length / WORDS;
    this.#heads = new Int32Array(2 ** Math.ceil(Math.log2(this.length / 2 + 1))).fill(NO_ROW);
    this.#next = new Int32Array(this.length);
    for (let row = this.length - 1; row >= 0; row--) {
      const chain = this.#hashes[row * WORDS] & (this.#heads.length - 1);
      this.#next[row] = this.#heads[chain];
      this.#heads[chain] = row;
    }
  }

  get bytes(): number {
    return this.#hashes.byteLength + this.#heads.byteLength + this.#next.byteLength;
  }

  /** The first of its rows that equals a row of the other's, or the next after one that did. */
  find(other: HashedRows, otherRow: number, after = NO_ROW): number {
    const own = this.#hashes;
    const wanted = other.#hashes;
    const at = otherRow * WORDS;
    let row = after === NO_ROW ? this.#heads[wanted[at] & (this.#heads.length - 1)] : this.#next[after];
    for (; row !== NO_ROW; row = this.#next[row]) {
      const start = row * WORDS;
      if (own[start] === wanted[at] && own[start + 1] === wanted[at + 1] && own[start + 2] === wanted[at + 2]) break;
    }
    return row;
  }
}
