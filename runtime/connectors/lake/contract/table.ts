/**
 * What a lake format implements. A table is a chain of **snapshots**, each a set of immutable files. A writer adds a
 * snapshot by an optimistic commit, which fails if another writer's came first.
 *
 * A `LakeTable` is the table's metadata as of one moment, and never changes. A commit or a refresh gives another.
 */

import type { Batch } from "../../../../core/batch/batch.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { TableColumn } from "../../../../core/plan/table-schema.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import type { BoundsTest, DataFile, LakePartition, RowMask } from "./files.ts";
import type { LakeField, LakeSchema, MappedName } from "./schema.ts";

export interface Snapshot {
  readonly id: string;
  readonly timeMs: number;
  /** Set if it has the same rows as the one before it. */
  readonly isCompaction?: boolean;
}

/** How the versions of a key, in files of the same partition id, become its row. */
export interface Versioning {
  /** What the files are sorted by. */
  readonly key: readonly LakeField[];
  /** The versions are ordered by these, and then by their `sequence`. */
  readonly order: readonly { readonly field: LakeField; readonly descending: boolean }[];
  /** A BIGINT that each file holds besides the table's columns. */
  readonly sequence: LakeField;
  /** A TINYINT that each file holds, which is odd for a delete. */
  readonly kind: LakeField;
  /** Which version gives the row: the last, the first, or for each column the last that is not NULL. */
  readonly keeps: "last" | "first" | "lastValues";
  readonly ignoresDeletes: boolean;
}

export interface ReadableTable {
  /** It tells the table from an earlier one of its name. */
  readonly id: string;
  readonly store: ObjectStore;
  /** Those that open its store on another thread, if its catalog has added to the table's own. */
  readonly storeOptions?: Options;
  /** The newest, which the present snapshot may not have been written with. */
  readonly schema: LakeSchema;
  readonly properties: Options;
  readonly comment?: string;
  readonly nameMapping?: readonly MappedName[];
  /** Set if several files may hold versions of one row. */
  readonly versioning?: Versioning;
  /** Null before the first commit. */
  readonly current: Snapshot | null;
  /** The table as it is now, which is this very object if nothing has changed. Undefined if it has been dropped. */
  refresh(): Promise<LakeTable | undefined>;
  /** Undefined if it has expired. */
  snapshot(id: string): Promise<Snapshot | undefined>;
  /** Those after one snapshot, up to and with another, oldest first. Undefined unless all that way is still known. */
  snapshotsBetween(from: Snapshot, to: Snapshot): Promise<readonly Snapshot[] | undefined>;
  /** All the live files of a snapshot, always in the same order. It reads only the metadata that no earlier call has, here or before a refresh. */
  files(snapshot: Snapshot): Promise<readonly DataFile[]>;
  /** Those of the partitions that pass the test, and perhaps of others. It reads no manifest that has only others. */
  filesWhere(snapshot: Snapshot, isWanted: BoundsTest): Promise<readonly DataFile[]>;
  /** Roughly the size of a snapshot's files, without listing a great many. */
  bytesOf(snapshot: Snapshot): Promise<number>;
  /** The rows of a file that its deletes remove, whatever their kind. The caller does not change the mask. */
  deletedRows(file: DataFile, kernel: Kernel): Promise<RowMask>;
}

export interface LakeTable extends ReadableTable {
  /** Its folder, as its store takes it. */
  readonly location: string;
  /** Set if the format's readers merge rows by key. A writer then looks for no row, and adds its deletes as rows. */
  readonly merging?: KeyMerging;
  /** The version that this writer last committed, or undefined if the table shows none. */
  publishedVersion(writerId: string): Promise<number | undefined>;
  /**
   * The table with these columns, key, partitions and options, which its next commit records. That commit must replace
   * all rows if more than the options differ. It is this very object if nothing does.
   */
  reshaped(shape: ConnectorTable): LakeTable;
  /** The table with these properties among its own, which its next commit records. It is this very object if it has them. */
  withProperties(properties: Options): LakeTable;
  /** Commits a change to its columns or its properties that keeps every row. It gives undefined if another commit came first. */
  alter?(alteration: Alteration): Promise<LakeTable | undefined>;
  /** Whether its new files are divided by their rows' values, other than into buckets of a key. */
  readonly isPartitioned: boolean;
  /** Groups rows of the schema's fields by the files that they may share. */
  partitioned(batch: Batch, kernel: Kernel): Iterable<PartitionRows> | AsyncIterable<PartitionRows>;
  /**
   * Writes rows of the schema's fields as one file, whose name has `name` in it. Under `merging` a weight of -1 deletes a
   * key and a later row wins, and else there are no weights.
   */
  writeFile(name: string, partition: LakePartition, rows: readonly Batch[], kernel: Kernel): Promise<DataFile>;
  /** For a merge: a file's rows with more columns after the schema's, if they have any to keep. `writeFile` takes them back. */
  rowsToCopy?(
    file: DataFile,
    scan: { readonly kernel: Kernel; readonly skipped?: RowMask },
  ): AsyncIterable<Batch> | undefined;
  /**
   * Adds one snapshot on top of `current`, durably. It gives undefined if another commit came first, having removed the
   * metadata that it wrote. If it throws, the snapshot may or may not be there.
   */
  commit(change: LakeChange, kernel: Kernel): Promise<LakeTable | undefined>;
  /** The snapshots that have not expired, oldest first. */
  history(): Promise<readonly Snapshot[]>;
  /**
   * Forgets these snapshots, which are the oldest, unless a tag or a branch keeps them. Then it removes the files that
   * only they needed, as far as `isOurs` accepts their names. It gives undefined if another commit came first.
   */
  expire(snapshots: readonly Snapshot[], isOurs: (path: string) => boolean): Promise<LakeTable | undefined>;
  /** Removes our files from before that time which no snapshot has, such as those of a commit that a crash cut short. */
  removeStrays?(isOurs: (path: string) => boolean, beforeMs: number): Promise<void>;
}

export interface Alteration {
  /** All of them, if any has changed. */
  readonly columns?: readonly AlteredColumn[];
  /** Those that are new or have changed, and the names of those that go. */
  readonly properties: Options;
  readonly removed: readonly string[];
}

/** One with no `fieldId` is new. */
export type AlteredColumn = TableColumn & { readonly kind: "physical" };

export interface PartitionRows {
  readonly partition: LakePartition;
  readonly batch: Batch;
}

export interface LakeChange {
  /** An overwrite replaces whole partitions, and a compaction changes no row. */
  readonly kind: "change" | "overwrite" | "compaction";
  readonly added: readonly DataFile[];
  /** These and the files below are of `current`. Their deletes go with them. */
  readonly removed: readonly DataFile[];
  readonly deleted: readonly RowDeletion[];
  /** Recorded inside the snapshot. A compaction repeats the version of the commit before it. */
  readonly writerId: string;
  readonly version: number;
  /** Set if the writer will ask for that version again, perhaps after others have expired the snapshot. */
  readonly isLasting?: boolean;
  /** Gives a new part for the name of each file that the commit writes, by which `isOurs` will know it. */
  newName(): string;
}

export interface RowDeletion {
  readonly file: DataFile;
  /** All its deleted rows, the earlier ones included. */
  readonly all: RowMask;
  /** The positions that this commit adds, ascending. */
  readonly added: Int32Array;
}

export interface KeyMerging {
  /** The groups of files that are due to be merged. */
  plan(files: readonly DataFile[]): DataFile[][];
  /** Writes the files that take the place of one such group. */
  merge(group: readonly DataFile[], newName: () => string, kernel: Kernel): Promise<DataFile[]>;
}
