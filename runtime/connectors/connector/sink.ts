/**
 * Where a job's output can go besides mtbin's own storage. Each commit of the job has two phases:
 * `prepare`, then mtbin records the returned state with the job's positions, then `complete`.
 */
import type { Batch } from "../../../core/batch/batch.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import type { RelationColumn } from "../../../core/plan/nodes/relation.ts";
import type { SqlType } from "../../../core/types/sql-type.ts";
import type { Value } from "../../../core/types/value.ts";
import type { Claimant } from "../folders/claims.ts";
import type { ConnectorContext, ConnectorTable } from "./connector.ts";

export interface SinkDescription {
  /**
   * - `append`: inserts alone.
   * - `upsert`: at most one row per primary key in a commit, where -1 deletes the key.
   * - `retract`: inserts and deletes, of any weight.
   */
  readonly takes: "append" | "upsert" | "retract";
  /** The type of each metadata key that can be written. */
  readonly metadata: Readonly<Record<string, SqlType>>;
  readonly canOverwrite: boolean;
  /** It publishes in `prepare`, exactly once, so its input must be a log whose numbered versions can be read again. */
  readonly needsVersions: boolean;
  /**
   * Each commit is atomic, and may replace all that the destination holds, its columns too. The first commit of a
   * materialized table's writer does so if its `publishedVersion` is 0, and it is then sent every row.
   */
  readonly isTransactional?: boolean;
  /** An upsert leaves alone the columns that it does not name. */
  readonly keepsOtherColumns?: boolean;
  readonly warnings: readonly string[];
}

export interface Sink {
  /** Checks the table's options and columns, and throws a UserError if they are wrong. Contacts nothing. */
  describe(table: ConnectorTable): SinkDescription;
  /** Checks that the destination can be reached, and creates it if it is missing. */
  provide(table: ConnectorTable, context: ConnectorContext): Promise<void>;
  /** Completes what `request.state` had prepared, and undoes whatever was written after it. */
  open(request: SinkRequest, context: ConnectorContext): Promise<SinkWriter>;
  /** The materialized table that published here has been dropped. */
  drop?(table: ConnectorTable, context: ConnectorContext): Promise<void>;
}

/** JSON that only its sink understands. */
export type SinkState = unknown;

/** The values in the PARTITION clause of an INSERT OVERWRITE. */
export type Overwrite = readonly (readonly [column: string, value: Value])[];

export interface SinkRequest {
  readonly table: ConnectorTable;
  /** Of the batches: the physical columns, then the metadata columns that are written, in their declared types. */
  readonly columns: readonly RelationColumn[];
  /** The same whenever this writer is opened again, and different from any other's. */
  readonly writerId: string;
  /** As whom a job writes to a folder. A statement has none, and only its overwrite may remove the files of others. */
  readonly claimant?: Claimant;
  readonly kernel: Kernel;
  /** From the last `prepare` that was recorded; null at first. */
  readonly state: SinkState | null;
  /** Aborts when nobody waits for the writer any more. It may then fail, and not wait for a destination that is silent. */
  readonly signal?: AbortSignal;
  /** Of a job's writer. A statement's is never opened again. */
  readonly history?: SinkHistory;
  /** Of a materialized table's writer, from a restore until the destination is known to be right. */
  readonly restored?: RestoredSink;
  /** For a sink that `keepsOtherColumns`: those that were once written, and get NULL if they are still there. */
  readonly lostColumns?: readonly string[];
  /** Such a writer commits once, and its state need not be recorded. */
  readonly overwrite: Overwrite | null;
  /** For a sink that `isTransactional`: the partitions that a materialized table's overwrite replaces, unless it is all. */
  readonly replaced?: readonly Overwrite[];
}

export interface SinkHistory {
  /** For a sink that `needsVersions`, and gives the last as its state: one that it must still hold. */
  readonly version: number;
  /** Whether a `publishedVersion` of 0 would have all the rows sent again. */
  readonly canStartAgain: boolean;
}

/** How things stood in the backup. */
export interface RestoredSink {
  /** Its last commit. */
  readonly version: number;
  readonly state: SinkState | null;
}

export interface SinkCommit {
  /** For a sink that `needsVersions`: the version of its input that the rows written so far reach. */
  readonly version: number;
  readonly watermarkMs: number;
  /** Whether no more rows will ever come. */
  readonly ended: boolean;
  /** Whether `complete` must leave every row visible, as for FLUSH or a job that is being stopped. */
  readonly flushes: boolean;
}

export interface SinkWriter {
  /** For a sink that `needsVersions`: the last version that the destination holds, which may be past the recorded one. */
  readonly publishedVersion?: number;
  /** Whether it has published more than its state says, as after a restore, where no version would show that. */
  readonly isAhead?: boolean;
  /** For a sink that takes upserts: it may be given a key several times in a commit, and keeps the last row itself. */
  readonly keepsLast?: boolean;
  write(batch: Batch): Promise<void>;
  /** Makes the rows durable. It is also called when there were none, and then returns an equal state if it can. */
  prepare(commit: SinkCommit): Promise<SinkState>;
  /** Follows each `prepare` that was recorded, before any more rows. */
  complete(): Promise<void>;
  /** For a sink that takes upserts and is `restored`: how many keys it holds, or at least those written since the backup. */
  countKeys?(): Promise<number>;
  /** When `prepare` will have work although no rows arrive. */
  nextTimerMs?(): number | undefined;
  close(): Promise<void>;
}
