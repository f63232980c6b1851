/** The files that hold a lake table's rows. They never change, and a format may add members that only it understands. */
import type { Row, Value } from "../../../../core/types/value.ts";
import type { LakeField } from "./schema.ts";

export interface DataFile {
  /** Whole, as the table's store takes it. No two files of a table have the same. */
  readonly path: string;
  readonly format: "parquet" | "avro";
  readonly bytes: number;
  /** With those that have been deleted. */
  readonly rows: number;
  readonly partition: LakePartition;
  /** What is known of a top-level column, in the type that the table's schema now gives it. */
  bounds(fieldId: number): ColumnBounds | undefined;
  /** Null if no delete applies to the file. */
  readonly deletes: Deletes | null;
  /** When it was written, if the metadata says. That is the `$rowtime` of its rows, and else their snapshot's time is. */
  readonly addedMs?: number;
  /** Its columns, with the names and types that they had when it was written. Without them, its own field ids decide. */
  readonly fields?: readonly LakeField[];
  /** Set in a table with `versioning`. */
  readonly keys?: KeyRange;
}

/** The file is sorted by key, and has one row for each. */
export interface KeyRange {
  readonly first: Row;
  readonly last: Row;
  readonly leastSequence: bigint;
  readonly greatestSequence: bigint;
  /** Whether some of its rows may mark deletes. */
  readonly marksDeletes: boolean;
  /** Files that are settled share no key, once their own `deletes` have been applied. */
  readonly isSettled: boolean;
}

export interface LakePartition {
  /** Files may be merged only if theirs are equal. It also tells apart buckets, and the ways in which a table was partitioned. */
  readonly id: string;
  /** If the id is that of a bucket, this tells its partition, which is overwritten as a whole. */
  readonly parent?: string;
  /** By field id, the values that all its rows have. A file need not hold those columns itself. */
  readonly values: ReadonlyMap<number, Value>;
}

/** No value lies outside them, although they need not be values of the column. */
export interface ColumnBounds {
  readonly least?: Value;
  readonly greatest?: Value;
  readonly nulls?: number;
}

/** Whether some rows may be wanted, by what is known of their columns. Wider bounds never make it false. */
export type BoundsTest = (rows: Pick<DataFile, "bounds"> & Partial<Pick<DataFile, "rows">>) => boolean;

export interface Deletes {
  /** It is the same in two snapshots if the same deletes apply. */
  readonly id: string;
  /** How many rows they remove, as far as the metadata tells. */
  readonly rows: number;
}

/** One bit for each row of a file, least significant first. It has `Math.ceil(rows / 8)` bytes. */
export type RowMask = Uint8Array;
