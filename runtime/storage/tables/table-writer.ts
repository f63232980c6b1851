import { type Batch, byteSize, isValid } from "../../../core/batch/batch.ts";
import { concatBatches, splitBatch } from "../../../core/batch/reshape.ts";
import { addToDigest } from "../../../core/consolidate/digest.ts";
import { sortRun } from "../../../core/consolidate/sorted-runs.ts";
import { splitByValue } from "../../../core/consolidate/split.ts";
import { UserError } from "../../../core/errors.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { LIMITS } from "../../system/limits.ts";
import type { FileSet } from "../directory/stored-bytes.ts";
import { type Partition, partitionOf, type TableLayout } from "./layout.ts";
import { type SegmentContext, type SegmentDraft, writeSegments } from "./segment.ts";

/** The paths of a table's partitions, each with its digest if the table has plain files. */
export type KnownPartitions = ReadonlyMap<string, string | null>;

export interface Written {
  readonly segments: readonly SegmentDraft[];
  /** The partitions of plain files that got exactly the rows they have, and so no segment. */
  readonly unchanged: readonly string[];
}

interface OpenPartition {
  readonly partition: Partition;
  readonly segments: SegmentDraft[];
  buffered: Batch[];
  bufferedBytes: number;
  digest: bigint;
}

/** Splitting by partition makes a batch per partition, so it waits until there is enough to split. */
const SPLIT_BYTES = 4 << 20;

/** Turns the rows of one commit into segments, holding a bounded amount of them in memory. */
export class TableWriter {
  rowsAdded = 0;
  readonly #partitions = new Map<string, OpenPartition>();
  #unsplit: Batch[] = [];
  #unsplitBytes = 0;
  #bufferedBytes = 0;

  constructor(
    private readonly context: SegmentContext,
    private readonly files: FileSet,
    private readonly layout: TableLayout,
    private readonly known: KnownPartitions,
  ) {}

  async add(batch: Batch): Promise<void> {
    if (batch.length === 0) return;
    checkNotNull(this.layout.fields, batch);
    const bytes = byteSize(batch);
    this.rowsAdded += batch.length;
    this.#unsplit.push(batch);
    this.#unsplitBytes += bytes;
    if (this.#unsplitBytes < SPLIT_BYTES) return;
    this.#split();
    while (this.#bufferedBytes >= LIMITS.writeBufferBytes) {
      const open = [...this.#partitions.values()];
      await this.#writeOut(
        open.reduce((largest, next) => (next.bufferedBytes > largest.bufferedBytes ? next : largest)),
        this.files,
      );
    }
  }

  async finish(): Promise<Written> {
    this.#split();
    const segments: SegmentDraft[] = [];
    const unchanged: string[] = [];
    for (const [path, open] of this.#partitions) {
      const digest = this.layout.plainFiles ? open.digest.toString(16) : null;
      if (digest !== null && digest === this.known.get(path)) {
        for (const { file } of open.segments) if (file) this.files.discard(file);
        unchanged.push(path);
        continue;
      }
      await this.#writeOut(open, this.#fitsInline(open) ? null : this.files);
      segments.push(...open.segments.map((segment) => ({ ...segment, digest })));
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
    const wholes = partitionBy.length > 0 && this.#unsplit.length > 0 ? [concatBatches(this.#unsplit)] : this.#unsplit;
    for (const { values, batch } of wholes.flatMap((whole) => [...splitByValue(kernel, whole, partitionBy)])) {
      const partition = partitionOf(this.layout, values);
      const open = this.#partitions.getOrInsertComputed(partition.path, () => ({
        partition,
        segments: [],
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

  async #writeOut(open: OpenPartition, files: FileSet | null): Promise<void> {
    if (open.buffered.length === 0) return;
    const { layout } = this;
    const { kernel } = this.context;
    const bytes = open.bufferedBytes;
    const order = { key: layout.key, identity: layout.changes === "upsert" ? null : [...layout.fields.keys()] };
    const batches = layout.key.length > 0 ? [sortRun(kernel, concatBatches(open.buffered), order)] : open.buffered;
    this.#bufferedBytes -= bytes;
    open.buffered = [];
    open.bufferedBytes = 0;
    // An upserted table of one segment is read with no merge, and a bucket should have few files.
    const workers = layout.changes === "upsert" || layout.buckets ? [] : (this.context.sideWorkers ?? []);
    const parts = inParts(batches, Math.min(workers.length + 1, Math.floor(bytes / LIMITS.encodedApartBytes)));
    const writing = parts.map((part, index) =>
      writeSegments(kernel, { layout, partition: open.partition, batches: part }, files, workers[index - 1]),
    );
    // After a failure, none may be left to write its file later.
    await Promise.allSettled(writing);
    open.segments.push(...(await Promise.all(writing)).flat());
  }
}

/** The same rows in the same order, in up to `count` parts of about one size. */
function inParts(batches: readonly Batch[], count: number): (readonly Batch[])[] {
  if (count < 2) return [batches];
  const rows = batches.reduce((sum, { length }) => sum + length, 0);
  const partRows = Math.ceil(rows / count);
  const parts: Batch[][] = [[]];
  let room = partRows;
  for (const batch of batches.flatMap((whole) => [...splitBatch(whole, partRows)])) {
    if (room <= 0) {
      parts.push([]);
      room = partRows;
    }
    parts[parts.length - 1].push(batch);
    room -= batch.length;
  }
  return parts;
}

export function checkNotNull(fields: readonly Field[], { columns, length }: Batch): void {
  for (const [index, { name, type }] of fields.entries()) {
    if (type.nullable || columns[index].validity === null) continue;
    for (let row = 0; row < length; row++) {
      if (!isValid(columns[index], row)) {
        throw new UserError(`The column '${name}' is NOT NULL, but a row has NULL in it.`);
      }
    }
  }
}
