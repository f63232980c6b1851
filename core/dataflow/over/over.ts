/**
 * OVER. A flush takes each changed partition from shortly before its first change to its end, works out the results
 * twice, for the rows as they were emitted and as they are, and emits the difference. The first rows of such a tail
 * may lack some context, but no change affects them, so their two results are wrong alike and cancel.
 *
 * State: `rows`, a sorted bag by partition, with the count at which each row was last emitted. Calls that run from the
 * partition's start have `anchors`: every so many rows, their carry over all the rows up to a value of the order.
 * With a TTL, `partitions` has the time of each one's last change.
 */

import { charge, REFERENCE_BYTES, sizeOf } from "../../allowance.ts";
import { type Batch, pickColumns, totalWeight } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import { pick } from "../../batch/selection.ts";
import { columnOf, valuesOf } from "../../batch/values.ts";
import { rowsPerBatch } from "../../batch/width.ts";
import { reducing } from "../../expression/meter.ts";
import type { RowIndex, Walked } from "../../kernel/row-index.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, NO_SLOT, type Slots, splitSlots } from "../../kernel/slots.ts";
import { runStarts, sortRows } from "../../kernel/sort.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { ascending } from "../../types/sort-key.ts";
import { compareValues, type Row, type Value } from "../../types/value.ts";
import { withFittedSums } from "../aggregate/fitted-sums.ts";
import type { Operator, OperatorContext } from "../operator/operator.ts";
import { inSqlOrder } from "../operator/sql-order.ts";
import { Anchors, ROWS_BETWEEN_ANCHORS } from "./anchors.ts";
import { evaluateOver, type RangeKey, type Tail } from "./frames.ts";
import { rangeStarts } from "./reach.ts";

export function createOver(node: Lowered<"over">, context: OperatorContext): Operator {
  return withFittedSums(node.fitting, new OverOperator(node, context), context);
}

/** Output rows that wait to fill a batch. */
interface Changes {
  readonly slots: number[];
  readonly results: Value[][];
}

class OverOperator implements Operator {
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
    this.#rangeKey = order[0] && { ...order[0], type: types[order[0].column] };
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
    this.#changed.push(this.#rows.mark(slots));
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
    for (const firsts of splitSlots(this.#firstOfEachPartition(changed))) yield* this.#recompute(firsts);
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

  #firstOfEachPartition(slots: Slots): Slots {
    const { kernel } = this.context;
    const groups = this.#index.residentGroupsOf(slots);
    const order = this.node.reach ? this.node.order.map((key, column) => ({ ...key, column })) : [];
    const sorted = order.length > 0 ? sortRows(kernel, this.#read(slots, this.#orderColumns), order) : slots.keys();
    const firsts = new Map<number, number>();
    for (const row of sorted) if (!firsts.has(groups[row])) firsts.set(groups[row], slots[row]);
    return Int32Array.from(firsts.values());
  }

  /** Where to start reading each partition, given its first changed row, if anchors are left out of account. */
  #startsFor(firsts: Slots): Slots {
    const [index, reach, key] = [this.#index, this.node.reach, this.#rangeKey];
    const groups = index.residentGroupsOf(firsts);
    if (!reach || !key) return index.first(groups);
    const firstPeer = (slots: Slots): Slots => index.seek(groups, ">=", this.#rows.read(slots, this.#orderColumns));
    const back = (slots: Slots, rows: number): Slots => {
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
    return firstPeer(back(starts, reach.rowsBehind));
  }

  /** Loads all that the flush will read for these changed rows, while memory can still be freed. */
  #loadTails(slots: Slots): void {
    const { cold } = this.#rows;
    if (!cold?.count) return;
    const { partition, reach } = this.node;
    const changed = this.#firstOfEachPartition(slots);
    const partitions = this.#read(changed, partition);
    if (!reach) cold.loadGroups(partitions);
    else {
      const rows = reach.rowsAhead + reach.rowsBehind + (this.#anchors ? ROWS_BETWEEN_ANCHORS : 0);
      cold.loadHeads(partitions, { rows, reach: (groups, at) => this.#beforeTails(groups, pick(changed, at)) });
    }
  }

  /** The row before the first that would be read for each change, or NO_SLOT. */
  #beforeTails(groups: Slots, changed: Slots): Slots {
    const order = this.#rows.read(this.#startsFor(changed), this.#orderColumns);
    const anchors = this.#anchors?.before(this.#read(changed, this.node.partition), order);
    if (!anchors) return this.#index.seek(groups, "<", order);
    return this.#index
      .seek(groups, "<=", anchors.order)
      .map((slot, at) => (anchors.slots[at] === NO_SLOT ? NO_SLOT : slot));
  }

  *#recompute(firsts: Slots): Generator<Batch> {
    const { node } = this;
    let starts = this.#startsFor(firsts);
    let carries: readonly Row[] = [];
    if (this.#anchors) {
      const groups = this.#index.residentGroupsOf(starts);
      const found = this.#anchors.rewind(
        this.#read(starts, node.partition),
        this.#rows.read(starts, this.#orderColumns),
      );
      const [after, first] = [this.#index.seek(groups, ">", found.order), this.#index.first(groups)];
      starts = first.map((slot, at) => (found.slots[at] === NO_SLOT ? slot : after[at]));
      carries = found.carries;
    }
    const walk = inSqlOrder(this.context.kernel, this.#rows, this.#index.walk(starts), node.order);
    for (const piece of wholeGroups(walk)) {
      const { deletes, inserts } = reducing(() => this.#difference(piece, carries));
      yield* this.#batchesOf(deletes, -1);
      yield* this.#batchesOf(inserts, 1);
    }
  }

  #difference({ origins, slots }: Walked, carries: readonly Row[]): Record<"deletes" | "inserts", Changes> {
    const { node } = this;
    const stored = this.#load(slots);
    const oldCounts = integersOf(this.#rows.read(slots, [this.#emittedColumn])[0]).map((count) => count || 0);
    const newCounts = this.#rows.counts(slots);
    const [deletes, inserts] = [-1, 1].map((): Changes => ({ slots: [], results: node.calls.map(() => []) }));
    const note = (changes: Changes, slot: number, results: Value[][], position: number): void => {
      changes.slots.push(slot);
      for (let call = 0; call < results.length; call++) changes.results[call].push(results[call][position]);
    };

    for (let start = 0, end = 0; start < slots.length; start = end) {
      while (end < slots.length && origins[end] === origins[start]) end++;
      const carry = carries[origins[start]] ?? [];
      const tails = [oldCounts, newCounts].map((counts) => tailOf(stored, counts, start, end));
      const [before, after] = tails.map((tail) =>
        node.calls.map((call, at) => evaluateOver(call, tail, carry[at] ?? null, this.#rangeKey)),
      );
      this.#anchors?.plan(tails[1], carry, (position) => slots[tails[1].members[position]]);
      for (let row = start, old = 0, now = 0; row < end; old += oldCounts[row], now += newCounts[row++]) {
        for (let copy = 0; copy < Math.max(oldCounts[row], newCounts[row]); copy++) {
          const [was, is] = [copy < oldCounts[row], copy < newCounts[row]];
          if (was && is && before.every((results, call) => same(results[old + copy], after[call][now + copy]))) {
            continue;
          }
          if (was) note(deletes, slots[row], before, old + copy);
          if (is) note(inserts, slots[row], after, now + copy);
        }
      }
    }
    this.#anchors?.commit(this.#rows);
    return { deletes, inserts };
  }

  #load(slots: Slots): StoredRows {
    const startsPeers = new Uint8Array(slots.length);
    const order = this.#read(slots, this.#orderColumns);
    for (const row of runStarts(this.context.kernel, order, [...order.columns.keys()])) startsPeers[row] = 1;
    const columns: Value[][] = [];
    const column = (index: number): Value[] => {
      columns[index] ??= valuesOf(this.#rows.read(slots, [index])[0]);
      return columns[index];
    };
    return { startsPeers, column };
  }

  *#batchesOf(changes: Changes, weight: number): Generator<Batch> {
    const resultTypes = typesOf(this.node.fitting?.input ?? this.node).slice(this.#emittedColumn);
    const widest = (values: readonly Value[]): number =>
      values.reduce<number>((most, one) => Math.max(most, sizeOf(one)), 0);
    const rows = rowsPerBatch(changes.results.reduce((bytes, values) => bytes + widest(values), this.#rows.widestRow));
    for (let start = 0; start < changes.slots.length; start += rows) {
      const slots = Int32Array.from(changes.slots.slice(start, start + rows));
      const results = changes.results.map((values, call) =>
        columnOf(resultTypes[call], values.slice(start, start + rows)),
      );
      const weights = weight === 1 ? null : slots.map(() => weight);
      yield { length: slots.length, columns: [...this.#rows.read(slots, this.#rows.key), ...results], weights };
    }
  }
}

/** Rows of the store in order, whatever their counts. */
interface StoredRows {
  readonly startsPeers: Uint8Array;
  column(index: number): readonly Value[];
}

/** `members` has the stored row at each position. */
function tailOf(stored: StoredRows, counts: Float64Array, start: number, end: number): Tail & { members: number[] } {
  const members: number[] = [];
  const peerStarts = [0];
  const endPeers = (): void => {
    if (members.length > peerStarts[peerStarts.length - 1]) peerStarts.push(members.length);
  };
  for (let row = start; row < end; row++) {
    if (stored.startsPeers[row] === 1) endPeers();
    if (counts[row] > 1) charge(counts[row] * REFERENCE_BYTES);
    for (let copy = 0; copy < counts[row]; copy++) members.push(row);
  }
  endPeers();
  const column = (index: number): Value[] => {
    const values = stored.column(index);
    return members.map((row) => values[row]);
  };
  return { length: members.length, members, peerStarts, column };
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

function same(a: Value, b: Value): boolean {
  return Object.is(a, b) || (typeof a === "object" && compareValues(a, b) === 0);
}
