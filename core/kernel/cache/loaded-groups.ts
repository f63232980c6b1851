/**
 * Which groups of a store are in memory. A group is whole, or has a frontier before which no row is missing, or may lack
 * any row. The rows that are written meanwhile are in memory anyway, so all this holds until the next eviction.
 */
import { type Batch, pickColumns } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import type { Head } from "../cold-rows.ts";
import { gatherKeys } from "../gather.ts";
import type { Kernel } from "../kernel.ts";
import type { RowIndex } from "../row-index.ts";
import { RowStore } from "../row-store.ts";
import { type Keys, NO_SLOT } from "../slots.ts";
import type { StoredTable } from "../stored-state.ts";

/** A few rows more cost next to nothing, and spare another read when the first ones are deleted. */
const SPARE_HEAD_ROWS = 15;
const HEAD_GROWTH = 4;

export class LoadedGroups {
  readonly #group: readonly number[];
  readonly #order: readonly number[];
  readonly #whole: RowStore;
  /** A group, the order's values in the last row that was read, and as its count how many rows that read gave. */
  readonly #frontiers: RowStore;
  readonly #frontierColumns: readonly number[];

  constructor(
    private readonly kernel: Kernel,
    private readonly store: RowStore,
  ) {
    const { types, group, order } = store.layout;
    this.#group = group ?? [];
    this.#order = order.map((key) => key.column);
    this.#whole = new RowStore(kernel, { types: this.#group.map((column) => types[column]) });
    this.#frontiers = new RowStore(kernel, {
      types: [...this.#group, ...this.#order].map((column) => types[column]),
      key: [...this.#group.keys()],
    });
    this.#frontierColumns = this.#order.map((_, at) => this.#group.length + at);
  }

  get footprint(): number {
    return this.#whole.footprint + this.#frontiers.footprint;
  }

  clear(): void {
    this.#whole.clear();
    this.#frontiers.clear();
  }

  /** Returns the groups that were not whole, once each. The caller must load them. */
  markWhole(groups: Keys): Keys {
    return gatherKeys(this.kernel, groups, this.#whole.countOnce(this.#whole.findOrInsert(groups)));
  }

  /** Those of the store's keys that storage may have a row for. */
  outsideWholeGroups(keys: Keys): Keys {
    if (this.#whole.rowCount === 0) return keys;
    const columns = this.#group.map((column) => keys.columns[this.store.key.indexOf(column)]);
    const slots = this.#whole.find({ length: keys.length, columns });
    return this.#where(keys, (row) => slots[row] === NO_SLOT);
  }

  /** Reads ever more rows of each group until its head is in memory. The caller loads each batch before it takes the next. */
  *readHeads(stored: StoredTable, groups: Keys, head: Head): Iterable<Batch> {
    const all = Int32Array.from({ length: groups.length }, (_, position) => position);
    let lacking = this.#lackingHeads(groups, all, head);
    for (let limit = head.rows + SPARE_HEAD_ROWS; lacking.length > 0; limit *= HEAD_GROWTH) {
      yield* this.#readUpTo(stored, gatherKeys(this.kernel, groups, lacking), limit);
      lacking = this.#lackingHeads(groups, lacking, head);
    }
  }

  *#readUpTo(stored: StoredTable, groups: Keys, limit: number): Iterable<Batch> {
    const frontiers = this.#frontiers;
    frontiers.remove(frontiers.find(groups));
    const distinct = gatherKeys(this.kernel, groups, frontiers.countOnce(frontiers.findOrInsert(groups)));
    for (const batch of stored.groups(distinct, limit)) {
      const slots = frontiers.find(pickColumns(batch, this.#group));
      frontiers.addCounts(slots, null);
      frontiers.write(slots, this.#frontierColumns, pickColumns(batch, this.#order).columns);
      yield batch;
    }
    // Each count started at 1.
    const counts = frontiers.counts(frontiers.find(distinct));
    const exhausted = this.#where(distinct, (row) => counts[row] <= limit);
    this.markWhole(exhausted);
    frontiers.remove(frontiers.find(exhausted));
  }

  /** Those of the positions at which a group may lack a row of its head. */
  #lackingHeads(groups: Keys, positions: Int32Array, head: Head): Int32Array {
    const whole = this.#whole.find(gatherKeys(this.kernel, groups, positions));
    const partial = positions.filter((_, at) => whole[at] === NO_SLOT);
    if (partial.length === 0 || this.#frontiers.rowCount === 0) return partial;
    const index = this.store.grouping as RowIndex;
    const keys = gatherKeys(this.kernel, groups, partial);
    const frontiers = this.#frontiers.find(keys);
    const reached = head.reach(index.residentGroups(keys), partial);
    const signs = index.compare(reached, this.#frontiers.read(frontiers, this.#frontierColumns));
    // Rows that tie with the frontier, as -0.0 does with 0.0, may still be missing.
    const isWithin = (at: number): boolean => (index.shape.isHeadLast ? signs[at] > 0 : signs[at] < 0);
    return partial.filter((_, at) => frontiers[at] === NO_SLOT || !isWithin(at));
  }

  #where(keys: Keys, keeps: (row: number) => boolean): Keys {
    return gatherKeys(this.kernel, keys, rowsWhere(keys.length, keeps));
  }
}
