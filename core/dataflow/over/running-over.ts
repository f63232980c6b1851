/**
 * OVER for an input that has no deletes, and calls that only look back. While each row of a partition comes after the one
 * before it, its results follow from a few numbers in the partition's head, and the row is only added to a list. The first
 * row that is late or ties, or that those numbers cannot take, moves its partition to a `SortedOver` for good.
 *
 * State: `heads` and `entries`, a list of rows for each partition that is in order, and the tables of the `SortedOver`.
 */

import { BATCH_ROWS, type Batch, pickColumns, weightAt } from "../../batch/batch.ts";
import { integerColumn, integersOf } from "../../batch/integers.ts";
import { numberColumn } from "../../batch/numbers.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { constantColumn } from "../../batch/values.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowLists } from "../../kernel/row-lists.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, getList, inBatches, putOrder, type Slots } from "../../kernel/slots.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { STEP_WIDTHS, type Step, stepOf } from "../../physical/operators/running.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { BIGINT, TINYINT } from "../../types/sql-type.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { SortedOver } from "./sorted-over.ts";
import { type RunningCall, takeSteps } from "./steps.ts";
import { RowsInStore } from "./tails.ts";

/** A partition that has emitted rows is `Leaving` until the flush, which first makes them known to the `SortedOver`. */
const Status = { InOrder: 0, Leaving: 1, Sorted: 2 } as const;

export class RunningOver implements Operator {
  readonly state: Record<string, RowStore>;
  readonly #lists: RowLists;
  readonly #sorted: SortedOver;
  /** Columns of a head. `emitted` counts the rows of its list that have been, and `last` is the order of the last. */
  readonly #columns: { readonly status: number; readonly emitted: number; readonly last: readonly number[] };
  readonly #calls: readonly RunningCall[];
  /** The entries that have come since the flush, and the head of each. */
  #pending: { readonly entries: Slots; readonly heads: Slots }[] = [];
  #leaving: Slots[] = [];

  constructor(
    private readonly node: Lowered<"over">,
    private readonly context: OperatorContext,
  ) {
    const { input, partition, order, calls } = node;
    this.#lists = new RowLists(context.kernel, tableOf(node, "heads"), tableOf(node, "entries"));
    this.#sorted = new SortedOver(node, context);
    this.state = { ...this.#sorted.state, heads: this.#lists.heads, entries: this.#lists.entries };
    let width = partition.length;
    const take = (columns: number): number => {
      width += columns;
      return width - columns;
    };
    this.#columns = { status: take(1), emitted: take(1), last: order.map(() => take(1)) };
    this.#calls = calls.map((call) => {
      const step = stepOf(call, input) as Step;
      return { call, step, column: take(STEP_WIDTHS[step]) };
    });
  }

  push(port: number, batch: Batch): Iterable<Batch> {
    const { kernel } = this.context;
    const heads = this.#lists.heads.findOrInsert(pickColumns(batch, this.node.partition));
    const statuses = this.#statusesOf(heads);
    const listed = rowsWhere(batch.length, (row) => statuses[row] !== Status.Sorted);
    const part = (rows: Int32Array): Batch => (rows.length === batch.length ? batch : gatherBatch(kernel, batch, rows));
    if (listed.length > 0) this.#append(pick(heads, listed), part(listed));
    if (listed.length === batch.length) return [];
    return this.#sorted.push(port, part(rowsWhere(batch.length, (row) => statuses[row] === Status.Sorted)));
  }

  flush(): Iterable<Batch> {
    return this.releaseSlots();
  }

  *releaseSlots(): Generator<Batch> {
    const pending = this.#pending.splice(0);
    const [entries, heads] = [
      concatSlots(pending.map((one) => one.entries)),
      concatSlots(pending.map((one) => one.heads)),
    ];
    for (let start = 0; start < entries.length; start += BATCH_ROWS) {
      yield* this.#settle(entries.subarray(start, start + BATCH_ROWS), heads.subarray(start, start + BATCH_ROWS));
    }
    yield* this.#sorted.releaseSlots();
    for (const leaving of inBatches(this.#leaving.splice(0))) yield* this.#handOver(leaving);
  }

  #append(heads: Slots, batch: Batch): void {
    const { kernel } = this.context;
    const store = this.#lists.heads;
    const { slots, positions } = this.#lists.append(heads, batch);
    this.#pending.push({ entries: slots, heads });
    const { last } = this.#columns;
    const behind = kernel.call(() => {
      const { order } = this.node;
      const byField = order.map((key, at) => ({ ...key, column: store.fieldOf(last[at]) }));
      const columns = kernel.putColumns(order.map((key) => batch.columns[key.column]));
      const rows = [columns, kernel.put(heads), kernel.put(positions), batch.length] as const;
      return getList(
        kernel,
        kernel.wasm.advanceOrder(store.address, store.putFields(last), putOrder(kernel, byField), ...rows),
      );
    });
    this.#disorder(behind);
    // The copies of a row tie with each other.
    if (batch.weights) this.#disorder(heads.filter((_, row) => weightAt(batch, row) !== 1));
  }

  /** Ends the run of these partitions. A head may come twice. */
  #disorder(some: Slots): void {
    if (some.length === 0) return;
    const store = this.#lists.heads;
    const distinct = store.mark(some);
    store.unmark(distinct);
    const [statuses, emitted] = [this.#statusesOf(distinct), this.#emittedOf(distinct)];
    const ending = (hasEmitted: boolean): Slots =>
      distinct.filter((_, row) => statuses[row] === Status.InOrder && emitted[row] > 0 === hasEmitted);
    const leaving = ending(true);
    this.#leaving.push(leaving);
    this.#setStatus(leaving, Status.Leaving);
    this.#setStatus(ending(false), Status.Sorted);
  }

  /** Emits the entries of the partitions that are in order, and passes on those of the ones that are sorted. */
  *#settle(entries: Slots, heads: Slots): Generator<Batch> {
    const having = (statuses: Uint8Array, status: number): Int32Array =>
      rowsWhere(heads.length, (row) => statuses[row] === status);
    const inOrder = having(this.#statusesOf(heads), Status.InOrder);
    if (inOrder.length > 0) yield* this.#run(pick(entries, inOrder), pick(heads, inOrder));
    const sorted = having(this.#statusesOf(heads), Status.Sorted);
    if (sorted.length > 0) this.#moveToSorted(pick(entries, sorted));
  }

  *#run(entries: Slots, heads: Slots): Generator<Batch> {
    const { kernel } = this.context;
    const { input, fitting } = this.node;
    const rows = new RowsInStore(this.#lists.entries, entries);
    const positions = integersOf(rows.column(input.fields.length));
    const stepped = this.#calls.map((call) => takeSteps(kernel, this.#lists.heads, call, { rows, heads, positions }));
    this.#disorder(concatSlots(stepped.map(({ failed }) => failed)));
    const statuses = this.#statusesOf(heads);
    const kept = rowsWhere(heads.length, (row) => statuses[row] === Status.InOrder);
    const { length } = kept;
    if (length === 0) return;
    const emitted = integerColumn(BIGINT, length, (row) => positions[kept[row]]);
    this.#lists.heads.write(pick(heads, kept), [this.#columns.emitted], [emitted]);
    const inputs = length === heads.length ? rows : new RowsInStore(rows.store, pick(entries, kept));
    const types = typesOf(fitting?.input ?? this.node).slice(input.fields.length);
    const results = stepped.map((one, call) => numberColumn(types[call], one.results, kept));
    yield { length, columns: [...input.fields.map((_, column) => inputs.column(column)), ...results], weights: null };
  }

  /**
   * The `SortedOver` gives the rows that were emitted the same results again, and these are dropped. It takes them in pieces,
   * so a partition need not fit in memory.
   */
  *#handOver(leaving: Slots): Generator<Batch> {
    const { heads } = this.#lists;
    const keys = { length: leaving.length, columns: heads.read(leaving, heads.key) };
    const emitted = this.#emittedOf(leaving);
    for (const { slots } of this.#lists.between(keys, new Float64Array(leaving.length), emitted)) {
      this.#moveToSorted(slots);
      for (const _repeated of this.#sorted.releaseSlots());
      for (const store of Object.values(this.#sorted.state)) store.cold?.trim();
      if (this.context.pause) yield this.context.pause;
    }
    for (const { slots } of this.#lists.between(keys, emitted, heads.counts(leaving))) this.#moveToSorted(slots);
    this.#setStatus(leaving, Status.Sorted);
    yield* this.#sorted.releaseSlots();
  }

  #moveToSorted(entries: Slots): void {
    const store = this.#lists.entries;
    this.#sorted.push(0, pickColumns(store.rows(entries), [...this.node.input.fields.keys()]));
    store.remove(entries);
  }

  /** A new head has NULLs, which read as zeros. */
  #statusesOf(heads: Slots): Uint8Array {
    return this.#lists.heads.read(heads, [this.#columns.status])[0].values;
  }

  #emittedOf(heads: Slots): Float64Array {
    return integersOf({ ...this.#lists.heads.read(heads, [this.#columns.emitted])[0], validity: null });
  }

  #setStatus(heads: Slots, status: number): void {
    this.#lists.heads.write(heads, [this.#columns.status], [constantColumn(TINYINT, status, heads.length)]);
  }
}
