/**
 * Rows that are only ever added, and are found by some of their columns. They take a fraction of the memory of a store's
 * slots, as `assembly/join/packed.ts` narrows them. Their keys are looked at only once some row is asked for.
 */
import { BATCH_ROWS, type Batch, byteSize, type Column } from "../batch/batch.ts";
import { concatBatches } from "../batch/reshape.ts";
import { rowsPerBatch, widestRow } from "../batch/width.ts";
import { physicalOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import type { Address, Kernel } from "./kernel.ts";
import type { Walked } from "./row-index.ts";
import { RowStore } from "./row-store.ts";
import { type Keys, NO_SLOT } from "./slots.ts";

/** The last chunk is packed anew whenever it grows, so rows wait until they fill it exactly, are needed or have this size. */
const WAITING_BYTES = 256 << 10;

export class PackedRows {
  /** The ids are the numbers below this. */
  count = 0;
  widestRow = 0;
  readonly #address: Address;
  readonly #chunkRows: number;
  readonly #keys: RowStore;
  #waiting: Batch[] = [];
  #waitingBytes = 0;
  #packedCount = 0;
  #indexedCount = 0;

  constructor(
    private readonly kernel: Kernel,
    private readonly types: readonly SqlType[],
    private readonly key: readonly number[],
  ) {
    this.#address = kernel.wasm.newPacked(types.length);
    this.#chunkRows = kernel.wasm.packedChunkRows();
    this.#keys = new RowStore(kernel, { types: key.map((column) => types[column]) });
  }

  get bytes(): number {
    return this.kernel.wasm.packedBytes(this.#address) + this.#keys.bytes + this.#waitingBytes;
  }

  get unindexedCount(): number {
    return this.count - this.#indexedCount;
  }

  /** The batch has no weights. */
  add(batch: Batch): void {
    this.count += batch.length;
    this.widestRow = Math.max(this.widestRow, widestRow(batch.columns));
    this.#waiting.push(batch);
    this.#waitingBytes += byteSize(batch);
    const endsChunk = this.count % this.#chunkRows === 0;
    if (endsChunk || this.#waitingBytes >= WAITING_BYTES) this.#pack();
  }

  read(ids: Int32Array, columns: readonly number[]): Column[] {
    this.#pack();
    const { kernel } = this;
    return kernel.call(() => {
      const address = kernel.put(ids);
      return columns.map((column) => {
        const type = this.types[column];
        const values = kernel.wasm.readPacked(this.#address, column, physicalOf(type), address, ids.length);
        return kernel.getColumn(values, type, ids.length);
      });
    });
  }

  /** The rows from this id on, in bounded batches. */
  *from(first: number): Generator<Batch> {
    const step = rowsPerBatch(this.widestRow);
    for (let start = first; start < this.count; start += step)
      yield this.#between(start, Math.min(this.count, start + step));
  }

  /** Makes one more batch of rows known by their keys. */
  indexSome(): void {
    const { kernel } = this;
    const first = this.#indexedCount;
    const length = Math.min(rowsPerBatch(this.widestRow), this.unindexedCount);
    const slots = this.#keys.findOrInsert({ length, columns: this.read(idsBetween(first, first + length), this.key) });
    kernel.call(() => kernel.wasm.linkPacked(this.#address, first, kernel.put(slots), length));
    // No checkpoint has the keys, so they need no list of changes.
    kernel.wasm.settleStore(this.#keys.address);
    this.#indexedCount += length;
  }

  /** The ids of each key's indexed rows, oldest first, in bounded pieces that are not empty. */
  *rowsOf(keys: Keys): Generator<Walked> {
    if (this.#indexedCount === 0) return;
    const { kernel } = this;
    const slots = this.#keys.find(keys);
    const cursor = Int32Array.of(0, NO_SLOT);
    while (cursor[0] < keys.length) {
      const walked = kernel.call(() => {
        const [place, origins, ids] = [kernel.put(cursor), ...[0, 1].map(() => kernel.wasm.scratch(BATCH_ROWS * 4))];
        const found = kernel.wasm.walkPacked(
          this.#address,
          kernel.put(slots),
          keys.length,
          place,
          origins,
          ids,
          BATCH_ROWS,
        );
        cursor.set(kernel.intsAt(place, cursor.length));
        return { origins: kernel.intsAt(origins, found).slice(), slots: kernel.intsAt(ids, found).slice() };
      });
      if (walked.slots.length > 0) yield walked;
    }
  }

  clear(): void {
    this.kernel.wasm.clearPacked(this.#address);
    this.#keys.clear();
    this.#waiting = [];
    [this.count, this.#waitingBytes, this.#packedCount, this.#indexedCount] = [0, 0, 0, 0];
  }

  #between(start: number, end: number): Batch {
    return { length: end - start, columns: this.read(idsBetween(start, end), [...this.types.keys()]), weights: null };
  }

  #pack(): void {
    if (this.#waiting.length === 0) return;
    const { kernel } = this;
    const waiting = this.#waiting.splice(0);
    const first = this.#packedCount - (this.#packedCount % this.#chunkRows);
    if (first < this.#packedCount) waiting.unshift(this.#between(first, this.#packedCount));
    const { columns, length } = concatBatches(waiting);
    kernel.call(() => kernel.wasm.packRows(this.#address, first, kernel.putColumns(columns), length));
    [this.#packedCount, this.#waitingBytes] = [this.count, 0];
  }
}

function idsBetween(start: number, end: number): Int32Array {
  const ids = new Int32Array(end - start);
  for (let at = 0; at < ids.length; at++) ids[at] = start + at;
  return ids;
}
