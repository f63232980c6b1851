/** The stored columns of one file, from a position on. */

import type { Batch } from "../../../../core/batch/batch.ts";
import type { Precomputed } from "../../../../core/dataflow/dataflow.ts";
import type { ByteRange } from "../../../../core/formats/format/byte-source.ts";
import type { RelationColumn } from "../../../../core/plan/nodes/relation.ts";
import type { SkippedRecord, SourceRequest } from "../../connector/source.ts";
import type { OpenObject } from "../../stores/object-store.ts";
import type { FilePosition, Place } from "../table/file-position.ts";
import type { ListedFile } from "../table/listing.ts";

export interface FilePiece {
  readonly batch: Batch | null;
  /** As in a `SourcePiece`. The batch then has all the columns that are read. */
  readonly precomputed?: Precomputed;
  readonly position: FilePosition;
  readonly skippedRows: number;
  readonly filteredRows?: number;
  readonly skipped?: readonly SkippedRecord[];
  readonly bytesDone: number;
}

export interface FileRows {
  /** The position with which to start reading. */
  begin(file: ListedFile, handle: OpenObject, from: FilePosition): Promise<FilePosition>;
  /** With `until`, it stops at that position of another reader, and takes it for its own. */
  read(file: ListedFile, handle: OpenObject, from: FilePosition, until?: FilePosition): AsyncGenerator<FilePiece>;
  /** The number of the chunk that a place is in, or at the very end of. */
  chunkAt(place: Place): number;
  /** The bytes that a chunk needs, if they are known before it is decoded. */
  rangesOf?(file: ListedFile, index: number): Promise<readonly ByteRange[]>;
  /** Undefined if the rest of the file can only be read in order. */
  divide(file: ListedFile, handle: OpenObject, from: FilePosition): Promise<Division | undefined>;
}

/** A file as [chunks](./chunk.ts). */
export interface Division {
  readonly count: number;
  /** Undefined if there is no such chunk, or no telling where it starts. */
  startOf(index: number): Promise<Place | undefined>;
  /** Lets a thread start at the place of a position, with none of the file's digest so far. */
  enter(position: FilePosition): Promise<FilePosition>;
  /** What makes that thread's positions into those of a reader at the same place. Undefined if the two saw other bytes. */
  splice(own: FilePosition, entered: FilePosition): ((position: FilePosition) => FilePosition) | undefined;
  /** The records from a position on that end before the chunk of this number. It may stop sooner. */
  between(from: FilePosition, index: number): AsyncGenerator<FilePiece>;
}

export type RowsRequest = Pick<SourceRequest, "table" | "read" | "kernel" | "hasSkipped" | "retracts"> & {
  readonly snapshot?: boolean;
};

/** Those of the columns that are read which come from inside the files. */
export function storedColumns({ table, read }: Pick<SourceRequest, "table" | "read">): RelationColumn[] {
  const columns = read.columns.map((index) => read.relation.columns[index]);
  return columns.filter(({ name, metadata }) => !metadata && !table.partitionBy.includes(name));
}

/** A file that may be unfinished is read again when that time has passed, which then shows any damage. */
export function lastPiece(
  file: ListedFile,
  own: FilePosition,
  unfinishedUntilMs: number | undefined,
  until: FilePosition | undefined,
): FilePiece {
  const doneUntilMs = unfinishedUntilMs === Infinity ? undefined : unfinishedUntilMs;
  const position = until
    ? { ...until, name: own.name, rotatedTo: own.rotatedTo, isExpired: own.isExpired }
    : { ...own, doneUntilMs };
  return { batch: null, position, skippedRows: 0, bytesDone: file.size };
}
