/**
 * OVER for rows that come in any order, and go again. A flush takes each changed partition from shortly before its first change to its end, works out the results
 * twice, for the rows as they were emitted and as they are, and emits the difference. The first rows of such a tail
 * may lack some context, but no change affects them, so their two results are wrong alike and cancel.
 *
 * State: `rows`, a sorted bag by partition, with the count at which each row was last emitted. Calls that run from the
 * partition's start have `anchors`: every so many rows, their carry over all the rows up to a value of the order.
 * With a TTL, `partitions` has the time of each one's last change.
 */

import { type Batch, type Column, pickColumns, totalWeight } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import { pick } from "../../batch/selection.ts";
import { reducing } from "../../expression/meter.ts";
import type { RowIndex, Walked } from "../../kernel/row-index.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, NO_SLOT, type Slots, splitSlots } from "../../kernel/slots.ts";
import { runStarts } from "../../kernel/sort.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { ascending } from "../../types/sort-key.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { inSqlOrder } from "../operator/sql-order.ts";
import { Anchors, ROWS_BETWEEN_ANCHORS } from "./anchors.ts";
import { type Comparison, difference, scopeOf } from "./difference.ts";
import { evaluationOf, rangeKeyOf } from "./evaluation.ts";
import type { RangeKey } from "./frames.ts";
import { rangeStarts } from "./reach.ts";
import { StoredRows } from "./tails.ts";

export class SortedOver implements Operator {
  readonly state: Record<string, RowStore>;
  readonly #rows: RowStore;
  readonly #index: RowIndex;
  readonly #partitions?: RowStore;
  readonly #anchors?: Anchors;
  readonly #rangeKey?: RangeKey;
  readonly #orderColumns: readonly number[];
  readonly #emittedColumn: number;
  /** The rows that have changed since the flush, which are marked. */
  #changed: Slots[] = [];
  /** Some of those, among which is the first of each partition. */
  #earliest: Slots[] = [];

  constructor(
    private readonly node: Lowered<"over">,
    private readonly context: OperatorContext,
  ) {
    const { partition, order, state } = node;
    const types = typesOf(node.input);
    const indexes = [
      { group: partition, order: order.length > 0 ? order : ascending([...types.keys()]), isHeadLast: true },
    ];
    this.#rows = new RowStore(context.kernel, { ...state.rows, indexes, measuresRows: true });
    this.#index = this.#rows.indexes[0];
    this.#emittedColumn = types.length;
    this.#orderColumns = order.map(({ column }) => column);
    this.#rangeKey = rangeKeyOf(node);
    this.state = { rows: this.#rows };
    if (state.anchors) {
      this.#anchors = new Anchors(node, state.anchors, context.kernel);
      this.state.anchors = this.#anchors.store;
    }
    if (state.partitions) {
      this.#partitions = new RowStore(context.kernel, state.partitions);
      this.state.partitions = this.#partitions;
    }
  }

  push(_port: number, batch: Batch): Iterable<Batch> {
    const slots = this.#rows.findOrInsert(batch);
    const applied = { ...batch, weights: this.#rows.applyCounts(slots, batch.weights) };
    this.context.counters.skippedRows += totalWeight(applied) - totalWeight(batch);
    const changed = this.#rows.mark(slots);
    this.#changed.push(changed);
    this.#earliest.push(this.#index.afterUnmarked(changed));
    this.#loadTails(slots);
    this.#partitions?.touch(
      this.#partitions.findOrInsert(pickColumns(batch, this.node.partition)),
      this.context.nowMs(),
    );
    return [];
  }

  advance(_watermarkMs: number, nowMs: number): Iterable<Batch> {
    if (this.#changed.length === 0) this.#expire(nowMs);
    return [];
  }

  nextTimerMs(): number | undefined {
    return this.#partitions?.nextExpiryMs();
  }

  *flush(): Generator<Batch> {
    yield* this.releaseSlots();
    this.#expire(this.context.nowMs());
  }

  *releaseSlots(): Generator<Batch> {
    const rows = this.#rows;
    const changed = concatSlots(this.#changed);
    this.#changed = [];
    const earliest = this.#index.firstOfEachGroup(concatSlots(this.#earliest.splice(0)));
    for (const firsts of splitSlots(earliest)) yield* this.#recompute(firsts);
    for (const slots of splitSlots(changed)) {
      rows.unmark(slots);
      rows.write(slots, [this.#emittedColumn], rows.read(slots, [rows.countColumn]));
      rows.removeEmpty(slots);
    }
  }

  #expire(nowMs: number): void {
    const partitions = this.#partitions;
    if (!partitions) return;
    for (const slots of partitions.expired(nowMs)) {
      const keys = { length: slots.length, columns: partitions.read(slots) };
      this.#rows.removeGroups(keys);
      this.#anchors?.store.removeGroups(keys);
      partitions.remove(slots);
    }
  }

  #read(slots: Slots, columns: readonly number[]): Batch {
    return { length: slots.length, columns: this.#rows.read(slots, columns), weights: null };
  }

  /** Where to start reading each partition, given its first changed row, if anchors are left out of account. */
  #startsFor(firsts: Slots, groups: Slots): Slots {
    const [index, reach, key] = [this.#index, this.node.reach, this.#rangeKey];
    if (!reach || !key) return index.first(groups);
    const firstPeer = (slots: Slots): Slots => index.seek(groups, ">=", this.#rows.read(slots, this.#orderColumns));
    const back = (slots: Slots, rows: number): Slots => {
      if (rows === 0) return slots;
      const reached = slots.slice();
      for (const piece of index.walk(slots, { backwards: true, limit: rows + 1 })) {
        for (let at = 0; at < piece.slots.length; at++) reached[piece.origins[at]] = piece.slots[at];
      }
      return reached;
    };
    let starts = back(firstPeer(firsts), reach.rowsAhead);
    if (reach.rangeBehind !== null) {
      const [values] = this.#rows.read(starts, [key.column]);
      starts = index.seek(groups, ">=", [rangeStarts(values, reach.rangeBehind, key)]);
    }
    return reach.rowsAhead + reach.rowsBehind > 0 ? firstPeer(back(starts, reach.rowsBehind)) : starts;
  }

  /** Loads all that the flush will read for these changed rows, while memory can still be freed. */
  #loadTails(slots: Slots): void {
    const { cold } = this.#rows;
    if (!cold?.count) return;
    const { partition, reach } = this.node;
    const changed = this.#index.firstOfEachGroup(slots);
    const partitions = this.#read(changed, partition);
    if (!reach) cold.loadGroups(partitions);
    else {
      const rows = reach.rowsAhead + reach.rowsBehind + (this.#anchors ? ROWS_BETWEEN_ANCHORS : 0);
      cold.loadHeads(partitions, { rows, reach: (groups, at) => this.#beforeTails(groups, pick(changed, at)) });
    }
  }

  /** The row before the first that would be read for each change, or NO_SLOT. */
  #beforeTails(groups: Slots, changed: Slots): Slots {
    const order = this.#rows.read(this.#startsFor(changed, groups), this.#orderColumns);
    const anchors = this.#anchors?.before(this.#read(changed, this.node.partition), order);
    if (!anchors) return this.#index.seek(groups, "<", order);
    return this.#index
      .seek(groups, "<=", anchors.order)
      .map((slot, at) => (anchors.slots[at] === NO_SLOT ? NO_SLOT : slot));
  }

  *#recompute(firsts: Slots): Generator<Batch> {
    const { kernel } = this.context;
    const { starts, carries } = this.#tailsFrom(firsts);
    const walk = inSqlOrder(kernel, this.#rows, this.#index.walk(starts), this.node.order);
    for (const piece of wholeGroups(walk)) {
      const stored = this.#load(piece);
      const comparison = reducing(() => this.#evaluate(stored, carries));
      yield* difference(kernel, stored, comparison);
    }
  }

  /** Where the tail of each partition starts, given its first changed row, and for each call the carries up to there. */
  #tailsFrom(firsts: Slots): { readonly starts: Slots; readonly carries: readonly Column[] } {
    const [index, anchors] = [this.#index, this.#anchors];
    const groups = index.residentGroupsOf(firsts);
    if (!anchors) return { starts: this.#startsFor(firsts, groups), carries: [] };
    const first = index.first(groups);
    if (anchors.store.rowCount === 0) return { starts: first, carries: [] };
    const needed = this.#startsFor(firsts, groups);
    const found = anchors.rewind(this.#read(needed, this.node.partition), this.#rows.read(needed, this.#orderColumns));
    const after = index.seek(groups, ">", found.order);
    return {
      starts: first.map((slot, at) => (found.slots[at] === NO_SLOT ? slot : after[at])),
      carries: found.carries,
    };
  }

  #load({ origins, slots }: Walked): StoredRows {
    const order = this.#read(slots, this.#orderColumns);
    return new StoredRows(this.#rows, slots, origins, runStarts(this.context.kernel, order, [...order.columns.keys()]));
  }

  /** Also gives the tails their new anchors. */
  #evaluate(stored: StoredRows, carries: readonly Column[]): Comparison {
    const { settings, evaluate } = evaluationOf(this.node, this.context, stored, carries);
    const emitted = integersOf({ ...stored.column(this.#emittedColumn), validity: null });
    const counts = this.#rows.counts(stored.slots);
    const { affected, oldCounts } = scopeOf(stored, emitted, counts, this.node.reach?.rowsAhead === 0);
    const [before, after] = [evaluate(oldCounts), evaluate(counts)];
    this.#anchors?.add(stored, after.tails, settings);
    return { affected, before, after };
  }
}

/** Joins the pieces of a walk wherever one ends inside a group. */
function* wholeGroups(walk: Iterable<Walked>): Generator<Walked> {
  let held: Walked[] = [];
  const join = (pieces: Walked[]): Walked => ({
    origins: concatSlots(pieces.map((piece) => piece.origins)),
    slots: concatSlots(pieces.map((piece) => piece.slots)),
  });
  for (const { origins, slots } of walk) {
    const cut = origins.indexOf(origins[origins.length - 1]);
    if (cut > 0) {
      yield join([...held, { origins: origins.subarray(0, cut), slots: slots.subarray(0, cut) }]);
      held = [];
    }
    held.push({ origins: origins.subarray(cut), slots: slots.subarray(cut) });
  }
  if (held.length > 0) yield join(held);
}
