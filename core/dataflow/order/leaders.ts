/**
 * Keep-first, keep-last and a small top-N, by ROW_NUMBER over an input that has no deletes. A row that is pushed out, or down
 * to another rank, can never return. So its delete is emitted at once, and nothing need remember it. Inserts wait for the
 * flush, and a row that comes and goes before then is never seen.
 *
 * State: `leaders`, a slot for each row of the result, as `assembly/order/leaders.ts` describes. With a TTL, a partition
 * that expires is forgotten.
 */

import { type Batch, negate, pickColumns, weightAt } from "../../batch/batch.ts";
import { splitBatch } from "../../batch/reshape.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { columnOver } from "../../batch/views.ts";
import { gatherBatch, gatherColumns } from "../../kernel/gather.ts";
import type { Address } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { getList, inBatches, putOrder, type Slots, splitSlots } from "../../kernel/slots.ts";
import { payloadOf } from "../../physical/operators/order.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { INT } from "../../types/sql-type.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";

/** Rows that are known to lose are taken out of a batch if they are more than this share of it. */
const LOSERS_WORTH_DROPPING = 1 / 2;

export class Leaders implements Operator {
  readonly state: { readonly leaders: RowStore };
  readonly #store: RowStore;
  readonly #places: number;
  /** The input columns that are stored after the key. */
  readonly #payload: readonly number[];
  /** The query's order over those. */
  readonly #order: readonly SortKey[];
  /** The same with its ties broken, over the kernel's fields. */
  readonly #totalOrder: readonly SortKey[];
  /** The stored column of each column of the output. */
  readonly #outputs: readonly number[];
  /** The slots whose rows have yet to be emitted, which are marked. */
  #entered: Slots[] = [];

  constructor(
    private readonly node: Lowered<"rank">,
    private readonly context: OperatorContext,
  ) {
    const { variant, input, partition, order, last, emitsRank } = node;
    const indexes = variant === "shortlist" ? [{ group: [...partition.keys()] }] : [];
    const store = new RowStore(context.kernel, { ...tableOf(node, "leaders"), indexes });
    this.#store = store;
    this.state = { leaders: store };
    this.#places = last as number;
    this.#payload = payloadOf(node);
    const stored = input.fields.map((_, column) =>
      this.#payload.includes(column) ? store.key.length + this.#payload.indexOf(column) : partition.indexOf(column),
    );
    this.#outputs = emitsRank ? [...stored, store.countColumn] : stored;
    this.#order = order.filter((key) => !partition.includes(key.column));
    const ties = this.#payload.filter((column) => !order.some((key) => key.column === column));
    this.#totalOrder = [...this.#order, ...ascending(ties)].map((key) => ({
      ...key,
      column: store.fieldOf(stored[key.column]),
    }));
  }

  *push(_port: number, input: Batch): Iterable<Batch> {
    for (const batch of splitBatch(input)) {
      if (this.node.variant === "leader") yield* this.#replace(batch);
      else for (const copies of splitBatch(this.#copiesOf(batch))) yield* this.#seat(copies);
    }
  }

  *advance(_watermarkMs: number, nowMs: number): Iterable<Batch> {
    if ((this.nextTimerMs() ?? Infinity) > nowMs) return;
    yield* this.flush();
    for (const slots of this.#store.expired(nowMs)) this.#store.remove(slots);
  }

  *flush(): Iterable<Batch> {
    for (const slots of inBatches(this.#entered.splice(0))) {
      this.#store.unmark(slots);
      yield this.#rowsOf(slots);
    }
  }

  releaseSlots(): Iterable<Batch> {
    return this.flush();
  }

  nextTimerMs(): number | undefined {
    return this.#store.nextExpiryMs();
  }

  #replace(batch: Batch): Batch[] {
    const { kernel } = this.context;
    const slots = this.#store.findOrInsert(pickColumns(batch, this.node.partition));
    this.#store.touch(slots, this.context.nowMs());
    return this.#contest(batch, (rows) => kernel.wasm.replaceLeaders(rows, kernel.put(slots), batch.length));
  }

  #seat(all: Batch): Batch[] {
    const { kernel } = this.context;
    const { partition, emitsRank } = this.node;
    const [index] = this.#store.indexes;
    const seats = this.#seatsFor(all);
    const added = rowsWhere(all.length, (row) => seats[row] >= 0 && seats[row] < this.#places);
    if (added.length > 0) {
      const partitions = gatherColumns(kernel, pickColumns(all, partition).columns, added);
      const columns = [...partitions, columnOver(INT, pick(seats, added))];
      // A seat that is empty has a count of 0.
      this.#store.index(this.#store.append({ length: added.length, columns, weights: new Int32Array(added.length) }));
    }
    const contenders = rowsWhere(all.length, (row) => seats[row] >= 0);
    if (contenders.length === 0) return [];
    const hasFewLosers = all.length - contenders.length <= all.length * LOSERS_WORTH_DROPPING;
    const batch = hasFewLosers ? all : gatherBatch(kernel, all, contenders);
    const groups = index.findGroups(pickColumns(batch, partition));
    return this.#contest(batch, (rows) =>
      kernel.wasm.seatLeaders(index.address, rows, kernel.put(groups), batch.length, this.#places, emitsRank),
    );
  }

  /** For each row, the number of a seat that its partition has yet to get, or the number of places, or -1 if it loses. */
  #seatsFor(batch: Batch): Int32Array {
    const { kernel } = this.context;
    const keys = pickColumns(batch, this.node.partition);
    this.#store.cold?.loadGroups(keys);
    const leading = this.#order.map((key) => key.column);
    return kernel.call(() => {
      const seats = kernel.wasm.assignSeats(
        this.#store.indexes[0].address,
        kernel.putColumns(keys.columns),
        putOrder(kernel, this.#totalOrder),
        this.#putFields(leading),
        kernel.putColumns(pickColumns(batch, leading).columns),
        batch.length,
        this.#places,
      );
      return kernel.intsAt(seats, batch.length).slice();
    });
  }

  /** Lets `enter` put the batch's rows in their slots, and returns the deletes that follow from it. */
  #contest(batch: Batch, enter: (rows: Address) => void): Batch[] {
    const { kernel } = this.context;
    const { wasm } = kernel;
    return kernel.call(() => {
      const [fields, order] = [this.#putFields(this.#payload), putOrder(kernel, this.#totalOrder)];
      wasm.beginContest(this.#store.address, fields, order, batch.length * this.#places);
      enter(kernel.putColumns(pickColumns(batch, this.#payload).columns));
      const entered = getList(kernel, wasm.enteredSlots());
      if (entered.length > 0) this.#entered.push(entered);
      return Array.from(splitSlots(getList(kernel, wasm.withdrawnRows())), (rows) => negate(this.#rowsOf(rows)));
    });
  }

  /** Each copy of a row has a row number of its own, and so a seat. */
  #copiesOf(batch: Batch): Batch {
    if (!batch.weights) return batch;
    const rows: number[] = [];
    for (let row = 0; row < batch.length; row++) {
      for (let copies = Math.min(weightAt(batch, row), this.#places); copies > 0; copies--) rows.push(row);
    }
    return gatherBatch(this.context.kernel, { ...batch, weights: null }, Int32Array.from(rows));
  }

  #putFields(inputs: readonly number[]): Address {
    return this.#store.putFields(inputs.map((column) => this.#outputs[column]));
  }

  #rowsOf(slots: Slots): Batch {
    const { fields } = this.node;
    const columns = this.#store.read(slots, this.#outputs).map((column, at) => ({ ...column, type: fields[at].type }));
    return { length: slots.length, columns, weights: null };
  }
}
