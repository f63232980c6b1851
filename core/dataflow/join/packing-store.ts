/**
 * The store of a side whose listed rows never change or leave. It keeps those packed, beside the slots of its bag.
 * A checkpoint has both alike, and an eviction drops both, after which they are loaded into slots as any others are.
 */
import { type Batch, type Column, weightAt } from "../../batch/batch.ts";
import { integerColumn, integersOf } from "../../batch/integers.ts";
import { constantColumn } from "../../batch/values.ts";
import { widestRow } from "../../batch/width.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { PackedRows } from "../../kernel/packed-rows.ts";
import { RowStore, type StoreShape } from "../../kernel/row-store.ts";
import { BIGINT } from "../../types/sql-type.ts";

/** Each growth of the last chunk copies it, which is cheap only while rows are narrow. */
const WIDEST_PACKED_ROW = 1024;

/** Its rows end with their serial number, which is NULL in the bag. */
export class PackingStore extends RowStore {
  readonly packed: PackedRows;
  /** So many of the packed rows are in the last checkpoint. */
  #savedCount = 0;
  /** Whether a packed row may have a count other than 1. */
  #hasCopies = false;

  constructor(kernel: Kernel, shape: StoreShape, joinKey: readonly number[]) {
    super(kernel, shape);
    this.packed = new PackedRows(kernel, this.types, joinKey);
  }

  override get rowCount(): number {
    return super.rowCount + this.packed.count;
  }

  override get bytes(): number {
    return super.bytes + this.packed.bytes;
  }

  override get footprint(): number {
    return super.footprint + this.packed.bytes;
  }

  override get widestRow(): number {
    return Math.max(super.widestRow, this.packed.widestRow);
  }

  /** Returns whether it took the listed rows. */
  pack(batch: Batch): boolean {
    const { length, columns, weights } = batch;
    this.#hasCopies ||= weights !== null;
    const counts = weights
      ? integerColumn(BIGINT, length, (row) => weightAt(batch, row))
      : constantColumn(BIGINT, 1n, length);
    return this.#pack([...columns, counts], length);
  }

  packedCounts(ids: Int32Array): Float64Array {
    if (!this.#hasCopies) return new Float64Array(ids.length).fill(1);
    return integersOf(this.packed.read(ids, [this.countColumn])[0]);
  }

  override *checkpoint(whole: boolean): Generator<Batch> {
    yield* super.checkpoint(whole);
    yield* this.packed.from(whole ? 0 : this.#savedCount);
    this.#savedCount = this.packed.count;
  }

  override restore(batch: Batch): void {
    const isListed = !batch.weights && !batch.columns[this.countColumn - 1].validity;
    this.#hasCopies ||= isListed && integersOf(batch.columns[this.countColumn]).some((count) => count !== 1);
    if (!isListed || !this.#pack(batch.columns, batch.length)) super.restore(batch);
    this.#savedCount = this.packed.count;
  }

  override clear(): void {
    super.clear();
    this.packed.clear();
    this.#savedCount = 0;
  }

  /** While some rows are evicted, loading a key's rows would bring back those of them that are packed, too. */
  #pack(columns: readonly Column[], length: number): boolean {
    if (this.cold?.count || widestRow(columns) > WIDEST_PACKED_ROW) return false;
    this.packed.add({ length, columns, weights: null });
    return true;
  }
}
