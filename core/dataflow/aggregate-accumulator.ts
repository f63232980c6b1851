/** What the aggregate operator asks of each of its calls. */
import type { Column } from "../batch/batch.ts";
import { pick, rowsWhere } from "../batch/selection.ts";
import { gatherColumns } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { RowStore } from "../kernel/row-store.ts";
import type { Keys, Slots } from "../kernel/slots.ts";
import type { SqlType } from "../types/sql-type.ts";

/** The law: `results` depends only on the sum of the rows that were added, not on their order or their batches. */
export interface Accumulator {
  add(groups: RowStore, rows: GroupedRows): void;
  results(groups: RowStore, slots: Slots, keys: () => Keys): Column;
  /** The rows that it keeps outside its groups' slots, by name. If groups can be dropped, the first index is by group. */
  readonly sideStores?: Readonly<Record<string, RowStore>>;
}

export interface AccumulatorSetting {
  readonly kernel: Kernel;
  readonly inputTypes: readonly SqlType[];
  /** The input columns that are the group's key. */
  readonly keys: readonly number[];
  readonly appendOnly: boolean;
  /** Whether a group can go while it still has rows, because it closes or expires. */
  readonly dropsGroups: boolean;
  /** Adds columns to every group's slot, and returns the number of the first. */
  reserve(...types: SqlType[]): number;
}

/** Input rows, and the slot of the group of each. */
export interface GroupedRows {
  readonly slots: Slots;
  readonly weights: Int32Array | null;
  column(index: number): Column;
}

export function columnsOf(rows: GroupedRows, indices: readonly number[]): Keys {
  return { length: rows.slots.length, columns: indices.map((index) => rows.column(index)) };
}

/** The rows that pass a test. A column is gathered only if it is asked for. */
export function keepRows(kernel: Kernel, rows: GroupedRows, keeps: (row: number) => boolean): GroupedRows {
  const { slots, weights } = rows;
  const kept = rowsWhere(slots.length, keeps);
  if (kept.length === slots.length) return rows;
  const columns: Column[] = [];
  return {
    slots: pick(slots, kept),
    weights: weights && pick(weights, kept),
    column(index) {
      columns[index] ??= gatherColumns(kernel, [rows.column(index)], kept)[0];
      return columns[index];
    },
  };
}
