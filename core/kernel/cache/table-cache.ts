/**
 * Makes a `RowStore` the cache of a stored table. What is missing is loaded a batch at a time, and memory overrides what
 * is stored. Eviction writes the changes and drops every row at once. That costs a hot row one load for each time that the
 * memory fills, and in return no access has to record that it took place.
 *
 * When the kernel passes its budget, the largest table is evicted, which needs no commit. What a call loads then depends on how it
 * reaches its rows:
 *
 *   by key               the keys that memory knows nothing of, in one read
 *   by group             whole groups, in rounds if they do not fit
 *   by a group's head    its leading rows, and four times as many whenever those run out
 *   by time              the rows that are due
 *
 * After a restart, a table that fits is read whole once its lookups have cost as much.
 */
import { BATCH_ROWS, type Batch, pickColumns } from "../../batch/batch.ts";
import { type ColdRows, type Head, ONE_ROUND } from "../cold-rows.ts";
import { gatherBatch, gatherKeys } from "../gather.ts";
import type { Kernel } from "../kernel.ts";
import type { RowIndex } from "../row-index.ts";
import type { RowStore } from "../row-store.ts";
import { getList, type Keys, NO_SLOT, type Slots } from "../slots.ts";
import type { StoredTable } from "../stored-state.ts";
import type { Budget } from "./budget.ts";
import { ColdTimeline } from "./cold-timeline.ts";
import { LoadedGroups } from "./loaded-groups.ts";
import { inStoredOrder } from "./stored-order.ts";

/** Reading a row by its key costs about as much as scanning this many. */
const SCANNED_PER_LOOKUP = 8;
const NEEDED_HEADROOM = 1.25;

export class TableCache implements ColdRows {
  count: number;
  readonly #kernel: Kernel;
  readonly #groups: LoadedGroups;
  readonly #timelines: ReadonlyMap<RowIndex, ColdTimeline>;
  /** The lookups since the restart, for as long as the whole table may fit. */
  #lookups: number | undefined = 0;
  /** What the table took after a load that alone was too much for the budget. Evicting it would only repeat that load for each batch. */
  #neededBytes = 0;

  /** The store is empty. It takes the cache on as its cold rows. */
  constructor(
    private readonly store: RowStore,
    private readonly stored: StoredTable,
    private readonly budget: Budget,
  ) {
    this.#kernel = budget.kernel;
    this.count = stored.rowCount;
    this.#groups = new LoadedGroups(budget.kernel, store);
    this.#timelines = new Map(store.timelines.map((index) => [index, new ColdTimeline(store, index, budget)]));
    store.cold = this;
    budget.addTable();
    const timelines = [...this.#timelines.values()];
    stored.keepEarliest(() => timelines.map((timeline) => timeline.earliestOfAllMs));
    if (this.count === 0) return;
    this.#kernel.wasm.keepGraves(store.address);
    for (const [at, timeline] of timelines.entries()) {
      timeline.unreadFromMs = stored.earliestMs[at];
      if (!Number.isFinite(timeline.unreadFromMs)) timeline.rebuild(stored.scan());
    }
  }

  /** What evicting it could free. */
  get footprint(): number {
    return this.store.footprint + this.#groups.footprint;
  }

  get isTooLarge(): boolean {
    if (!this.budget.isShort) return false;
    const { footprint } = this;
    return this.budget.isWorthEvicting(footprint) && footprint > this.#neededBytes * NEEDED_HEADROOM;
  }

  loadKeys(keys: Keys): void {
    if (!this.#isCold(keys)) return;
    const unknown = this.#groups.outsideWholeGroups(gatherKeys(this.#kernel, keys, this.#unknown(keys)));
    if (unknown.length > 0) for (const batch of this.stored.get(unknown)) this.#admit(batch);
  }

  loadGroups(keys: Keys): void {
    if (this.#isCold(keys)) this.#admitAll(this.#readGroups(keys));
  }

  loadHeads(keys: Keys, head: Head): void {
    if (this.#isCold(keys)) this.#admitAll(this.#readGroups(keys, head));
  }

  *read(): Iterable<Batch> {
    if (this.count > 0) for (const batch of this.stored.scan()) yield this.#coldOf(batch);
  }

  *loadWhere(choose: (rows: Batch) => Int32Array): Iterable<Slots> {
    for (const batch of this.read()) {
      const keys = gatherKeys(this.#kernel, pickColumns(batch, this.store.key), choose(batch));
      if (keys.length === 0) continue;
      if (this.isTooLarge) this.#evict();
      // After an eviction, the read still shows the rows that had been removed from memory before it began.
      const slots = this.store.find(keys).filter((slot) => slot !== NO_SLOT);
      if (slots.length > 0) yield slots;
    }
  }

  groupsInRounds(keys: Keys, head?: Head): Iterable<void> {
    const fits = !this.#isCold(keys) || this.#admitWhileRoom(this.#readGroups(keys, head));
    return fits ? ONE_ROUND : this.#inRounds(() => this.#readGroups(keys));
  }

  allInRounds(): Iterable<void> {
    const fits = this.count === 0 || this.#admitWhileRoom(this.stored.scan());
    return fits ? ONE_ROUND : this.#inRounds(() => this.stored.scan());
  }

  *dueInRounds(index: RowIndex, timeMs: number): Iterable<number> {
    const timeline = this.#timelines.get(index) as ColdTimeline;
    if (this.count === 0) timeline.clear();
    if (Number.isFinite(timeline.unreadFromMs) && timeline.unreadFromMs <= timeMs) timeline.rebuild(this.stored.scan());
    // Each eviction may put the same rows on the timeline once more. Unless ever more pieces are taken between two, time stands still.
    for (let evictions = 0, taken = 0; timeline.hasRowsUpTo(timeMs); taken++) {
      yield timeline.earliestMs;
      if (taken >= 2 * evictions && this.isTooLarge) {
        this.#evict();
        [evictions, taken] = [evictions + 1, 0];
      }
      const keys = timeline.takeEarliest();
      if (keys) this.loadKeys(keys);
    }
    yield timeMs;
  }

  earliestMs(index: RowIndex): number {
    return this.count === 0 ? Infinity : (this.#timelines.get(index) as ColdTimeline).earliestMs;
  }

  forStorage(pieces: Iterable<Slots>): Iterable<Slots> {
    return this.stored.isLogged ? pieces : inStoredOrder(this.#kernel, this.store, pieces);
  }

  trim(): void {
    if (!this.isTooLarge) return;
    this.#evict();
    for (const timeline of this.#timelines.values()) if (timeline.isMostlyStale) timeline.rebuild(this.stored.scan());
  }

  #evict(): void {
    const { store } = this;
    this.stored.write(store.checkpoint(this.stored.isLogged));
    for (const timeline of this.#timelines.values()) timeline.addResidentRows();
    this.count = store.rowCount;
    store.clear();
    this.#groups.clear();
    this.#kernel.wasm.keepGraves(store.address);
    this.#lookups = undefined;
    this.#neededBytes = 0;
    this.budget.hasEvicted = true;
  }

  /** Whether a lookup must go to storage. After a restart, a table that fits is read whole once lookups have cost as much. */
  #isCold({ length }: Keys): boolean {
    if (this.count === 0) return false;
    if (this.#lookups === undefined) return true;
    this.#lookups += length;
    if (this.#lookups * SCANNED_PER_LOOKUP + BATCH_ROWS < this.count || this.budget.isShort) return true;
    this.#lookups = undefined;
    this.#admitWhileRoom(this.stored.scan());
    return this.count > 0;
  }

  #readGroups(keys: Keys, head?: Head): Iterable<Batch> {
    if (head && this.store.layout.order.length > 0) return this.#groups.readHeads(this.stored, keys, head);
    const missing = this.#groups.markWhole(keys);
    return missing.length > 0 ? this.stored.groups(missing, Infinity) : [];
  }

  *#inRounds(read: () => Iterable<Batch>): Iterable<void> {
    // Storage then has every row, and memory has only those of one round.
    this.#evict();
    for (const batch of read()) {
      this.#admit(batch);
      if (!this.isTooLarge) continue;
      yield;
      this.#evict();
    }
    yield;
  }

  #admitAll(batches: Iterable<Batch>): void {
    const before = this.store.bytes;
    for (const batch of batches) this.#admit(batch);
    if (this.budget.isBeyondEviction(this.store.bytes - before)) this.#neededBytes = this.footprint;
  }

  /** Returns whether there was room for all. */
  #admitWhileRoom(batches: Iterable<Batch>): boolean {
    for (const batch of batches) {
      this.#admit(batch);
      if (this.isTooLarge) return false;
    }
    return true;
  }

  #admit(batch: Batch): void {
    const { store } = this;
    const kernel = this.#kernel;
    const cold = this.#coldOf(batch);
    if (cold.length === 0) return;
    const [rowsBefore, changes] = [store.rowCount, kernel.wasm.changeCount(store.address)];
    const slots = store.put(cold);
    kernel.call(() => kernel.wasm.markSaved(store.address, kernel.put(slots), slots.length, changes));
    this.count -= store.rowCount - rowsBefore;
  }

  /** Those of the stored rows that memory does not override. */
  #coldOf(batch: Batch): Batch {
    const unknown = this.#unknown(pickColumns(batch, this.store.key));
    return unknown.length === batch.length ? batch : gatherBatch(this.#kernel, batch, unknown);
  }

  #unknown({ columns, length }: Keys): Int32Array {
    const kernel = this.#kernel;
    return kernel.call(() =>
      getList(kernel, kernel.wasm.unknownKeys(this.store.address, kernel.putColumns(columns), length)),
    );
  }
}
