/**
 * Rows that are only ever added, and are found by some of their columns. They take a fraction of the memory of a store's
 * slots, as `assembly/join/chunk.ts` narrows them. Their keys are looked at only once some row is asked for.
 */
import { BATCH_ROWS, type Batch, byteSize, type Column } from "../batch/batch.ts";
import { columnOver, intsOf } from "../batch/views.ts";
import { widestRow } from "../batch/width.ts";
import { physicalOf } from "../types/physical.ts";
import { BIGINT, INT, type SqlType } from "../types/sql-type.ts";
import type { Address, Kernel } from "./kernel.ts";
import { idsBetween, numbered, packedBatch, readColumns } from "./packed-batch.ts";
import type { Walked } from "./row-index.ts";
import { type Keys, NO_SLOT, putList } from "./slots.ts";
import { putJoinedColumns } from "./staged-column.ts";

/** The last chunk is packed anew whenever it grows, so rows wait until they fill it exactly, are needed or have this size. */
const WAITING_BYTES = 256 << 10;
/** That copies it, which is cheap only while rows are narrow. */
const WIDEST_ROW = 1024;
/** The index is one allocation, which cannot double again from twice this. */
const MOST_INDEX_BYTES = 256 << 20;

export class PackedRows {
  /** The ids are the numbers below this. */
  count = 0;
  widestRow = 0;
  readonly #address: Address;
  readonly #index: Address;
  readonly #chunkRows: number;
  /** A row's weight follows its own columns. */
  readonly #packedTypes: readonly SqlType[];
  #hasWeights = false;
  #waiting: Batch[] = [];
  #waitingBytes = 0;
  #packedCount = 0;
  #indexedCount = 0;

  constructor(
    private readonly kernel: Kernel,
    private readonly types: readonly SqlType[],
    private readonly key: readonly number[],
  ) {
    this.#packedTypes = [...types, INT];
    this.#address = kernel.wasm.newPacked(this.#packedTypes.length);
    const physicals = key.map((column) => physicalOf(types[column]));
    this.#index = kernel.call(() => kernel.wasm.newPackedIndex(this.#address, putList(kernel, physicals)));
    this.#chunkRows = kernel.wasm.packedChunkRows();
  }

  get bytes(): number {
    const { wasm } = this.kernel;
    return wasm.packedBytes(this.#address) + wasm.packedIndexBytes(this.#index) + this.#waitingBytes;
  }

  get unindexedCount(): number {
    return this.count - this.#indexedCount;
  }

  /** Returns whether it took the rows. */
  add({ length, columns, weights }: Batch): boolean {
    const width = widestRow(columns);
    if (width > WIDEST_ROW || this.kernel.wasm.packedIndexBytes(this.#index) > MOST_INDEX_BYTES) return false;
    const counts = columnOver(INT, weights ?? new Int32Array(length).fill(1));
    const batch = { length, columns: [...columns, counts], weights: null };
    this.count += length;
    this.widestRow = Math.max(this.widestRow, width);
    this.#hasWeights ||= weights !== null;
    this.#waiting.push(batch);
    this.#waitingBytes += byteSize(batch);
    const endsChunk = this.count % this.#chunkRows === 0;
    if (endsChunk || this.#waitingBytes >= WAITING_BYTES) this.#pack();
    return true;
  }

  read(ids: Int32Array, columns: readonly number[]): Column[] {
    this.#pack();
    const typed = columns.map((column) => [column, this.#packedTypes[column]] as const);
    return readColumns(this.kernel, this.#address, ids, typed);
  }

  counts(ids: Int32Array): Float64Array {
    if (!this.#hasWeights) return new Float64Array(ids.length).fill(1);
    return new Float64Array(intsOf(this.read(ids, [this.types.length])[0]));
  }

  /** The rows from this id on as a checkpoint has them, in bounded batches. */
  *saved(first: number, takeSerials: (rows: number) => number): Generator<Batch> {
    this.#pack();
    const { kernel, types } = this;
    const aligned = Math.min(this.count, Math.ceil(first / this.#chunkRows) * this.#chunkRows);
    if (first < aligned) {
      const columns = readColumns(kernel, this.#address, idsBetween(first, aligned), [...types, BIGINT].entries());
      yield { length: aligned - first, columns: numbered(columns, takeSerials(aligned - first)), weights: null };
    }
    for (let start = aligned; start < this.count; start += BATCH_ROWS) {
      const length = Math.min(BATCH_ROWS, this.count - start);
      const chunks = Array.from({ length: Math.ceil(length / this.#chunkRows) }, (_, at) => {
        const chunk = kernel.wasm.packedChunk(this.#address, start + at * this.#chunkRows);
        return kernel.bytesAt(chunk, kernel.wasm.sizeOfChunk(chunk));
      });
      yield packedBatch(kernel, { types, length, firstSerial: takeSerials(length) }, Buffer.concat(chunks));
    }
  }

  /** Makes one more batch of rows known by their keys. */
  indexSome(): void {
    this.#pack();
    const { kernel } = this;
    const length = Math.min(BATCH_ROWS, this.unindexedCount);
    kernel.call(() => kernel.wasm.indexPacked(this.#index, putList(kernel, this.key), this.#indexedCount, length));
    this.#indexedCount += length;
  }

  /** The ids of each key's indexed rows, oldest first, in bounded pieces that are not empty. */
  *rowsOf({ columns, length }: Keys): Generator<Walked> {
    if (this.#indexedCount === 0) return;
    const { kernel } = this;
    const cursor = Int32Array.of(0, NO_SLOT);
    while (cursor[0] < length) {
      const walked = kernel.call(() => {
        const [place, origins, ids] = [kernel.put(cursor), ...[0, 1].map(() => kernel.wasm.scratch(BATCH_ROWS * 4))];
        const [key, keys] = [putList(kernel, this.key), kernel.putColumns(columns)];
        const found = kernel.wasm.findPacked(this.#index, key, keys, length, place, origins, ids, BATCH_ROWS);
        cursor.set(kernel.intsAt(place, cursor.length));
        return { origins: kernel.intsAt(origins, found).slice(), slots: kernel.intsAt(ids, found).slice() };
      });
      if (walked.slots.length > 0) yield walked;
    }
  }

  clear(): void {
    this.kernel.wasm.clearPacked(this.#address);
    this.kernel.wasm.clearPackedIndex(this.#index);
    this.#waiting = [];
    [this.count, this.#waitingBytes, this.#packedCount, this.#indexedCount] = [0, 0, 0, 0];
  }

  #pack(): void {
    if (this.#waiting.length === 0) return;
    const { kernel } = this;
    const waiting = this.#waiting.splice(0);
    const first = this.#packedCount - (this.#packedCount % this.#chunkRows);
    if (first < this.#packedCount) {
      const ids = idsBetween(first, this.#packedCount);
      waiting.unshift({ length: ids.length, columns: this.read(ids, [...this.#packedTypes.keys()]), weights: null });
    }
    kernel.call(() =>
      kernel.wasm.packRows(this.#address, first, putJoinedColumns(kernel, waiting), this.count - first),
    );
    [this.#packedCount, this.#waitingBytes] = [this.count, 0];
  }
}
