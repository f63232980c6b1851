/**
 * The groups of an aggregate: a slot for each, and the accumulators of its calls.
 *
 * A combined row stands for all the rows of a group that a [combiner](./combiner.ts) took, and has their number as its
 * weight. Its key lies where theirs did, so whatever reads only keys, such as an exchange, takes it for an input row.
 *
 *   combined row:  the input's columns, NULL outside the key | the partial results of each call
 */

import { type Batch, type Column, totalWeight } from "../../batch/batch.ts";
import { sliceBatch } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { isUniform } from "../../batch/uniform.ts";
import { constantColumn } from "../../batch/values.ts";
import type { UserContext } from "../../functions/calls/user.ts";
import { RowStore } from "../../kernel/row-store.ts";
import type { Keys, Slots } from "../../kernel/slots.ts";
import { sideTableName } from "../../physical/operators/aggregate.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import type { OperatorContext } from "../operator/operator.ts";
import { type Accumulator, type GroupedRows, keepRows, type Partials } from "./accumulator.ts";
import { createAccumulator } from "./calls.ts";

/** Fewer rows are looked up sooner than they are found to have one key. */
const LEAST_UNIFORM_ROWS = 256;

/** The slots of the latest batch that had one key. The next usually has the same. */
let oneSlot: Slots = new Int32Array(0);

export class Groups {
  readonly store: RowStore;
  readonly state: Record<string, RowStore> = {};
  readonly #accumulators: readonly Accumulator[];
  readonly #sideStores: RowStore[] = [];

  constructor(
    private readonly node: Lowered<"aggregate">,
    private readonly context: Pick<OperatorContext, "kernel" | "counters" | keyof UserContext>,
  ) {
    const { input, keys, closes, ttlMs, state } = node;
    const { kernel } = context;
    let width = keys.length;
    this.#accumulators = node.calls.map((call, index) =>
      createAccumulator(call, {
        kernel,
        context,
        inputTypes: typesOf(input),
        keys,
        appendOnly: input.appendOnly,
        takeColumns: (count) => {
          width += count;
          return width - count;
        },
        open: (name, order) => {
          const table = sideTableName((name === "distinct" ? call.sharesValues?.call : undefined) ?? index, name);
          if (this.state[table]) return this.state[table];
          // A group that closes or expires goes while it still has rows here, which are then found by their group.
          const indexes = order || closes || ttlMs ? [{ group: [...keys.keys()], order }] : [];
          this.state[table] = new RowStore(kernel, { ...tableOf(node, table), indexes });
          this.#sideStores.push(this.state[table]);
          return this.state[table];
        },
      }),
    );
    const indexes = closes ? [{ group: [keys.indexOf(closes.column)] }] : [];
    this.store = new RowStore(kernel, { ...state.groups, indexes });
    this.state.groups = this.store;
  }

  /** A whole batch often has one key: none at all, a label, a partition or a window. That is looked up once. */
  slotsFor({ columns, length }: Batch): Slots {
    const keys = { length, columns: this.node.keys.map((key) => columns[key]), weights: null };
    if (length < LEAST_UNIFORM_ROWS || !keys.columns.every(isUniform)) return this.store.findOrInsert(keys);
    const [slot] = this.store.findOrInsert(sliceBatch(keys, 0, 1));
    if (oneSlot.length !== length || oneSlot[0] !== slot) oneSlot = new Int32Array(length).fill(slot);
    return oneSlot;
  }

  add(batch: Batch, slots: Slots): void {
    const { kernel, counters } = this.context;
    let rows: GroupedRows = { slots, weights: null, column: (index) => batch.columns[index] };
    if (batch.columns.length > this.node.input.fields.length) {
      this.#merge(rows, batch.weights);
      return;
    }
    if (batch.weights) {
      const applied = this.store.applyCounts(slots, batch.weights);
      counters.skippedRows += totalWeight({ ...batch, weights: applied }) - totalWeight(batch);
      rows = keepRows(kernel, { ...rows, weights: applied }, (row) => applied[row] !== 0);
    } else {
      kernel.call(() => kernel.wasm.incrementCounts(this.store.address, kernel.put(slots), slots.length));
    }
    for (const accumulator of this.#accumulators) accumulator.add(this.store, rows);
  }

  #merge(rows: GroupedRows, counts: Int32Array | null): void {
    let column = this.node.input.fields.length;
    this.store.addCounts(rows.slots, counts);
    for (const { partials } of this.#accumulators) (partials as Partials).merge(this.store, rows, () => column++);
  }

  combinedRows(slots: Slots): Batch {
    const { input, keys } = this.node;
    const own = this.keysOf(slots);
    const columns = [
      ...input.fields.map(
        ({ type }, column) => own.columns[keys.indexOf(column)] ?? constantColumn(type, null, slots.length),
      ),
      ...this.#accumulators.flatMap(({ partials }) => (partials as Partials).read(this.store, slots, own)),
    ];
    return { length: slots.length, columns, weights: new Int32Array(this.store.counts(slots)) };
  }

  keysOf(slots: Slots): Keys {
    return { length: slots.length, columns: this.store.read(slots, this.store.key) };
  }

  results(slots: Slots): Column[] {
    return this.#accumulators.map((accumulator) => accumulator.results(this.store, slots, () => this.keysOf(slots)));
  }

  rows(slots: Slots, results: readonly Column[] = this.results(slots)): Batch {
    return { length: slots.length, columns: [...this.keysOf(slots).columns, ...results], weights: null };
  }

  /** Those of the groups that have rows, and the others. */
  partition(slots: Slots): [Slots, Slots] {
    const counts = this.store.counts(slots);
    const where = (hasRows: boolean): Slots =>
      pick(
        slots,
        rowsWhere(slots.length, (row) => counts[row] > 0 === hasRows),
      );
    return [where(true), where(false)];
  }

  /** Every group, in rounds. */
  *scan(): Generator<Slots> {
    for (const slots of this.store.scan()) {
      this.trimSides();
      yield slots;
    }
  }

  /** Between the pieces of a walk over more groups than fit, as their results load rows of the side stores. */
  trimSides(): void {
    for (const store of this.#sideStores) store.cold?.trim();
  }

  remove(slots: Slots): void {
    for (const store of this.#sideStores) {
      if (store.indexes.length > 0 && store.rowCount > 0) store.removeGroups(this.keysOf(slots));
    }
    this.store.remove(slots);
  }
}
