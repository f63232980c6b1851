import { type Batch, byteSize, isValid } from "../../../core/batch/batch.ts";
import { buffersOf, ownCopyOf } from "../../../core/batch/buffers.ts";
import { concatBatches } from "../../../core/batch/reshape.ts";
import { addToDigest } from "../../../core/consolidate/digest.ts";
import { sortRun } from "../../../core/consolidate/sorted-runs.ts";
import { splitByValue } from "../../../core/consolidate/split.ts";
import { UserError } from "../../../core/errors.ts";
import { bufferBytes } from "../../../core/memory.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { LIMITS } from "../../system/limits.ts";
import type { TaskWorker } from "../../workers/worker.ts";
import type { FileSet } from "../directory/stored-bytes.ts";
import { type Partition, partitionOf, type TableLayout } from "./layout.ts";
import { type Encoder, type EncodingTasks, type SegmentContext, type SegmentDraft, writeSegments } from "./segment.ts";

/** The paths of a table's partitions, each with its digest if the table has plain files. */
export type KnownPartitions = ReadonlyMap<string, string | null>;

export interface Written {
  readonly segments: readonly SegmentDraft[];
  /** The partitions of plain files that got exactly the rows they have, and so no segment. */
  readonly unchanged: readonly string[];
}

interface OpenPartition {
  readonly partition: Partition;
  /** Oldest first. */
  readonly writes: Promise<SegmentDraft[]>[];
  /** The writer's own copies. */
  buffered: Batch[];
  bufferedBytes: number;
  digest: bigint;
}

/** Splitting by partition makes a batch per partition, so it waits until there is enough to split. */
const SPLIT_BYTES = 4 << 20;
/** Otherwise rows are copied sooner, so that the batches that brought them die young. */
const COPIED_BYTES = 1 << 20;
/** So many files may be on their way to the disk while more rows are taken, besides one for each side worker. */
const UNFINISHED_WRITES = 2;

/** Turns the rows of one commit into segments, holding a bounded amount of them in memory. */
export class TableWriter {
  rowsAdded = 0;
  readonly #partitions = new Map<string, OpenPartition>();
  readonly #unfinished: Promise<unknown>[] = [];
  readonly #idleWorkers: TaskWorker<EncodingTasks>[];
  /** Whether side workers share the encoding. */
  readonly #isSpread: boolean;
  #unsplit: Batch[] = [];
  #unsplitBytes = 0;
  #bufferedBytes = 0;

  constructor(
    private readonly context: SegmentContext,
    private readonly files: FileSet,
    private readonly layout: TableLayout,
    private readonly known: KnownPartitions,
  ) {
    // An upserted table of one segment is read with no merge, and a bucket should have few files.
    this.#idleWorkers = layout.changes === "upsert" || layout.buckets ? [] : [...(context.sideWorkers ?? [])];
    this.#isSpread = this.#idleWorkers.length > 0;
  }

  async add(batch: Batch): Promise<void> {
    if (batch.length === 0) return;
    checkNotNull(this.layout.fields, batch);
    const bytes = byteSize(batch);
    this.rowsAdded += batch.length;
    this.#unsplit.push(batch);
    this.#unsplitBytes += bytes;
    if (this.#unsplitBytes < (this.layout.partitionBy.length > 0 ? SPLIT_BYTES : COPIED_BYTES)) return;
    this.#split();
    for (;;) {
      const largest = this.#partitions
        .values()
        .reduce((most, next) => (next.bufferedBytes > most.bufferedBytes ? next : most));
      const isFile = this.#isSpread && largest.bufferedBytes >= bufferBytes(LIMITS.encodedApartBytes);
      if (!isFile && this.#bufferedBytes < bufferBytes(LIMITS.writeBufferBytes)) return;
      await this.#writeOut(largest, this.files);
    }
  }

  async finish(): Promise<Written> {
    this.#split();
    const digestOf = (open: OpenPartition): string | null => (this.layout.plainFiles ? open.digest.toString(16) : null);
    const isUnchanged = (open: OpenPartition): boolean =>
      this.layout.plainFiles && digestOf(open) === this.known.get(open.partition.path);
    for (const open of this.#partitions.values()) {
      if (!isUnchanged(open)) await this.#writeOut(open, this.#fitsInline(open) ? null : this.files);
    }
    const segments: SegmentDraft[] = [];
    const unchanged: string[] = [];
    for (const [path, open] of this.#partitions) {
      const written = (await Promise.all(open.writes)).flat();
      if (isUnchanged(open)) {
        for (const { file } of written) if (file) this.files.discard(file);
        unchanged.push(path);
      } else {
        segments.push(...written.map((segment) => ({ ...segment, digest: digestOf(open) })));
      }
    }
    return { segments, unchanged };
  }

  /** A new partition starts with a file, so that its folder exists from its first row. */
  #fitsInline({ partition, bufferedBytes }: OpenPartition): boolean {
    const hasFolder = partition.path === "" || this.known.has(partition.path);
    return hasFolder && !this.layout.plainFiles && bufferedBytes <= LIMITS.inlineBytes;
  }

  #split(): void {
    const { kernel } = this.context;
    const { partitionBy, plainFiles, buckets } = this.layout;
    if (this.#unsplit.length === 0) return;
    for (const { values, batch } of splitByValue(kernel, ownCopyOf(this.#unsplit), partitionBy)) {
      const partition = partitionOf(this.layout, values);
      const open = this.#partitions.getOrInsertComputed(partition.path, () => ({
        partition,
        writes: [],
        buffered: [],
        bufferedBytes: 0,
        // The same rows in other buckets are other files.
        digest: buckets ? BigInt(Bun.hash.crc32(JSON.stringify(buckets))) : 0n,
      }));
      open.buffered.push(batch);
      open.bufferedBytes += byteSize(batch);
      this.#bufferedBytes += byteSize(batch);
      if (plainFiles) open.digest = addToDigest(kernel, open.digest, batch);
    }
    this.#unsplit = [];
    this.#unsplitBytes = 0;
  }

  /** Starts to write the partition's buffer, and waits only if too many writes are under way. */
  async #writeOut(open: OpenPartition, files: FileSet | null): Promise<void> {
    const { layout } = this;
    const { kernel } = this.context;
    const { partition, buffered } = open;
    if (buffered.length === 0) return;
    const encodeApart = open.bufferedBytes >= LIMITS.leastEncodedApartBytes ? this.#takeWorker() : undefined;
    this.#bufferedBytes -= open.bufferedBytes;
    open.buffered = [];
    open.bufferedBytes = 0;
    const keepsLatest = layout.changes === "upsert" && layout.key.length > 0;
    const batches = keepsLatest
      ? [sortRun(kernel, concatBatches(buffered), { key: layout.key, identity: null })]
      : buffered;
    const isSorted = keepsLatest || layout.key.length === 0;
    const writing = writeSegments(
      kernel,
      { layout, partition, batches, isSorted, isHandedOver: true },
      files,
      encodeApart,
    );
    // Its failure is reported by whoever waits for it next.
    writing.catch(() => {});
    open.writes.push(writing);
    this.#unfinished.push(writing);
    if (this.#unfinished.length > UNFINISHED_WRITES + (this.context.sideWorkers?.length ?? 0))
      await this.#unfinished.shift();
  }

  /** An idle side worker, for one file. It is idle again while the disk takes that. */
  #takeWorker(): Encoder | undefined {
    const worker = this.#idleWorkers.shift();
    if (!worker) return undefined;
    return async (contents) => {
      const file = await worker.call("encode", contents, { handOver: contents.batches.flatMap(buffersOf) });
      this.#idleWorkers.push(worker);
      return file;
    };
  }
}

export function checkNotNull(fields: readonly Field[], { columns, length }: Batch): void {
  for (const [index, { name, type }] of fields.entries()) {
    if (type.nullable || columns[index].validity === null) continue;
    for (let row = 0; row < length; row++) {
      if (!isValid(columns[index], row)) {
        throw new UserError(`The column '${name}' is NOT NULL, but a row has NULL in it.`, undefined, {
          condition: "notNull",
        });
      }
    }
  }
}
