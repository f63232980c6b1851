/** Where a job's input can come from besides mtbin's own storage. */

import type { Batch } from "../../../core/batch/batch.ts";
import type { Precomputed } from "../../../core/dataflow/dataflow.ts";
import type { Partitions } from "../../../core/dataflow/time/partition-watermarks.ts";
import type { InferredField } from "../../../core/formats/format/inference.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import type { Fragment } from "../../../core/physical/fragments.ts";
import type { Extent } from "../../../core/plan/cost/statistics.ts";
import type { Lookup } from "../../../core/plan/nodes/plan.ts";
import type { Changes } from "../../../core/plan/nodes/relation.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import type { Field, SqlType } from "../../../core/types/sql-type.ts";
import type { ConnectorContext, ConnectorTable, Options } from "./connector.ts";

export interface SourceDescription {
  readonly changes: Changes;
  /** The type of each metadata key, `$rowtime` included. */
  readonly metadata: Readonly<Record<string, SqlType>>;
  /** The metadata keys that say whose row it is. In a changelog with no key, a delete must agree in those that are declared. */
  readonly origins?: readonly string[];
  /** Whether the reader takes `$rowtime` from the clock, so that it never falls. */
  readonly stampsRows?: boolean;
  /**
   * Whether a snapshot gives the table's present rows as plain inserts, as that of a stored table does.
   * Without a key, such a table is thought of as a log, although it can lose rows.
   */
  readonly consolidates?: boolean;
  /** How often its readers probe for new input: 0 if they are told of it, and null if the source ends. */
  readonly pollIntervalMs: number | null;
  /** One for each option that is accepted but has no effect here. */
  readonly warnings: readonly string[];
}

export interface Source {
  /** Whether a table's readers on one thread decode its records once between them. */
  readonly sharesScans?: boolean;
  /**
   * Whether any row may change or go at any time, and leave no trace. Each poll then reads all that there is, and one
   * that is broken off may have to start again.
   */
  readonly changesInPlace?: boolean;
  /** Checks the table's options and columns, and throws a UserError if they are wrong. Contacts nothing. */
  describe(table: ConnectorTable): SourceDescription;
  /** Whether a read decodes only the columns and rows that it needs, so that two reads cost little more than one. */
  isColumnar?(table: ConnectorTable): boolean;
  /** Checks that the source can be reached, and says cheaply what it holds. */
  inspect(table: ConnectorTable, context: ConnectorContext): Promise<SourceSummary>;
  /** For a table that declares no columns, those that its data shows. */
  inferColumns?(table: ConnectorTable, context: ConnectorContext): Promise<InferredTable>;
  /** Its rows and the ranges of these columns, if it can tell without reading them. */
  extent?(table: ConnectorTable, fields: readonly Field[], context: ConnectorContext): Promise<Extent | undefined>;
  /** A sentence that names input which was read up to these positions, and which the source no longer holds. */
  findLoss?(
    table: ConnectorTable,
    positions: ReadonlyMap<string, Position>,
    context: ConnectorContext,
  ): Promise<string | undefined>;
  /** For `findLoss`, positions that stand for only the input which a reader at `earlier` has yet to read. */
  positionsSince?(
    positions: ReadonlyMap<string, Position>,
    earlier: ReadonlyMap<string, Position>,
  ): Map<string, Position>;
  /** Options that override the table's own start with a START_MODE: a `$rowtime`, or null for the beginning. */
  startAt?(table: ConnectorTable, startMs: number | null): Options;
  /** Options that make every later reader start where one would start now, such as at today's latest offsets. */
  pinStart?(table: ConnectorTable, context: ConnectorContext): Promise<Options>;
  open(request: SourceRequest, context: ConnectorContext): SourceReader;
  /** With it, a join FOR SYSTEM_TIME AS OF a processing time asks for the rows of its keys, and reads no others. */
  openByKey?(request: KeyRequest, context: ConnectorContext): KeyReader;
}

export interface KeyRequest {
  readonly table: ConnectorTable;
  readonly lookup: Lookup;
  readonly kernel: Kernel;
  /** Whether every answer must come from one state of the source. */
  readonly snapshot: boolean;
}

export interface KeyReader {
  /** The lookup's columns of every row that has one of the keys, once, and perhaps of others. The keys differ, and hold no NULL. */
  find(keys: Batch): Promise<Batch>;
  close(): Promise<void>;
}

export interface SourceSummary {
  /** Equal fingerprints mean equal contents. Null if that cannot be known. */
  readonly fingerprint: string | null;
  /** Roughly; null if a snapshot would never end. */
  readonly bytes: number | null;
  /** Names for the input that would be the first to expire. If a later summary lacks one, some input has. */
  readonly oldest?: readonly string[];
  /** Options with which every reader finds these very contents, if the source keeps its earlier ones. */
  readonly pin?: Options;
}

/** How far a split (a file, a partition) has been read. JSON that only its connector understands. */
export type Position = Readonly<Record<string, string | number | boolean | null>>;

/** Whether the split has left its source. Its rows are history: they stay, but could not be read again. */
export function isExpired(position: Position): boolean {
  return position.isExpired === true;
}

export interface SourceRequest {
  readonly table: ConnectorTable;
  readonly read: RelationRead;
  /** What the caller does first with the rows. A reader may have that done where it decodes them, by a `Precomputer`. */
  readonly fragments?: readonly Fragment[];
  readonly kernel: Kernel;
  /** A snapshot reads what is there and ends, even if the table is watched. */
  readonly snapshot: boolean;
  /** The committed positions, by split. */
  readonly positions: ReadonlyMap<string, Position>;
  /** Whether to pass over the first range of input that the source has lost. */
  readonly skipFailed?: boolean;
  /** Whether its job has passed over one before. */
  readonly hasSkipped?: boolean;
  /**
   * Set by a materialized table, which goes on looking where others would end. In its first load, a file that breaks
   * off is damaged. Among later changes, it is first taken to be still on its way.
   */
  readonly follows?: "load" | "changes";
  /** Whether a SourceReplacedError would fail the caller for good. A reader then takes fewer chances. */
  readonly cannotRebuild?: boolean;
  /** Whether the caller can take back the rows of one split, and so would rather hear of that than start again. */
  readonly retracts?: boolean;
}

/** A record that was left out, or that lost a value. */
export interface SkippedRecord {
  readonly kind: "SKIPPED" | "NULLED" | "LATE";
  readonly place: string;
  readonly cause: string;
  /** Null if there is none to show. */
  readonly text: string | null;
}

/** A piece of one split. Whoever stops after any piece can go on from the positions seen so far. */
export interface SourcePiece {
  readonly split: string;
  /** Null if only the position moved. */
  readonly batch: Batch | null;
  /** Set if the request's `fragments` have run. The batch then serves only to count the rows and to tell their times. */
  readonly precomputed?: Precomputed;
  /** Set if it was decoded ahead, and no fragments have counted that time. */
  readonly decodeMs?: number;
  /** After this piece. Null forgets the split. */
  readonly position: Position | null;
  /** Only if the request `retracts`: all earlier rows of the split no longer hold. */
  readonly isRetracted?: boolean;
  /** Set while the pieces so far hold a part of one of the source's own commits, which its caller should not show. */
  readonly isPartial?: boolean;
  /** An event time that no unread record of the poll precedes. Without one, the watermark waits for the poll to end. */
  readonly unreadFromMs?: number;
  /** Rows that were read, and left out of the batch because they fail a hint. */
  readonly filteredRows?: number;
  readonly skippedRows: number;
  /** The latest of them. */
  readonly skipped?: readonly SkippedRecord[];
  /** The place and the cause, if `skipFailed` passed over lost input in this piece. */
  readonly skipNote?: string;
  /** When its records reached the source, as far as the source can tell. */
  readonly arrivedMs?: number;
  /** Of this poll, for progress. */
  readonly bytesDone: number;
  readonly bytesTotal: number;
}

export interface InputWait {
  readonly signal: AbortSignal;
  /** How long new input may go unnoticed, whatever the table's options say. It is Infinity if the job has no freshness. */
  readonly maxDelayMs: number;
}

export interface SourceReader {
  /**
   * What the source holds now, beyond all pieces yielded before. The caller may pause, or stop and poll again.
   * Given the positions of another reader of the table, it reads only their splits, and no further than they are.
   * If the poll `isAwaited`, as by a FLUSH, it takes more time to be sure of what it finds. A source that
   * `changesInPlace` need not be read again for one that began before its last poll.
   */
  poll(until?: ReadonlyMap<string, Position>, isAwaited?: boolean, awaitedSinceMs?: number): AsyncIterable<SourcePiece>;
  /** Whether a poll has run to its end and nothing more will come. */
  readonly ended: boolean;
  /** Of a reader that `follows`: whether it would have ended otherwise. */
  readonly isAtEnd?: boolean;
  /** Of a source whose splits grow side by side, as of the last piece. Each then has a watermark of its own. */
  readonly partitions?: Partitions;
  /**
   * The one way in which a source wakes its job. Called after a poll, it resolves when another may find something, or
   * when the wait is aborted. It never fails, as the poll that follows will say what is wrong.
   */
  awaitInput(wait: InputWait): Promise<void>;
  /** Every piece yielded so far has been committed. It may be called again with nothing new, and never fails. */
  committed?(): void;
  close(): Promise<void>;
}

export interface InferredTable {
  readonly fields: readonly InferredField[];
  /** What its data was found to be, and that nothing may be dropped from what comes later. The user's own options win. */
  readonly options?: Options;
}

/** The names of the primary key's columns. */
export function keyOf(fields: readonly InferredField[]): string[] {
  const key: string[] = [];
  for (const { name, keyPosition } of fields) if (keyPosition !== undefined) key[keyPosition] = name;
  return key;
}
