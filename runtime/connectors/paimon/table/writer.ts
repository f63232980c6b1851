/** Writes a table's data files. One serves a table through all its commits, and remembers what it has handed out. */
import { type Batch, weightAt } from "../../../../core/batch/batch.ts";
import { concatBatches } from "../../../../core/batch/reshape.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { sortRun } from "../../../../core/consolidate/sorted-runs.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { Clock } from "../../../system/clock.ts";
import type { ReadableTable } from "../../lake/contract/table.ts";
import { type KeyedFile, lastSequenceOf, sectionsOf } from "../../lake/files/versions.ts";
import type { TableFolder } from "../metadata/folder.ts";
import { ADD, type FileMeta, HASH_INDEX, type IndexEntry } from "../metadata/manifests.ts";
import { KIND, type PaimonSchema, SEQUENCE } from "../metadata/schema.ts";
import { tuningOf } from "../metadata/shape.ts";
import { isKept, mergedFiles, targetOf } from "./compaction.ts";
import { encodeDataFile } from "./data-file.ts";
import { type Bucket, fileOf, indexPathOf, type PaimonFile } from "./files.ts";
import { HashIndex } from "./hash-index.ts";

const DELETE_KIND = 3;
const MOST_DYNAMIC_BUCKETS = 32_767;

/** The table as a write finds it. */
export interface WriteBase {
  readonly table: ReadableTable;
  readonly schema: PaimonSchema;
  /** The present files of a bucket. */
  filesIn(bucket: Bucket): readonly PaimonFile[];
}

export class FileWriter {
  /** By partition. */
  readonly indexes = new Map<string, HashIndex>();
  /** Each file's rows share one number, as it has each key once. No two files get the same. */
  #lastSequence = -1n;

  constructor(
    private readonly folder: TableFolder,
    private readonly clock: Clock,
  ) {}

  write(
    { schema, filesIn }: WriteBase,
    name: string,
    bucket: Bucket,
    rows: readonly Batch[],
    kernel: Kernel,
  ): Promise<PaimonFile> {
    const put = (batches: readonly Batch[]) => this.#put(schema, name, bucket, batches, 0, kernel);
    if (!schema.isKeyed) return put(rows);
    const key = schema.keyFields.map((field) => schema.fields.indexOf(field));
    const sorted = sortRun(kernel, concatBatches(rows), { key, identity: null });
    const present = lastSequenceOf(filesIn(bucket) as readonly KeyedFile[]);
    if (present > this.#lastSequence) this.#lastSequence = present;
    const { length } = sorted;
    const kinds = constantColumn(KIND.type, 0, length);
    for (let row = 0; sorted.weights && row < length; row++)
      if (weightAt(sorted, row) < 0) kinds.values[row] = DELETE_KIND;
    return put([
      {
        length,
        columns: [constantColumn(SEQUENCE.type, ++this.#lastSequence, length), kinds, ...sorted.columns],
        weights: null,
      },
    ]);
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
        merged.push(await this.#put(schema, newName(), partition, batches, level, kernel));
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
    batches: readonly Batch[],
    _LEVEL: number,
    kernel: Kernel,
  ): Promise<PaimonFile> {
    const { bytes, meta } = encodeDataFile(kernel, schema, batches);
    const { _PARTITION, _BUCKET, _TOTAL_BUCKETS } = bucket;
    const origin = { _CREATION_TIME: BigInt(Math.floor(this.clock.nowMs())), _FILE_SOURCE: Number(_LEVEL > 0) };
    const _FILE: FileMeta = { ...meta, ...origin, _FILE_NAME: `data-${name}.parquet`, _LEVEL };
    const file = fileOf(this.folder, { _KIND: ADD, _PARTITION, _BUCKET, _TOTAL_BUCKETS, _FILE }, schema, schema);
    await this.folder.write(file.path, bytes);
    return file;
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
