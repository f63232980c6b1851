/** The batch that a decoder is filling: the kernel's table, and among its rows those that took the slow path. */
import type { Batch } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { batchOf } from "../../batch/values.ts";
import { defineRow, type KernelField, type KernelRecord } from "../../kernel/fields.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Row } from "../../types/value.ts";

/** A row's weight, except that the old row of an update is told from a delete. As in `assembly/formats/changes.ts`. */
export const Change = { Insert: 1, Delete: -1, UpdateBefore: -2 } as const;
export type Change = (typeof Change)[keyof typeof Change];

export interface ChangedRow {
  readonly row: Row;
  readonly change: Change;
}

export interface TableShape {
  readonly columns: readonly KernelField[];
  /** Set if the records name their values. */
  readonly record?: KernelRecord;
  readonly isChangelog: boolean;
}

/** A declined record may have begun this many rows beyond the last. */
const SPARE_ROWS = 2;

/** It lasts for one call of the kernel. */
export class DecodedTable {
  readonly root: Address;
  /** Each with how many rows the kernel had read before it. */
  readonly #declined: (ChangedRow & { readonly kernelRows: number })[] = [];

  /** `capacity` bounds the rows of a kernel's reader that does not make room for itself. */
  constructor(
    readonly kernel: Kernel,
    readonly shape: TableShape,
    capacity: number,
  ) {
    this.root = defineRow(kernel, shape.columns, shape.record);
    kernel.wasm.openTable(this.root, capacity + SPARE_ROWS, shape.isChangelog);
  }

  get kernelRows(): number {
    return this.kernel.wasm.tableRows();
  }

  get declinedRows(): number {
    return this.#declined.length;
  }

  add(rows: readonly ChangedRow[]): void {
    const { kernelRows } = this;
    for (const { row, change } of rows) this.#declined.push({ row, change, kernelRows });
  }

  /** Adds all the rows that `fill` does, or none if it throws. */
  atomically(fill: () => void): void {
    const { kernelRows, declinedRows } = this;
    try {
      fill();
    } catch (error) {
      this.kernel.wasm.truncateTable(this.root, kernelRows);
      this.#declined.length = declinedRows;
      throw error;
    }
  }

  close(): Batch {
    const { kernel, kernelRows: length } = this;
    const changes = kernel.wasm.tableChanges();
    const declined = this.#declined;
    const types = this.shape.columns.map(({ type }) => type);
    const columns = kernel.getColumns(kernel.wasm.closeTable(this.root), types, length);
    const own = { length, columns, weights: changes === 0 ? null : kernel.intsAt(changes, length).slice() };
    if (declined.length === 0) return own;
    const others = batchOf(
      types,
      declined.map(({ row }) => row),
      own.weights ? declined.map(({ change }) => change) : undefined,
    );
    if (length === 0) return others;
    const order = new Int32Array(length + declined.length);
    for (let row = 0, taken = 0; row < order.length; row++) {
      const isDeclined = taken < declined.length && declined[taken].kernelRows === row - taken;
      order[row] = isDeclined ? length + taken++ : row - taken;
    }
    return gatherBatch(kernel, concatBatches([own, others]), order);
  }
}
