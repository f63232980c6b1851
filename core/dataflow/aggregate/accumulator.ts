/** What the aggregate operator asks of each of its calls. */

import { type Column, isValid } from "../../batch/batch.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import type { UserContext } from "../../functions/calls/user.ts";
import { gatherColumns, trueRows } from "../../kernel/gather.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { RowStore } from "../../kernel/row-store.ts";
import type { Keys, Slots } from "../../kernel/slots.ts";
import type { SortKey } from "../../types/sort-key.ts";
import type { SqlType } from "../../types/sql-type.ts";

/** The law: `results` depends only on the sum of the rows that were added, not on their order or their batches. */
export interface Accumulator {
  add(groups: RowStore, rows: GroupedRows): void;
  results(groups: RowStore, slots: Slots, keys: () => Keys): Column;
  /** Those have it that `canCombine` allows. */
  readonly partials?: Partials;
}

/** The law: merging what one group has made of some inserts into another group is the same as adding those inserts to it. */
export interface Partials {
  read(groups: RowStore, slots: Slots, keys: Keys): Column[];
  /** `next` gives the number of each column that `read` made, in turn. */
  merge(groups: RowStore, rows: GroupedRows, next: () => number): void;
}

export interface AccumulatorSetting {
  readonly kernel: Kernel;
  readonly context: UserContext;
  readonly inputTypes: readonly SqlType[];
  /** The input columns that are the group's key. */
  readonly keys: readonly number[];
  readonly appendOnly: boolean;
  /** Takes the next so many columns of every group's slot, and returns the number of the first. */
  takeColumns(count: number): number;
  /** Opens one of the call's tables. With an order, its first index has each group's rows in that order. */
  open(name: string, order?: readonly SortKey[]): RowStore;
}

/** Input rows, and the slot of the group of each. */
export interface GroupedRows {
  readonly slots: Slots;
  readonly weights: Int32Array | null;
  column(index: number): Column;
  /** What `rowsPassing` has found. */
  byFilter?: GroupedRows[];
  /** By table of distinct values: the rows that have a value, and its slot there. */
  byValues?: Map<RowStore, { readonly rows: GroupedRows; readonly slots: Slots }>;
}

export function columnsOf(rows: GroupedRows, indices: readonly number[]): Keys {
  return { length: rows.slots.length, columns: indices.map((index) => rows.column(index)) };
}

/** The rows that pass a test. */
export function keepRows(kernel: Kernel, rows: GroupedRows, keeps: (row: number) => boolean): GroupedRows {
  return rowsAt(kernel, rows, rowsWhere(rows.slots.length, keeps));
}

/** `kept` ascends. A column is gathered only if it is asked for. */
export function rowsAt(kernel: Kernel, rows: GroupedRows, kept: Int32Array): GroupedRows {
  const { slots, weights } = rows;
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

/** The rows where a BOOLEAN column is TRUE. Calls with the same FILTER share them. */
export function rowsPassing(kernel: Kernel, rows: GroupedRows, filter: number): GroupedRows {
  rows.byFilter ??= [];
  rows.byFilter[filter] ??= rowsAt(kernel, rows, trueRows(kernel, rows.column(filter)));
  return rows.byFilter[filter];
}

/** The rows that have a value in each of the columns. */
export function withValues(rows: GroupedRows, args: readonly number[], { kernel }: AccumulatorSetting): GroupedRows {
  const nullable = args.map((arg) => rows.column(arg)).filter((column) => column.validity !== null);
  return nullable.length === 0
    ? rows
    : keepRows(kernel, rows, (row) => nullable.every((column) => isValid(column, row)));
}

type Fold<T> = (store: Address, field: number, column: Address, ids: Address, weights: Address, rows: number) => T;

/** Has the kernel fold a column of the rows into a column of their groups. */
export function fold<T>(
  kernel: Kernel,
  groups: RowStore,
  target: number,
  rows: GroupedRows,
  arg: number,
  call: Fold<T>,
): T {
  return kernel.call(() => {
    const [ids, weights] = [kernel.put(rows.slots), kernel.put(rows.weights)];
    const values = kernel.putColumns([rows.column(arg)]);
    return call(groups.address, groups.fieldOf(target), values, ids, weights, rows.slots.length);
  });
}
