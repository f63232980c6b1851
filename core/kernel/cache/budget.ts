import type { Kernel } from "../kernel.ts";
import type { StateStorage } from "../stored-state.ts";

/** Tables that are too small to evict take no more than this share of the budget between them. */
const SPARED_SHARE = 1 / 4;
/** A smaller load costs little to repeat, whatever the budget. */
const LEAST_LASTING_BYTES = 4 << 20;

/** The memory that the tables in one kernel share. */
export class Budget {
  /** Set whenever a table is evicted, for the owner to clear. */
  hasEvicted = false;
  #tables = 0;

  constructor(
    readonly kernel: Kernel,
    readonly storage: StateStorage,
  ) {}

  get isShort(): boolean {
    return this.kernel.wasm.usedBytes() > this.storage.budgetBytes;
  }

  addTable(): void {
    this.#tables++;
  }

  /** Whether rows that are needed at once take so much that the next eviction would come straight after their load. */
  isBeyondEviction(bytes: number): boolean {
    return bytes > LEAST_LASTING_BYTES && bytes > this.storage.budgetBytes / 2;
  }

  /** Evicting a small table would free little, and would happen again at every batch. */
  isWorthEvicting(bytes: number): boolean {
    return bytes > (this.storage.budgetBytes * SPARED_SHARE) / this.#tables;
  }
}
