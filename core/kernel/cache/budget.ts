import type { Kernel } from "../kernel.ts";
import type { StateStorage } from "../stored-state.ts";

/** Tables that are too small to evict take no more than this share of the budget between them. */
const SPARED_SHARE = 1 / 4;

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

  /** Evicting a small table would free little, and would happen again at every batch. */
  isWorthEvicting(bytes: number): boolean {
    return bytes > (this.storage.budgetBytes * SPARED_SHARE) / this.#tables;
  }
}
