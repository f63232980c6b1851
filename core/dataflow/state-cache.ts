/** Ties a dataflow's tables to storage. Those of an operator that can release its slots become caches, and the rest are read whole. */

import type { Batch } from "../batch/batch.ts";
import { Budget } from "../kernel/cache/budget.ts";
import { TableCache } from "../kernel/cache/table-cache.ts";
import type { Kernel } from "../kernel/kernel.ts";
import { RowStore } from "../kernel/row-store.ts";
import type { StateTable } from "../kernel/state-table.ts";
import type { StateStorage } from "../kernel/stored-state.ts";
import type { Operator } from "./operator/operator.ts";
import { restoreTable } from "./state-tables.ts";

export class StateCache {
  readonly #budget: Budget;
  readonly #caches = new Map<Operator, TableCache[]>();

  constructor(kernel: Kernel, storage: StateStorage) {
    this.#budget = new Budget(kernel, storage);
  }

  get isShort(): boolean {
    return this.#budget.isShort;
  }

  open(name: string, table: StateTable, owner?: Operator): void {
    const stored = this.#budget.storage.open(name, table.layout);
    if (owner?.releaseSlots && table instanceof RowStore) {
      this.#caches.getOrInsert(owner, []).push(new TableCache(table, stored, this.#budget));
    } else {
      for (const batch of stored.scan()) restoreTable(name, table, batch);
    }
  }

  /** The most that evicting one of its tables could free. */
  footprintOf(operator: Operator): number {
    return Math.max(0, ...(this.#caches.get(operator) ?? []).map((cache) => cache.footprint));
  }

  /** Between an operator's calls: evicts its large tables while memory is short, and returns what it emits first. */
  *trim(operator: Operator): Iterable<Batch> {
    const caches = this.#caches.get(operator);
    if (!caches?.some((cache) => cache.isTooLarge)) return;
    yield* operator.releaseSlots?.() ?? [];
    for (const cache of caches.toSorted((a, b) => b.footprint - a.footprint)) cache.trim();
  }

  /** Whether a table has been evicted since this was last asked. */
  takeHasEvicted(): boolean {
    const { hasEvicted } = this.#budget;
    this.#budget.hasEvicted = false;
    return hasEvicted;
  }
}
