/** The right side of a temporal join: the versions of each key that a left row may still ask for. */

import { type Batch, type Column, isValid, pickColumns, weightAt } from "../../batch/batch.ts";
import { concatBatches, sliceBatch } from "../../batch/reshape.ts";
import { rowsWhere } from "../../batch/selection.ts";
import { millisecondsOf, timestampColumn } from "../../batch/times.ts";
import { constantColumn } from "../../batch/values.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { RowStore } from "../../kernel/row-store.ts";
import { concatSlots, type Keys, NO_SLOT, type Slots } from "../../kernel/slots.ts";
import { runStarts } from "../../kernel/sort.ts";
import type { Lowered } from "../../physical/operators/registry.ts";
import { typesOf } from "../../plan/nodes/plan.ts";
import { BOOLEAN, type SqlType } from "../../types/sql-type.ts";
import { byTime, oldestFirst, residentUpTo, rowsUpTo } from "../operator/expiry.ts";

/**
 * A version is a row, whether it is a deletion, and with event time a copy of its time. That becomes NULL once the
 * watermark has passed it and the versions before it are gone. With processing time a key has only its present version.
 */
export class Versions {
  readonly store: RowStore;
  readonly #types: readonly SqlType[];
  readonly #key: readonly number[];
  readonly #time: number | null;
  readonly #splitsUpdates: boolean;
  readonly #columns: readonly number[];
  readonly #isDeletionColumn: number;
  readonly #dueColumn: number;
  /** A delete at the end of a batch. The next row will tell whether it is half of an update. */
  #undecided: Batch | null = null;

  constructor(
    private readonly kernel: Kernel,
    { right, keys, time: times, splitsUpdates, state }: Lowered<"temporalJoin">,
  ) {
    const [types, key, time] = [typesOf(right), keys.map((pair) => pair.right), times?.right ?? null];
    [this.#types, this.#key, this.#time, this.#splitsUpdates] = [types, key, time, splitsUpdates];
    this.#columns = [...types.keys()];
    this.#isDeletionColumn = types.length;
    this.#dueColumn = types.length + 1;
    this.store = new RowStore(kernel, {
      ...state.versions,
      indexes:
        time === null
          ? [{ group: key }]
          : [{ group: key, order: oldestFirst(time), isHeadLast: true }, byTime(this.#dueColumn)],
      measuresRows: true,
    });
  }

  get isUndecided(): boolean {
    return this.#undecided !== null;
  }

  /** Returns the changes that became versions, as does `decide`. */
  add(changes: Batch): Batch {
    return this.#splitsUpdates ? this.#addPairs(changes) : this.#write(changes, () => true);
  }

  #addPairs(changes: Batch): Batch {
    const all = this.#undecided ? concatBatches([this.#undecided, changes]) : changes;
    const last = all.length - 1;
    this.#undecided = weightAt(all, last) < 0 ? sliceBatch(all, last, all.length) : null;
    const startsKey = new Uint8Array(all.length);
    if (all.weights) for (const row of runStarts(this.kernel, all, this.#key)) startsKey[row] = 1;
    const isReplaced = (row: number): boolean => row === last || (weightAt(all, row + 1) > 0 && !startsKey[row + 1]);
    return this.#write(all, (row) => weightAt(all, row) > 0 || !isReplaced(row));
  }

  /** No row follows in this commit. */
  decide(): Batch | null {
    const last = this.#undecided;
    this.#undecided = null;
    return last && this.#write(last, () => true);
  }

  /** For versions that have been added, when the next of each one's key starts. NaN if none does. */
  endsOf(versions: Batch, time: number): Float64Array {
    const next = this.store.indexes[0].next(this.store.find(pickColumns(versions, this.store.key)));
    return millisecondsOf(this.store.read(next, [time])[0]);
  }

  /** The version of each key at its time, or its present one; NO_SLOT where there is none. */
  find(keys: Keys, times: Column | null): Slots {
    const index = this.store.indexes[0];
    if (times === null || this.#time === null) return index.first(index.findGroups(keys));
    const bounds = [timestampColumn(this.#types[this.#time], millisecondsOf(times))];
    const slots = index.seek(index.findHeads(keys, index.headTo("<=", bounds)), "<=", bounds);
    const isDeletion = this.#areDeletions(slots);
    return slots.map((slot, row) => (isDeletion[row] || !isValid(times, row) ? NO_SLOT : slot));
  }

  read(slots: Slots): Column[] {
    return this.store.read(slots, this.#columns);
  }

  /** Frees what no time after the watermark can see. */
  prune(watermarkMs: number): void {
    if (this.#time === null) return;
    const { store } = this;
    const [index, byDue] = store.indexes;
    const type = this.#types[this.#time];
    if (watermarkMs === Infinity) {
      for (const slots of rowsUpTo(byDue, type, Infinity)) store.remove(slots);
      return;
    }
    for (const dueMs of byDue.dueInRounds(watermarkMs)) {
      const due = concatSlots(residentUpTo(byDue, type, dueMs));
      if (due.length === 0) continue;
      const bounds = timestampColumn(type, new Float64Array(due.length).fill(watermarkMs + 1));
      const current = store.mark(index.seek(index.groupsOf(due), "<", [bounds]));
      store.unmark(current);
      for (const { slots } of index.walk(index.previous(current), { backwards: true })) store.remove(slots);
      store.write(current, [this.#dueColumn], [constantColumn(type, null, current.length)]);
      const isDeletion = this.#areDeletions(current);
      store.remove(current.filter((_, row) => isDeletion[row]));
    }
  }

  #write(changes: Batch, counts: (row: number) => boolean): Batch {
    const [store, time] = [this.store, this.#time];
    const rows = rowsWhere(
      changes.length,
      (row) => counts(row) && (time === null || isValid(changes.columns[time], row)),
    );
    const batch = rows.length === changes.length ? changes : gatherBatch(this.kernel, changes, rows);
    const flags = new Uint8Array(batch.length).map((_, row) => Number(weightAt(batch, row) < 0));
    const isDeletion: Column = { type: BOOLEAN, length: batch.length, validity: null, values: flags, offsets: null };
    const values = [...batch.columns, isDeletion, ...(time === null ? [] : [batch.columns[time]])];
    const others = [...values.keys()].filter((column) => !store.key.includes(column));
    const slots = store.findOrInsert(pickColumns(batch, store.key));
    store.write(slots, others, pickColumns({ ...batch, columns: values }, others).columns);
    if (time === null && batch.weights) {
      const isGone = this.#areDeletions(slots);
      store.remove(slots.filter((_, row) => isGone[row]));
    }
    return batch;
  }

  #areDeletions(slots: Slots): Uint8Array {
    return this.store.read(slots, [this.#isDeletionColumn])[0].values;
  }
}
