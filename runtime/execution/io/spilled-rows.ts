/** Rows in a temporary file, divided into buckets by a hash of their key. Within a bucket they keep their order. */
import { join } from "node:path";
import { type Batch, byteSize, type Column } from "../../../core/batch/batch.ts";
import { decodeFrames, encodeFrame } from "../../../core/batch/frame.ts";
import { concatBatches, splitBatch } from "../../../core/batch/reshape.ts";
import { bucketsOf, divide } from "../../../core/consolidate/buckets.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { isFloating } from "../../../core/types/sql-type.ts";
import type { Disk } from "../../system/disk.ts";

const BUCKETS = 1024;
/** So much is divided at a time, so that the pieces of a bucket are worth a read each. */
const BUFFER_BYTES = 16 * 2 ** 20;
const BUFFER_ROWS = 2 ** 19;

/** A high estimate of the state that an operator keeps for a row, with its indexes and their room to grow. */
const STATE_BYTES_PER_ROW = 256;
const STATE_BYTES_PER_BYTE = 3;

interface Bucket {
  readonly pieces: { readonly position: number; readonly length: number }[];
  stateBytes: number;
}

export class SpilledRows implements Disposable {
  readonly #buckets = Array.from({ length: BUCKETS }, (): Bucket => ({ pieces: [], stateBytes: 0 }));
  #waiting: Batch[] = [];
  #waitingBytes = 0;
  #waitingRows = 0;
  #fileBytes = 0;

  constructor(
    private readonly disk: Disk,
    /** It is made private to this user, which the folder above it may not be. */
    private readonly folder: string,
    private readonly kernel: Kernel,
    private readonly key: readonly number[],
  ) {}

  /** Runs of buckets, of which each should fit in that much state, counting all these inputs. */
  static partitions(inputs: readonly SpilledRows[], stateBytes: number): number[][] {
    const partitions: number[][] = [];
    let room = 0;
    for (let bucket = 0; bucket < BUCKETS; bucket++) {
      const needed = inputs.reduce((sum, input) => sum + input.#buckets[bucket].stateBytes, 0);
      if (needed === 0) continue;
      if (needed > room) {
        partitions.push([]);
        room = stateBytes;
      }
      partitions[partitions.length - 1].push(bucket);
      room -= needed;
    }
    return partitions;
  }

  get #path(): string {
    return join(this.folder, "rows");
  }

  add(batch: Batch): void {
    this.#waiting.push(batch);
    this.#waitingBytes += byteSize(batch);
    this.#waitingRows += batch.length;
    if (this.#waitingBytes >= BUFFER_BYTES || this.#waitingRows >= BUFFER_ROWS) this.flush();
  }

  flush(): void {
    if (this.#waiting.length === 0) return;
    const rows = concatBatches(this.#waiting);
    [this.#waiting, this.#waitingBytes, this.#waitingRows] = [[], 0, 0];
    const keys = this.key.map((column) => canonical(rows.columns[column]));
    const bucketing = { algorithm: "HASH", columns: [...keys.keys()], count: BUCKETS } as const;
    const buckets = bucketsOf(this.kernel, { ...rows, columns: keys }, bucketing);
    const frames: Uint8Array[] = [];
    if (this.#fileBytes === 0) this.disk.makeDirectory(this.folder);
    for (const [bucket, batch] of divide(this.kernel, rows, buckets)) {
      const frame = encodeFrame({ label: null, batch });
      frames.push(frame);
      this.#buckets[bucket].pieces.push({ position: this.#fileBytes, length: frame.length });
      this.#buckets[bucket].stateBytes += batch.length * STATE_BYTES_PER_ROW + byteSize(batch) * STATE_BYTES_PER_BYTE;
      this.#fileBytes += frame.length;
    }
    this.disk.append(this.#path, frames);
  }

  /** After a flush. */
  *read(buckets: readonly number[]): Generator<Batch> {
    if (this.#fileBytes === 0) return;
    using file = this.disk.open(this.#path);
    for (const { position, length } of buckets.flatMap((bucket) => this.#buckets[bucket].pieces)) {
      const bytes = new Uint8Array(length);
      file.read(bytes, position);
      for (const { batch } of decodeFrames(bytes)) yield* splitBatch(batch);
    }
  }

  [Symbol.dispose](): void {
    this.disk.remove(this.folder);
  }
}

/** The hash is of bits, and in a key the two zeros are equal, as are all NaNs. */
function canonical(column: Column): Column {
  if (!isFloating(column.type)) return column;
  const values = new Uint8Array(column.values);
  const numbers = new (column.type.kind === "FLOAT" ? Float32Array : Float64Array)(values.buffer);
  for (let row = 0; row < numbers.length; row++)
    numbers[row] = Number.isNaN(numbers[row]) ? Number.NaN : numbers[row] + 0;
  return { ...column, values };
}
