/**
 * OVER for an input that has no deletes, and calls that only look back. A row is only added to its partition's list, and the
 * flush takes the new rows in order. While each comes after the one before it, its results follow from a few numbers in the
 * partition's head. The first row that belongs before one of an earlier commit, that ties, or that those numbers cannot take,
 * moves its partition to a `SortedOver` for good.
 *
 * State: `heads` and `entries`, a list of rows for each partition that is in order, and the tables of the `SortedOver`.
 */

import { type Batch, pickColumns } from "../../batch/batch.ts";
import { numberColumn } from "../../batch/numbers.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { constantColumn } from "../../batch/values.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { RowLists } from "../../kernel/row-lists.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, getCounts, getList, inBatches, NO_SLOT, putOrder, type Slots } from "../../kernel/slots.ts";
import { type Lowered, tableOf } from "../../physical/operators/registry.ts";
import { STEP_WIDTHS, type Step, stepOf } from "../../physical/operators/running.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { TINYINT } from "../../types/sql-type.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { Arrivals, type Listed } from "./arrivals.ts";
import { SortedOver } from "./sorted-over.ts";
import { type RunningCall, takeSteps } from "./steps.ts";
import { RowsInStore } from "./tails.ts";

/** A partition that has emitted rows is `Leaving` until the end of the flush, which first makes them known to the `SortedOver`. */
const Status = { InOrder: 0, Leaving: 1, Sorted: 2 } as const;

export class RunningOver implements Operator {
  readonly state: Record<string, RowStore>;
  readonly #lists: RowLists;
  readonly #sorted: SortedOver;
  /** Columns of a head. `taken` counts the rows of its list that a flush has taken, and `last` is the order of the last. */
  readonly #columns: { readonly status: number; readonly taken: number; readonly last: readonly number[] };
  readonly #calls: readonly RunningCall[];
  readonly #arrivals: Arrivals;
  readonly #leaving: Slots[] = [];
  /** The rows of those partitions that have not been emitted. They are no longer in their lists. */
  readonly #waiting: Batch[] = [];

  constructor(
    private readonly node: Lowered<"over">,
    private readonly context: OperatorContext,
  ) {
    const { input, partition, order, calls } = node;
    this.#lists = new RowLists(context.kernel, tableOf(node, "heads"), tableOf(node, "entries"));
    this.#arrivals = new Arrivals(context.kernel, this.#lists.entries, order);
    this.#sorted = new SortedOver(node, context);
    this.state = { ...this.#sorted.state, heads: this.#lists.heads, entries: this.#lists.entries };
    let width = partition.length;
    const take = (columns: number): number => {
      width += columns;
      return width - columns;
    };
    this.#columns = { status: take(1), taken: take(1), last: order.map(() => take(1)) };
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
    if (listed.length > 0) {
      const own = listed.length === batch.length ? heads : pick(heads, listed);
      this.#arrivals.add({ entries: this.#lists.append(own, part(listed)), heads: own });
    }
    if (listed.length === batch.length) return [];
    return this.#sorted.push(port, part(rowsWhere(batch.length, (row) => statuses[row] === Status.Sorted)));
  }

  flush(): Iterable<Batch> {
    return this.releaseSlots();
  }

  *releaseSlots(): Generator<Batch> {
    for (const listed of this.#arrivals.take()) yield* this.#settle(listed);
    yield* this.#sorted.releaseSlots();
    for (const leaving of inBatches(this.#leaving.splice(0))) yield* this.#handOver(leaving);
    for (const rows of this.#waiting.splice(0)) this.#sorted.push(0, rows);
    yield* this.#sorted.releaseSlots();
  }

  /** Emits the entries of the partitions that are in order, and takes the others out of their lists. */
  *#settle(listed: Listed): Generator<Batch> {
    const inOrder = this.#having(listed, Status.InOrder);
    const emitted = inOrder.heads.length > 0 ? this.#run(inOrder) : undefined;
    if (emitted?.length) yield emitted;
    if (emitted?.length === listed.heads.length) return;
    const [sorted, leaving] = [Status.Sorted, Status.Leaving].map((status) => this.#having(listed, status).entries);
    if (sorted.length > 0) this.#sorted.push(0, this.#takeOut(sorted));
    if (leaving.length > 0) this.#waiting.push(this.#takeOut(leaving));
  }

  /** The results of those rows whose partitions stay in order. */
  #run({ entries, heads }: Listed): Batch {
    const { input, fitting } = this.node;
    const rows = new RowsInStore(this.#lists.entries, entries);
    const { positions, behind } = this.#advance(rows, heads);
    const steps = { rows, heads, positions };
    const stepped = this.#calls.map((call) => takeSteps(this.context.kernel, this.#lists.heads, call, steps));
    // The copies of a row tie with each other.
    const copies = rows.store.counts(entries);
    const repeated = pick(
      heads,
      rowsWhere(heads.length, (row) => copies[row] !== 1),
    );
    const ending = concatSlots([behind, repeated, ...stepped.map(({ failed }) => failed)]);
    if (ending.length > 0) this.#endRuns(ending, new Set(heads.filter((_, row) => positions[row] === 1)));
    const statuses = ending.length > 0 ? this.#statusesOf(heads) : new Uint8Array(heads.length);
    const kept = rowsWhere(heads.length, (row) => statuses[row] === Status.InOrder);
    const { length } = kept;
    const inputs = length === heads.length ? rows : new RowsInStore(rows.store, pick(entries, kept));
    const types = typesOf(fitting?.input ?? this.node).slice(input.fields.length);
    const results = stepped.map((one, call) => numberColumn(types[call], one.results, kept));
    return { length, columns: [...input.fields.map((_, column) => inputs.column(column)), ...results], weights: null };
  }

  /** Gives each row's position in its partition, and the heads of those that do not follow the row before. */
  #advance(rows: RowsInStore, heads: Slots): { readonly positions: Float64Array; readonly behind: Slots } {
    const { kernel } = this.context;
    const { order } = this.node;
    const { taken, last } = this.#columns;
    const store = this.#lists.heads;
    const values = order.map((key) => rows.column(key.column));
    const byField = order.map((key, at) => ({ ...key, column: store.fieldOf(last[at]) }));
    return kernel.call(() => {
      const positions = kernel.wasm.scratch(heads.length * Float64Array.BYTES_PER_ELEMENT);
      const kept = [store.address, store.fieldOf(taken), store.putFields(last), putOrder(kernel, byField)] as const;
      const behind = kernel.wasm.advanceOrder(
        ...kept,
        kernel.putColumns(values),
        kernel.put(heads),
        positions,
        heads.length,
      );
      return { positions: getCounts(kernel, positions, heads.length), behind: getList(kernel, behind) };
    });
  }

  /** A head may come twice. Those that are `fresh` have emitted nothing. */
  #endRuns(heads: Slots, fresh: ReadonlySet<number>): void {
    const store = this.#lists.heads;
    const distinct = store.unmark(store.mark(heads));
    const leaving = distinct.filter((head) => !fresh.has(head));
    this.#leaving.push(leaving);
    this.#setStatus(distinct, Status.Sorted);
    this.#setStatus(leaving, Status.Leaving);
  }

  /**
   * The `SortedOver` gives the rows that were emitted the same results again, and these are dropped. It takes them in pieces,
   * so a partition need not fit in memory.
   */
  *#handOver(leaving: Slots): Generator<Batch> {
    const { heads } = this.#lists;
    const keys = { length: leaving.length, columns: heads.read(leaving, heads.key) };
    for (const slots of this.#lists.entriesOf(keys, heads.counts(leaving))) {
      const emitted = slots.filter((slot) => slot !== NO_SLOT);
      if (emitted.length > 0) this.#sorted.push(0, this.#takeOut(emitted));
      for (const _repeated of this.#sorted.releaseSlots());
      for (const store of Object.values(this.#sorted.state)) store.cold?.trim();
      if (this.context.pause) yield this.context.pause;
    }
    this.#setStatus(leaving, Status.Sorted);
  }

  #takeOut(entries: Slots): Batch {
    const store = this.#lists.entries;
    const rows = pickColumns(store.rows(entries), [...this.node.input.fields.keys()]);
    store.remove(entries);
    return rows;
  }

  #having(listed: Listed, status: number): Listed {
    const statuses = this.#statusesOf(listed.heads);
    const rows = rowsWhere(statuses.length, (row) => statuses[row] === status);
    return rows.length === statuses.length
      ? listed
      : { entries: pick(listed.entries, rows), heads: pick(listed.heads, rows) };
  }

  /** A new head has NULLs, which read as zeros. */
  #statusesOf(heads: Slots): Uint8Array {
    return this.#lists.heads.read(heads, [this.#columns.status])[0].values;
  }

  #setStatus(heads: Slots, status: number): void {
    this.#lists.heads.write(heads, [this.#columns.status], [constantColumn(TINYINT, status, heads.length)]);
  }
}
