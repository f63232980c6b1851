/**
 * The one store under all state: typed rows in the kernel's memory, unique by key, each with an i64 count.
 * Every call takes a batch of keys or of slots. In a key, NULL equals NULL, NaN equals NaN and -0.0 is 0.0.
 *
 *   a map        the key is some columns; `findOrInsert`, then `read` and `write` the others
 *   a bag        the key is all columns, and the count is the row's multiplicity; `add`, then `rows`
 *   a multimap   a bag with an index that has a group: one side of a join
 *   a sorted bag a bag with an index that has an order: MIN and MAX, top-N, versions, expiry by event time
 *
 * A checkpoint holds the rows that changed: their columns, the time last touched if there is a TTL, and the count.
 * A store may be the cache of its checkpoint. A call that takes keys then loads the rows that have been evicted.
 */
import { BATCH_ROWS, type Batch, type Column, pickColumns } from "../batch/batch.ts";
import { sliceBatch } from "../batch/reshape.ts";
import { cellReader, constantColumn } from "../batch/values.ts";
import { widestRow } from "../batch/width.ts";
import { physicalOf } from "../types/physical.ts";
import { ascending, reversed, type SortKey } from "../types/sort-key.ts";
import { BIGINT, type SqlType } from "../types/sql-type.ts";
import type { ColdRows } from "./cold-rows.ts";
import type { Address, Kernel } from "./kernel.ts";
import { type IndexShape, RowIndex } from "./row-index.ts";
import { getCounts, getList, type Keys, NO_KEY, putList, putOrder, type Slots } from "./slots.ts";
import type { StateTable } from "./state-table.ts";
import type { TableLayout } from "./stored-state.ts";

export interface StoreShape {
  readonly types: readonly SqlType[];
  /** The columns that identify a row. By default, all. */
  readonly key?: readonly number[];
  readonly indexes?: readonly IndexShape[];
  /** Keeps -0.0 apart from 0.0 in the key, though not in an index's groups: for rows that must come back as they were. */
  readonly signedZeros?: boolean;
  /** How long after its last `touch` a row is `expired`. */
  readonly ttlMs?: number;
  /** Makes it keep `widestRow`, for an operator that reads one row many times over. */
  readonly measuresRows?: boolean;
}

export class RowStore implements StateTable {
  readonly address: Address;
  readonly key: readonly number[];
  /** As the shape lists them. */
  readonly indexes: readonly RowIndex[];
  /** The first index that is not a timeline, by whose groups rows are stored and loaded. */
  readonly grouping?: RowIndex;
  /** With that of the TTL. */
  readonly timelines: readonly RowIndex[];
  readonly layout: TableLayout;
  /** Set once the store is a cache. */
  cold?: ColdRows;
  /** The number by which the count is read as a BIGINT column. */
  readonly countColumn: number;
  /** The shape's columns. */
  readonly #columns: readonly number[];
  /** Of all columns, the hidden ones too. */
  readonly types: readonly SqlType[];
  /** The column in each of the kernel's fields. */
  readonly #fieldColumns: readonly number[];
  readonly #ttl?: { readonly ms: number; readonly column: number; readonly index: RowIndex };
  /** Of each column, the longest value that it has been given; empty unless it measures rows. */
  readonly #widths: number[];

  constructor(
    private readonly kernel: Kernel,
    { types, key, indexes = [], signedZeros = false, ttlMs, measuresRows }: StoreShape,
  ) {
    this.#columns = [...types.keys()];
    this.types = ttlMs === undefined ? [...types, BIGINT] : [...types, BIGINT, BIGINT];
    this.#widths = measuresRows ? this.types.map(() => 0) : [];
    this.countColumn = this.types.length - 1;
    this.key = key ?? this.#columns;
    this.#fieldColumns = [...this.key, ...[...this.types.keys()].filter((column) => !this.key.includes(column))];
    this.address = this.#newStore(this.#fieldColumns.slice(0, -1), this.key.length, !signedZeros);
    this.indexes = indexes.map((shape) => this.#newIndex(shape, this.#withTies(shape)));
    if (ttlMs !== undefined) {
      const column = types.length;
      // Ties stay unbroken, so a touched row goes straight down the tree's last branch, which is in the cache.
      const index = this.#newIndex({ group: [], isTimeline: true }, [{ column, descending: false, nullsFirst: false }]);
      this.#ttl = { ms: ttlMs, column, index };
    }
    this.grouping = this.indexes.find(({ shape }) => !shape.isTimeline);
    this.timelines = [...this.indexes, ...(this.#ttl ? [this.#ttl.index] : [])].filter(({ shape }) => shape.isTimeline);
    this.layout = layoutOf({ types: this.types, key: this.key, signedZeros }, this.grouping?.shape);
  }

  get rowCount(): number {
    return this.kernel.wasm.storeRowCount(this.address) + (this.cold?.count ?? 0);
  }

  /** What the rows take up. Free slots, which wait to be used again, do not count. */
  get bytes(): number {
    return this.kernel.wasm.storeBytes(this.address);
  }

  /** What `clear` could free. */
  get footprint(): number {
    return this.kernel.wasm.storeFootprint(this.address);
  }

  /** As `widestRow` tells of a batch. Rows that are gone count too. */
  get widestRow(): number {
    return this.#widths.reduce((sum, width) => sum + width, 0);
  }

  /** The slot of each key, or NO_SLOT. */
  find(keys: Keys): Slots {
    this.cold?.loadKeys(keys);
    return this.#probe(this.kernel.wasm.findRows, keys);
  }

  /** The slot of each key. A new row has NULLs outside its key, and a count of 0. */
  findOrInsert(keys: Keys): Slots {
    this.cold?.loadKeys(keys);
    return this.#insert(keys);
  }

  /**
   * For a store with no TTL: adds rows whose keys are known to be new, with their weights as their counts. It looks nothing
   * up, and they enter the hash table only if a key is ever looked for. They must be `index`ed before an index is used.
   * If the key's columns come first, the batch may have only those.
   */
  append({ columns, weights, length }: Batch): Slots {
    const { kernel } = this;
    const given = this.#fieldColumns.slice(0, columns.length);
    const values = given.map((column) => columns[column]);
    this.#measure(given, values);
    return kernel.call(() => {
      const ids = kernel.wasm.appendRows(
        this.address,
        kernel.putColumns(values),
        given.length,
        kernel.put(weights),
        length,
      );
      return kernel.intsAt(ids, length).slice();
    });
  }

  index(appended: Slots): void {
    this.kernel.call(() => this.kernel.wasm.indexRows(this.address, this.kernel.put(appended), appended.length));
  }

  /** As `findOrInsert`, for keys that no appended row has. Those rows stay out of the hash table. */
  findOrInsertUnappended(keys: Keys): Slots {
    this.cold?.loadKeys(keys);
    return this.#insert(keys, this.kernel.wasm.findOrInsertUnappended);
  }

  /** Writes rows as a checkpoint has them. It loads nothing. */
  put(batch: Batch): Slots {
    const others = this.#fieldColumns.slice(this.key.length);
    const slots = this.#insert(pickColumns(batch, this.key));
    this.write(slots, others, pickColumns(batch, others).columns);
    return slots;
  }

  /** The given columns, by default the shape's. There are zeros under the NULLs. */
  read(slots: Slots, columns: readonly number[] = this.#columns): Column[] {
    const { kernel } = this;
    return kernel.call(() => {
      const ids = kernel.put(slots);
      return columns.map((column) => {
        const values = kernel.wasm.readField(this.address, this.fieldOf(column), ids, slots.length);
        return kernel.getColumn(values, this.types[column], slots.length);
      });
    });
  }

  /** The rows, weighted by their counts. */
  rows(slots: Slots): Batch {
    return { length: slots.length, columns: this.read(slots), weights: new Int32Array(this.counts(slots)) };
  }

  /** Sets columns outside the key. If a slot comes twice, its last values stay. */
  write(slots: Slots, columns: readonly number[], values: readonly Column[]): void {
    const { kernel } = this;
    this.#measure(columns, values);
    kernel.call(() => {
      const fields = this.putFields(columns);
      kernel.wasm.writeRows(this.address, fields, kernel.putColumns(values), kernel.put(slots), slots.length);
    });
  }

  counts(slots: Slots): Float64Array {
    const { kernel } = this;
    const { length } = slots;
    return kernel.call(() => getCounts(kernel, kernel.wasm.countsOfSlots(kernel.put(slots), length), length));
  }

  /** Adds each weight (1 if null) to its row's count, in turn, and returns the count after each. */
  addCounts(slots: Slots, weights: Int32Array | null): Float64Array {
    const { kernel } = this;
    return kernel.call(() => {
      const totals = kernel.wasm.addToCounts(this.address, kernel.put(slots), kernel.put(weights), slots.length);
      return getCounts(kernel, totals, slots.length);
    });
  }

  /** As `addCounts`, but a delete takes no more than there is. Returns how much of each weight was added. */
  applyCounts(slots: Slots, weights: Int32Array | null): Int32Array {
    const { kernel } = this;
    return kernel.call(() => {
      const applied = kernel.wasm.applyToCounts(this.address, kernel.put(slots), kernel.put(weights), slots.length);
      return kernel.intsAt(applied, slots.length).slice();
    });
  }

  /** Sets a bit in the counts that lack it, by default that of 1, and returns the position at which each first came. */
  countOnce(slots: Slots, bit = 0): Int32Array {
    return this.#list(() => this.kernel.wasm.countOnce(this.address, this.kernel.put(slots), slots.length, bit));
  }

  /** Adds a batch of keys to a bag by `applyCounts`, whose result it returns, and removes the rows that run out. */
  add(batch: Batch): Int32Array {
    const slots = this.findOrInsert(batch);
    const applied = this.applyCounts(slots, batch.weights);
    if (batch.weights) this.removeEmpty(slots);
    return applied;
  }

  /** A slot may come twice. */
  remove(slots: Slots): void {
    this.kernel.call(() => this.kernel.wasm.removeRows(this.address, this.kernel.put(slots), slots.length, false));
  }

  /** Removes whole groups of the first index. It may evict the store. */
  removeGroups(keys: Keys): void {
    for (const { slots } of this.indexes[0].streamRowsOf(keys)) this.remove(slots);
  }

  /** Removes those of the rows whose count is 0. */
  removeEmpty(slots: Slots): void {
    this.kernel.call(() => this.kernel.wasm.removeRows(this.address, this.kernel.put(slots), slots.length, true));
  }

  /** Marks rows, and returns those that had no mark, once each: how an operator collects what changed since a flush. */
  mark(slots: Slots): Slots {
    return this.#list(() => this.kernel.wasm.markSlots(this.kernel.put(slots), slots.length, true));
  }

  /** Returns those that had a mark, once each. */
  unmark(slots: Slots): Slots {
    return this.#list(() => this.kernel.wasm.markSlots(this.kernel.put(slots), slots.length, false));
  }

  /** Every row, in bounded pieces that are not empty. Rows may be removed between pieces. It goes in rounds: see `ColdRows`. */
  *scan(): Generator<Slots> {
    for (const _round of this.cold?.allInRounds() ?? [undefined]) yield* this.scanResident();
  }

  /** Those of them that are in memory. */
  *scanResident(): Generator<Slots> {
    const { wasm } = this.kernel;
    for (let page = wasm.nextStorePage(this.address, 0); page !== 0; page = wasm.nextStorePage(this.address, page)) {
      const slots = this.#list(() => wasm.liveSlotsOfPage(this.address, page));
      if (slots.length > 0) yield slots;
    }
  }

  /** Starts the rows' TTL again, if the store has one. A row that was never touched never expires. */
  touch(slots: Slots, nowMs: number): void {
    if (!this.#ttl) return;
    this.write(slots, [this.#ttl.column], [constantColumn(BIGINT, BigInt(Math.floor(nowMs)), slots.length)]);
  }

  /** The rows whose TTL has run out, oldest first, in bounded pieces. The caller removes each before the next. */
  *expired(nowMs: number): Generator<Slots> {
    if (!this.#ttl) return;
    const { index, ms } = this.#ttl;
    for (const touchedMs of index.dueInRounds(Math.floor(nowMs - ms))) {
      const all = index.findGroups(NO_KEY);
      const ends = index.seek(all, ">", [constantColumn(BIGINT, BigInt(touchedMs), 1)]);
      for (const { slots } of index.walk(index.first(all), { ends })) yield slots;
    }
  }

  /** It may be early if rows have been evicted. */
  nextExpiryMs(): number | undefined {
    if (!this.#ttl) return undefined;
    const { index, column, ms } = this.#ttl;
    const touchedMs = cellReader(this.read(index.first(index.findGroups(NO_KEY)), [column])[0])(0);
    const oldestMs = Math.min(Number(touchedMs ?? Infinity), this.cold?.earliestMs(index) ?? Infinity);
    return oldestMs === Infinity ? undefined : oldestMs + ms;
  }

  *checkpoint(whole: boolean): Generator<Batch> {
    if (whole && this.cold?.count) throw new Error("A table with evicted rows cannot be written whole");
    const saved = (slots: Slots, weights: Int32Array | null): Batch => ({
      length: slots.length,
      columns: this.read(slots, [...this.types.keys()]),
      weights,
    });
    // Removals go first, as a key may have come back since.
    if (!whole && this.kernel.wasm.hasTombstones(this.address)) {
      for (const slots of this.#changed(false)) yield saved(slots, new Int32Array(slots.length).fill(-1));
    }
    const live = whole ? this.scanResident() : this.#changed(true);
    for (const slots of this.cold?.forStorage(live) ?? live) yield saved(slots, null);
    this.kernel.wasm.settleStore(this.address);
    this.kernel.wasm.clearGraves(this.address);
  }

  restore(batch: Batch): void {
    const removes = (row: number): boolean => batch.weights !== null && batch.weights[row] < 0;
    for (let start = 0, end = 1; start < batch.length; start = end++) {
      while (end < batch.length && removes(end) === removes(start)) end++;
      const run = sliceBatch(batch, start, end);
      if (removes(start)) this.remove(this.find(pickColumns(run, this.key)));
      else this.put(run);
    }
    this.kernel.wasm.settleStore(this.address);
  }

  /** Drops the rows in memory, and tells no checkpoint of it. */
  clear(): void {
    this.kernel.wasm.clearStore(this.address);
  }

  /** Gives the memory back, for a kernel that outlives the store. The store is not used again. */
  release(): void {
    this.kernel.wasm.releaseStore(this.address);
  }

  /** The kernel's number for a column, for the calls that update slots in place. */
  fieldOf(column: number): number {
    return this.#fieldColumns.indexOf(column);
  }

  putFields(columns: readonly number[]): Address {
    return putList(
      this.kernel,
      columns.map((column) => this.fieldOf(column)),
    );
  }

  /** The rows that have changed, or the tombstones. Each piece is still in the cache when it is read. */
  *#changed(live: boolean): Generator<Slots> {
    const { wasm } = this.kernel;
    for (let from = 0; from < wasm.changeCount(this.address); from += BATCH_ROWS) {
      const slots = this.#list(() => wasm.changedSlots(this.address, live, from, BATCH_ROWS));
      if (slots.length > 0) yield slots;
    }
  }

  #insert(keys: Keys, insert = this.kernel.wasm.findOrInsertRows): Slots {
    this.#measure(this.key, keys.columns);
    return this.#probe(insert, keys);
  }

  #measure(columns: readonly number[], values: readonly Column[]): void {
    if (this.#widths.length === 0) return;
    for (const [at, column] of columns.entries()) {
      this.#widths[column] = Math.max(this.#widths[column], widestRow([values[at]]));
    }
  }

  #newStore(columns: readonly number[], keyFields: number, foldsZero: boolean): Address {
    const { kernel } = this;
    const physicals = columns.map((column) => physicalOf(this.types[column]));
    return kernel.call(() => kernel.wasm.newStore(putList(kernel, physicals), keyFields, foldsZero));
  }

  #withTies({ group, order = [], leavesTies }: IndexShape): SortKey[] {
    const ties = this.key.filter((column) => !group.includes(column) && !order.some((key) => key.column === column));
    return order.length === 0 || leavesTies ? [...order] : [...order, ...ascending(ties)];
  }

  #newIndex(shape: IndexShape, order: readonly SortKey[]): RowIndex {
    const { kernel } = this;
    const { group } = shape;
    const byField = order.map((key) => ({ ...key, column: this.fieldOf(key.column) }));
    const groups = this.#newStore(group, group.length, true);
    const address = kernel.call(() =>
      kernel.wasm.newIndex(this.address, groups, this.putFields(group), putOrder(kernel, byField)),
    );
    return new RowIndex(kernel, address, groups, this, { ...shape, order });
  }

  #probe(probe: (store: Address, keys: Address, rows: number) => Address, { columns, length }: Keys): Slots {
    const { kernel } = this;
    return kernel.call(() => kernel.intsAt(probe(this.address, kernel.putColumns(columns), length), length).slice());
  }

  #list(make: () => Address): Slots {
    return this.kernel.call(() => getList(this.kernel, make()));
  }
}

function layoutOf(rows: Omit<TableLayout, "group" | "order">, grouping: IndexShape | undefined): TableLayout {
  const { group = null, order = [], isHeadLast } = grouping ?? {};
  // A stored row must stay where its key puts it.
  if (order.some(({ column }) => !rows.key.includes(column))) return { ...rows, group, order: [] };
  return { ...rows, group, order: isHeadLast ? reversed(order) : order };
}
