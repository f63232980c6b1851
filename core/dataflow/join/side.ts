/**
 * What a join keeps of one input: a bag of rows, indexed by the join key. Rows that are [listed](./serials.ts) enter the index
 * only when the other side looks for partners, which a dimension that has been read may not do for long.
 */

import { type Batch, type Column, isValid, pickColumns } from "../../batch/batch.ts";
import { integerColumn, integersOf } from "../../batch/integers.ts";
import { numbersFor } from "../../batch/selection.ts";
import { timestampColumn } from "../../batch/times.ts";
import { constantColumn } from "../../batch/values.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Walked } from "../../kernel/row-index.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { Keys, Slots } from "../../kernel/slots.ts";
import type { StateSchema } from "../../physical/operators/definition.ts";
import type { SideSpec } from "../../physical/operators/join.ts";
import { BIGINT, type SqlType } from "../../types/sql-type.ts";
import { byTime, oldestFirst, oldestMs, rowsUpTo } from "../operator/expiry.ts";
import { closedUpToMs, closingWatermarkMs } from "../operator/horizon.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { MOST_UNINDEXED_ROWS, PackingStore } from "./packing-store.ts";
import { Serials } from "./serials.ts";

/** Rows that may be partners, by their slots or by their ids among the packed rows. */
export interface Candidates extends Walked {
  readonly arePacked?: boolean;
}

export class JoinSide {
  readonly store: RowStore;
  readonly #columns: readonly number[];
  readonly #matchesColumn: number;
  readonly #kernel: Kernel;
  readonly #packing: PackingStore | undefined;
  readonly #serials: Serials | undefined;
  readonly #unindexed: Slots[] = [];
  #unindexedRows = 0;

  constructor(
    { kernel, random }: Pick<OperatorContext, "kernel" | "random">,
    readonly spec: SideSpec,
    schema: StateSchema,
    losesRows: boolean,
  ) {
    const { types, key, closes, interval } = spec;
    this.#kernel = kernel;
    this.#serials = spec.isListed ? new Serials(random, new RowStore(kernel, { types })) : undefined;
    this.#columns = [...types.keys()];
    this.#matchesColumn = types.length;
    const timed = closes ? [{ ...byTime(closes.column), leavesTies: true }] : [];
    const shape = {
      ...schema,
      indexes: [{ group: key, order: interval && oldestFirst(interval.column), isHeadLast: true }, ...timed],
      measuresRows: true,
    };
    if (this.#serials && !spec.emits && !losesRows) this.#packing = new PackingStore(kernel, shape, key, this.#serials);
    this.store = this.#packing ?? new RowStore(kernel, shape);
  }

  /** Undefined unless the rows could be listed. They then have their counts. Returns their slots, of which packed rows have none. */
  list(batch: Batch): Slots | undefined {
    if (!this.#serials?.lists(batch)) return undefined;
    if (this.#packing?.pack(batch)) return new Int32Array();
    const matches = this.spec.emits ? [constantColumn(BIGINT, null, batch.length)] : [];
    const first = this.#serials.take(batch.length);
    const serials = integerColumn(BIGINT, batch.length, (row) => first + row);
    const slots = this.store.append({ ...batch, columns: [...batch.columns, ...matches, serials] });
    this.#unindexed.push(slots);
    this.#unindexedRows += slots.length;
    if (this.spec.closes || this.#unindexedRows > MOST_UNINDEXED_ROWS) this.#indexSome();
    return slots;
  }

  /** The slot of each row in the bag. */
  slotsFor(batch: Batch): Slots {
    const { store } = this;
    if (!this.#serials) return store.findOrInsert(batch);
    const { length } = batch;
    const columns = [...batch.columns, constantColumn(BIGINT, null, length)];
    return this.#serials.tryOut(store, () => store.findOrInsertUnappended({ length, columns }));
  }

  /** Must come before slots are looked for, removed or evicted. It yields between its pieces. */
  *indexListed(): Iterable<void> {
    while (this.#unindexed.length > 0) yield this.#indexSome();
  }

  /** Must come before `rowsOf`. It yields between its pieces. */
  *indexAll(): Iterable<void> {
    yield* this.indexListed();
    while (this.#packing?.packed.unindexedCount) yield this.#packing.packed.indexSome();
  }

  keysOf(batch: Batch): Keys {
    return pickColumns(batch, this.spec.key);
  }

  /** A test for the rows that a NULL key keeps from ever matching; undefined if the batch can have none. */
  unmatchable(batch: Batch): ((row: number) => boolean) | undefined {
    const columns = this.spec.strictKey.map((column) => batch.columns[column]).filter((column) => column.validity);
    if (columns.length === 0) return undefined;
    return (row) => {
      for (const column of columns) if (!isValid(column, row)) return true;
      return false;
    };
  }

  read(slots: Slots): Column[] {
    return this.store.read(slots, this.#columns);
  }

  /** A key may have more rows than fit, so the slots of one piece hold only until the next. */
  *rowsOf(keys: Keys): Iterable<Candidates> {
    // This may evict the packed rows, and then gives them too.
    const [index] = this.store.indexes;
    if (index.groupCount > 0 || this.store.cold?.count) yield* index.streamRowsOf(keys);
    for (const walked of this.#packing?.packed.rowsOf(keys) ?? []) yield { ...walked, arePacked: true };
  }

  columnsOf({ slots, arePacked }: Candidates, columns: readonly number[] = this.#columns): Column[] {
    return (arePacked && this.#packing ? this.#packing.packed : this.store).read(slots, columns);
  }

  countsOf({ slots, arePacked }: Candidates): Float64Array {
    return (arePacked && this.#packing ? this.#packing.packed : this.store).counts(slots);
  }

  /** Of an ordered side: each key's rows whose time is at least `fromMs` and less than `untilMs`. */
  *rowsBetween(keys: Keys, fromMs: Float64Array, untilMs: Float64Array): Iterable<Walked> {
    const index = this.store.indexes[0];
    const bounds = [fromMs, untilMs].map((timesMs) => timestampColumn(this.#timeType, timesMs));
    // A side that keeps its closed rows has mostly older ones than are asked for.
    const head = this.spec.closes ? undefined : index.headTo("<", bounds.slice(0, 1));
    for (const groups of index.groupsInRounds(keys, head)) {
      const [starts, ends] = bounds.map((bound) => index.seek(groups, ">=", [bound]));
      yield* index.walk(starts, { ends });
    }
  }

  closedRows(watermarkMs: number, timeZone: string): Iterable<Slots> {
    const { closes } = this.spec;
    return closes ? rowsUpTo(this.store.indexes[1], this.#timeType, closedUpToMs(closes, watermarkMs, timeZone)) : [];
  }

  /** The watermark at which its oldest row would be emitted, if that has no partner by then. */
  awaitedMs(timeZone: string): number {
    const { closes, emits } = this.spec;
    if (!closes || emits !== "unmatched") return Infinity;
    return closingWatermarkMs(closes, oldestMs(this.store, this.store.indexes[1], closes.column), timeZone);
  }

  /** How many partners each row has; NaN for a new row. */
  matches(slots: Slots): Float64Array {
    return integersOf(this.store.read(slots, [this.#matchesColumn])[0]);
  }

  /**
   * Gives new rows the partners that were just found, and returns each row's. A row that was there keeps its own
   * count, which remembers partners that have since closed or expired.
   */
  startMatches(slots: Slots, found: Float64Array): Float64Array {
    const known = this.matches(slots);
    const matches = numbersFor(slots.length, (row) => (Number.isNaN(known[row]) ? found[row] : known[row]));
    this.store.write(slots, [this.#matchesColumn], [integerColumn(BIGINT, slots.length, (row) => matches[row])]);
    return matches;
  }

  /** Returns the rows concerned, once each, and for each 1 if it found its first partner or -1 if it lost its last. */
  addMatches(slots: Slots, amounts: Float64Array): { readonly slots: Slots; readonly turns: Float64Array } {
    const [kernel, { store }] = [this.#kernel, this];
    const distinct = store.mark(slots);
    store.unmark(distinct);
    const before = this.matches(distinct);
    const field = store.fieldOf(this.#matchesColumn);
    kernel.call(() =>
      kernel.wasm.addMatches(store.address, field, kernel.put(slots), kernel.put(amounts), slots.length),
    );
    const after = this.matches(distinct);
    return {
      slots: distinct,
      turns: numbersFor(after.length, (row) => Number(after[row] > 0) - Number(before[row] > 0)),
    };
  }

  #indexSome(): void {
    const slots = this.#unindexed.shift() as Slots;
    this.#unindexedRows -= slots.length;
    this.store.index(slots);
  }

  get #timeType(): SqlType {
    return this.spec.types[(this.spec.closes ?? this.spec.interval)?.column ?? 0];
  }
}
