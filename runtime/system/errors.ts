/** The classes of error by which a job chooses between failing, trying again and rebuilding. */

import { UnreachableError, UserError } from "../../core/errors.ts";

/** Trouble with the disk that an operator can put right. A statement fails with it, but a job tries again. */
export class DiskError extends UserError {}

export class DiskFullError extends DiskError {
  override readonly name: string = "DiskFullError";
}

/** Which recorded bytes are meant: a file, or with none the blob of this checksum. */
export interface Damage {
  readonly file: string | null;
  readonly checksum: number;
}

/** Bytes that a commit recorded are missing, or no longer the same. */
export class DamagedError extends DiskError {
  override readonly name: string = "DamagedError";
  damage?: Damage;
}

/** The last is SQLite's, when it cannot grow the index of its log. */
const FULL_CODES = ["ENOSPC", "EDQUOT", "SQLITE_FULL", "SQLITE_IOERR_SHMSIZE"];

export function explainFullDisk(error: unknown, path: string): unknown {
  if (!FULL_CODES.includes((error as NodeJS.ErrnoException).code ?? "")) return error;
  return new DiskFullError(`Cannot write to ${path}: the disk is full.`, undefined, { cause: error });
}

/** A server turns us away, as for keys that have expired. That is put right outside, so a job tries again. */
export class RefusedError extends UnreachableError {
  override readonly name: string = "RefusedError";
}

/** A sink no longer holds what was published to it, so the next try must send it every row. */
export class SinkEmptiedError extends UnreachableError {
  override readonly name: string = "SinkEmptiedError";
}

/** A sink has rows of commits that were lost. No input can mend that, so the job waits for the user. */
export class SinkAheadError extends UserError {}

/** What tells one record of a source from all others, wherever and whenever it is read. */
export interface RecordMark {
  /** A file's path, or a partition. */
  readonly split: string;
  /** In a file's text, or in the partition. */
  readonly offset: number;
  /** Of its bytes. */
  readonly length: number;
  readonly digest: string;
}

/** A record cannot be decoded, but its end is known, so the user may decide to pass over it. */
export class BadRecordError extends UserError {
  record?: RecordMark & { readonly relation: string };
}

/** Input that was already read has changed, so its readers must start again from nothing. */
export class SourceReplacedError extends Error {
  override readonly name: string = "SourceReplacedError";
}
