/** Writes a table's data files. One serves a table through all its commits, and remembers what it has handed out. */
import { type Batch, byteCountOf } from "../../../../core/batch/batch.ts";
import { buffersOf, ownCopyOf } from "../../../../core/batch/buffers.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Clock } from "../../../system/clock.ts";
import { LIMITS } from "../../../system/limits.ts";
import type { TaskWorker } from "../../../workers/worker.ts";
import type { ReadableTable } from "../../lake/contract/table.ts";
import { type KeyedFile, lastSequenceOf, sectionsOf } from "../../lake/files/versions.ts";
import type { TableFolder } from "../metadata/folder.ts";
import { ADD, type FileMeta, HASH_INDEX, type IndexEntry } from "../metadata/manifests.ts";
import type { PaimonSchema } from "../metadata/schema.ts";
import { tuningOf } from "../metadata/shape.ts";
import { isKept, mergedFiles, targetOf } from "./compaction.ts";
import { type DataFileContents, type DataFileTasks, type EncodedFile, encodeDataFile } from "./data-file.ts";
import { type Bucket, fileOf, indexPathOf, type PaimonFile } from "./files.ts";
import { HashIndex } from "./hash-index.ts";

const MOST_DYNAMIC_BUCKETS = 32_767;

/** The table as a write finds it. */
export interface WriteBase {
  readonly table: ReadableTable;
  readonly schema: PaimonSchema;
  /** The present files of a bucket. */
  filesIn(bucket: Bucket): readonly PaimonFile[];
}

export interface WriteContext {
  readonly clock: Clock;
  readonly sideWorkers?: readonly TaskWorker<DataFileTasks>[];
}

export class FileWriter {
  /** By partition. */
  readonly indexes = new Map<string, HashIndex>();
  /** Each file's rows share one number, as it has each key once. No two files get the same. */
  #lastSequence = -1n;
  readonly #idleWorkers: TaskWorker<DataFileTasks>[];

  constructor(
    private readonly folder: TableFolder,
    private readonly context: WriteContext,
  ) {
    this.#idleWorkers = [...(context.sideWorkers ?? [])];
  }

  write(
    { schema, filesIn }: WriteBase,
    name: string,
    bucket: Bucket,
    rows: readonly Batch[],
    kernel: Kernel,
  ): Promise<PaimonFile> {
    if (!schema.isKeyed) return this.#put(schema, name, bucket, { batches: rows }, 0, kernel);
    const present = lastSequenceOf(filesIn(bucket) as readonly KeyedFile[]);
    if (present > this.#lastSequence) this.#lastSequence = present;
    return this.#put(schema, name, bucket, { batches: rows, sequence: ++this.#lastSequence }, 0, kernel);
  }

  async merge(
    { table, schema, filesIn }: WriteBase,
    group: readonly PaimonFile[],
    newName: () => string,
    kernel: Kernel,
  ): Promise<PaimonFile[]> {
    const [{ partition }] = group;
    const paths = new Set(group.map(({ path }) => path));
    const { level, isLast } = targetOf(
      schema,
      group,
      filesIn(partition).filter(({ path }) => !paths.has(path)),
    );
    const merged: PaimonFile[] = [];
    const waiting: KeyedFile[] = [];
    const rewrite = async (): Promise<void> => {
      for await (const batches of mergedFiles(table, schema, waiting.splice(0), !isLast, kernel)) {
        merged.push(await this.#put(schema, newName(), partition, { batches }, level, kernel));
      }
    };
    for (const section of sectionsOf(group as readonly (PaimonFile & KeyedFile)[])) {
      if (!isKept(section, isLast)) {
        waiting.push(...section);
        continue;
      }
      // No file of the level may span this one.
      await rewrite();
      const [{ entry }] = section;
      merged.push({ ...section[0], entry: { ...entry, _FILE: { ...entry._FILE, _LEVEL: level } } });
    }
    await rewrite();
    return merged;
  }

  /** `present` is the table's index. One that has keys which no commit has recorded is kept, and checked by that commit. */
  async indexOf(schema: PaimonSchema, partition: Uint8Array, present: readonly IndexEntry[]): Promise<HashIndex> {
    const known = this.indexes.get(partition.toBase64());
    const entries = hashEntriesOf(present, partition);
    if (known && (known.changed.size > 0 || areSameFiles(known.entries, entries))) return known;
    const { dynamicBucketRows, mostDynamicBuckets } = tuningOf(schema);
    const index = new HashIndex(
      entries,
      dynamicBucketRows,
      mostDynamicBuckets > 0 ? mostDynamicBuckets : MOST_DYNAMIC_BUCKETS,
    );
    for (const entry of entries)
      index.load(entry._BUCKET, await this.folder.read(indexPathOf(this.folder, schema, entry)));
    this.indexes.set(partition.toBase64(), index);
    return index;
  }

  async #put(
    schema: PaimonSchema,
    name: string,
    bucket: Bucket,
    rows: Pick<DataFileContents, "batches" | "sequence">,
    _LEVEL: number,
    kernel: Kernel,
  ): Promise<PaimonFile> {
    const { keyFields, storedFields, fields, isKeyed } = schema;
    const { bytes, meta } = await this.#encode(kernel, {
      keyFields,
      storedFields,
      fields,
      isKeyed,
      schemaId: schema.json.id,
      ...rows,
    });
    const { _PARTITION, _BUCKET, _TOTAL_BUCKETS } = bucket;
    const origin = { _CREATION_TIME: BigInt(Math.floor(this.context.clock.nowMs())), _FILE_SOURCE: Number(_LEVEL > 0) };
    const _FILE: FileMeta = { ...meta, ...origin, _FILE_NAME: `data-${name}.parquet`, _LEVEL };
    const file = fileOf(this.folder, { _KIND: ADD, _PARTITION, _BUCKET, _TOTAL_BUCKETS, _FILE }, schema, schema);
    await this.folder.write(file.path, bytes);
    return file;
  }

  /** A large file goes to a side worker if one is idle, and this thread can then take the next. */
  async #encode(kernel: Kernel, contents: DataFileContents): Promise<EncodedFile> {
    const worker = byteCountOf(contents.batches) >= LIMITS.leastEncodedApartBytes && this.#idleWorkers.shift();
    if (!worker) return encodeDataFile(kernel, contents);
    const copy = ownCopyOf(contents.batches);
    const encoded = await worker.call(
      "encodeDataFile",
      { ...contents, batches: [copy] },
      { handOver: buffersOf(copy) },
    );
    this.#idleWorkers.push(worker);
    return encoded;
  }
}

export function hashEntriesOf(index: readonly IndexEntry[], partition: Uint8Array): IndexEntry[] {
  return index.filter(
    ({ _INDEX_TYPE, _PARTITION }) => _INDEX_TYPE === HASH_INDEX && Buffer.compare(_PARTITION, partition) === 0,
  );
}

export function areSameFiles(a: readonly IndexEntry[], b: readonly IndexEntry[]): boolean {
  const names = new Set(a.map(({ _FILE_NAME }) => _FILE_NAME));
  return a.length === b.length && b.every(({ _FILE_NAME }) => names.has(_FILE_NAME));
}
