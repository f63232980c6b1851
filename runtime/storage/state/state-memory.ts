/**
 * How one dataflow divides its part of the memory budget between its rows and its runs. The runs' part is kept free from
 * the start, as a kernel that had grown into it could not give it back.
 */
import { bufferBytes, MemoryAccount, poolBytes } from "../../../core/memory.ts";
import { LIMITS } from "../../system/limits.ts";

const MB = 2 ** 20;

/** A kernel can address 4 GB, and an index that doubles needs room beside the rows. */
const MOST_ROW_BYTES = 2560 * MB;
/** The runs get a fixed part and a share of the whole, but never more than half. */
const RUN_BYTES = 256 * MB;
const RUN_SHARE = 1 / 10;
/** Sorting takes about this many times the changes that wait for it. */
const SORTING_FACTOR = 2;
const LEAST_DIRECTORY_BYTES = 8 * MB;
/** Opening a job afresh is worth it only if its allowance has fallen below this share, and so much is then given back. */
const HOARDING_SHARE = 2 / 3;
const HOARDED_BYTES = 32 * MB;
const LARGE_SHARE = 1 / 16;

export class StateMemory implements Disposable {
  readonly #account = new MemoryAccount("elastic");
  #heldBytes = 0;
  /** The allowance when the memory last grew. */
  #grownUnderBytes = 0;

  constructor(private readonly heldBytes: () => number) {}

  get rowBytes(): number {
    const allowed = this.#allowedBytes;
    return Math.min(MOST_ROW_BYTES, allowed - runBytesOf(allowed));
  }

  /** For the runs' indexes and filters. */
  get directoryBytes(): number {
    const sortingBytes = SORTING_FACTOR * bufferBytes(LIMITS.unsortedBytes);
    return Math.max(LEAST_DIRECTORY_BYTES, runBytesOf(this.#allowedBytes) - sortingBytes);
  }

  /** Whether it holds enough for others to need some of it back. */
  get isLarge(): boolean {
    return this.#heldBytes > Math.max(HOARDED_BYTES, poolBytes() * LARGE_SHARE);
  }

  /** Whether it holds so much more than its allowance that the job should be opened afresh, which alone gives memory back. */
  get isHoarding(): boolean {
    const allowed = this.#allowedBytes;
    return allowed < this.#grownUnderBytes * HOARDING_SHARE && this.#heldBytes > allowed + HOARDED_BYTES;
  }

  [Symbol.dispose](): void {
    this.#account[Symbol.dispose]();
  }

  /** Asking also tells the other holders what this one has. */
  get #allowedBytes(): number {
    const [held, allowed] = [this.heldBytes(), this.#account.allowedBytes];
    if (held !== this.#heldBytes) this.#account.hold(held);
    // Growth past the allowance is of rows that cannot be evicted, which a fresh start would only load again.
    if (held > this.#heldBytes && held <= allowed) this.#grownUnderBytes = allowed;
    this.#heldBytes = held;
    return allowed;
  }
}

function runBytesOf(allowedBytes: number): number {
  return Math.min(allowedBytes / 2, RUN_BYTES + allowedBytes * RUN_SHARE);
}
