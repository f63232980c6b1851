/**
 * The store of a side whose listed rows never change or leave. It keeps those packed, beside the slots of its bag.
 * A checkpoint has both alike, and an eviction drops both, after which they are loaded into slots as any others are.
 * A packed row gets its serial number only as it is saved: a checkpoint that has it again replaces all earlier ones.
 */
import type { Batch } from "../../batch/batch.ts";
import { integersOf } from "../../batch/integers.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { PackedRows } from "../../kernel/packed-rows.ts";
import { RowStore, type StoreShape } from "../../kernel/row-store.ts";
import type { Serials } from "./serials.ts";

/** This bounds the time that one change to the other side may take. */
export const MOST_UNINDEXED_ROWS = 2 ** 23;

/** Its rows end with their serial number, which is NULL in the bag. */
export class PackingStore extends RowStore {
  readonly packed: PackedRows;
  /** So many of the packed rows are in the last checkpoint. */
  #savedCount = 0;

  constructor(
    kernel: Kernel,
    shape: StoreShape,
    joinKey: readonly number[],
    private readonly serials: Serials,
  ) {
    super(kernel, shape);
    this.packed = new PackedRows(kernel, shape.types.slice(0, -1), joinKey);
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

  /** Returns whether it took the listed rows. While some are evicted, loading a key's rows would bring back packed ones too. */
  pack(batch: Batch): boolean {
    if (this.cold?.count || !this.packed.add(batch)) return false;
    while (this.packed.unindexedCount > MOST_UNINDEXED_ROWS) this.packed.indexSome();
    return true;
  }

  override *checkpoint(whole: boolean): Generator<Batch> {
    yield* super.checkpoint(whole);
    yield* this.packed.saved(whole ? 0 : this.#savedCount, (rows) => this.serials.take(rows));
    this.#savedCount = this.packed.count;
  }

  override restore(batch: Batch): void {
    const { length, columns } = batch;
    const isListed = !batch.weights && !columns[this.countColumn - 1].validity;
    const counts = integersOf(columns[this.countColumn]);
    const weights = counts.some((count) => count !== 1) ? new Int32Array(counts) : null;
    if (!isListed || !this.pack({ length, columns: columns.slice(0, -2), weights })) super.restore(batch);
    this.#savedCount = this.packed.count;
  }

  override clear(): void {
    super.clear();
    this.packed.clear();
    this.#savedCount = 0;
  }
}
