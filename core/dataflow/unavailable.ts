/** Postgres leaves a large value out of an update that does not change it, and Debezium writes a placeholder instead. */
import { type Batch, type Column, isValid, weightAt } from "../batch/batch.ts";
import { concatColumns } from "../batch/reshape.ts";
import { gatherColumns } from "../kernel/gather.ts";
import type { Kernel } from "../kernel/kernel.ts";
import type { RowStore } from "../kernel/row-store.ts";
import type { Slots } from "../kernel/slots.ts";

const PLACEHOLDER = new TextEncoder().encode("__debezium_unavailable_value");

/**
 * The upserts, with each placeholder replaced by its key's value before. `slots` are the rows' places in the store,
 * which has not taken the batch yet. A placeholder with no row before it stays.
 */
export function withOldValues(kernel: Kernel, store: RowStore, slots: Slots, batch: Batch): Batch {
  const columns = batch.columns.map((column, index) => {
    if (store.key.includes(index) || !hasPlaceholder(column)) return column;
    const counts = store.counts(slots);
    // Rows past the batch's length stand for the stored values.
    const latest = new Map<number, number | null>();
    const sources = slots.map((slot, row) => {
      const before = latest.has(slot) || counts[row] === 0 ? latest.get(slot) : batch.length + row;
      const source = isPlaceholder(column, row) ? (before ?? row) : row;
      latest.set(slot, weightAt(batch, row) > 0 ? source : null);
      return source;
    });
    return gatherColumns(kernel, [concatColumns([column, ...store.read(slots, [index])])], sources)[0];
  });
  return { ...batch, columns };
}

function hasPlaceholder(column: Column): boolean {
  if (column.offsets) for (let row = 0; row < column.length; row++) if (isPlaceholder(column, row)) return true;
  return false;
}

function isPlaceholder(column: Column, row: number): boolean {
  const { offsets, values } = column;
  if (!offsets || offsets[row + 1] - offsets[row] !== PLACEHOLDER.length || !isValid(column, row)) return false;
  for (let at = 0; at < PLACEHOLDER.length; at++) if (values[offsets[row] + at] !== PLACEHOLDER[at]) return false;
  return true;
}
