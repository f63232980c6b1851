/** Gathers rows by partition, and writes them as files. */

import { type Batch, byteSize } from "../../../../core/batch/batch.ts";
import { concatBatches } from "../../../../core/batch/reshape.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { bufferBytes } from "../../../../core/memory.ts";
import { inParallel } from "../../../system/parallel.ts";
import type { DataFile, LakePartition } from "../contract/files.ts";
import type { LakeTable } from "../contract/table.ts";

/** Rows wait in memory until they have so many bytes, which makes a file of about a quarter of that. */
const BUFFER_BYTES = 128 << 20;
/** Rows are divided so many at a time, or a thousand partitions would each get a few rows of every batch. */
const DIVIDED_BYTES = 8 << 20;
const PARALLEL_UPLOADS = 8;
/** Each takes a buffer of memory while it is made. */
export const FILES_AT_ONCE = 2;

interface Waiting {
  readonly partition: LakePartition;
  readonly batches: Batch[];
  bytes: number;
}

export class NewFiles {
  readonly written: DataFile[] = [];
  /** The paths of those that are as large as memory lets a file be. */
  readonly full = new Set<string>();
  readonly #waiting = new Map<string, Waiting>();
  #bytes = 0;
  readonly #undivided: Batch[] = [];
  #undividedBytes = 0;

  constructor(
    private readonly table: LakeTable,
    private readonly kernel: Kernel,
    private readonly newName: () => string,
  ) {}

  /** The batch has the fields of the table's schema. */
  async add(batch: Batch): Promise<void> {
    this.#undivided.push(batch);
    this.#undividedBytes += byteSize(batch);
    if (!this.table.isPartitioned || this.#undividedBytes >= bufferBytes(DIVIDED_BYTES)) await this.#divide();
  }

  async finish(): Promise<DataFile[]> {
    await this.#divide();
    await inParallel([...this.#waiting.values()], PARALLEL_UPLOADS, (waiting) => this.#write(waiting));
    return this.written;
  }

  async #divide(): Promise<void> {
    if (this.#undivided.length === 0) return;
    const rows = concatBatches(this.#undivided.splice(0));
    this.#undividedBytes = 0;
    for await (const { partition, batch } of this.table.partitioned(rows, this.kernel)) {
      const waiting = this.#waiting.getOrInsertComputed(partition.id, () => ({ partition, batches: [], bytes: 0 }));
      waiting.batches.push(batch);
      waiting.bytes += byteSize(batch);
      this.#bytes += byteSize(batch);
    }
    const mostBytes = bufferBytes(BUFFER_BYTES);
    while (this.#bytes > mostBytes) {
      // Those of about one size are due together, and can be encoded side by side.
      const waiting = [...this.#waiting.values()].sort((a, b) => b.bytes - a.bytes);
      const largest = waiting.slice(0, FILES_AT_ONCE).filter(({ bytes }) => bytes > waiting[0].bytes / 2);
      await inParallel(largest, FILES_AT_ONCE, async (one) => {
        const { path } = await this.#write(one);
        if (one.bytes > mostBytes / 2) this.full.add(path);
      });
    }
  }

  async #write({ partition, batches, bytes }: Waiting): Promise<DataFile> {
    this.#waiting.delete(partition.id);
    this.#bytes -= bytes;
    const file = await this.table.writeFile(this.newName(), partition, batches, this.kernel);
    this.written.push(file);
    return file;
  }
}

/** For files that no snapshot has, and none will. One that stays behind does no harm. */
export async function discard({ store }: LakeTable, files: readonly DataFile[]): Promise<void> {
  await inParallel(files, PARALLEL_UPLOADS, ({ path }) => store.remove(store.resolve(path))).catch(() => {});
}
