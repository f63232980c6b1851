/** What a slot's controller asks of its workers, and what comes back. It is plain data, as it crosses threads. */

import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { Declaration } from "../../connectors/postgres-cdc/fitness.ts";
import type { StartupMode } from "../../connectors/postgres-cdc/settings.ts";
import type { Shape } from "../../connectors/postgres-cdc/shape.ts";
import type { SlotPosition } from "../../connectors/postgres-cdc/slot.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import type { Segment, SegmentDraft } from "../../storage/tables/segment.ts";
import type { Task } from "../../workers/task.ts";
import type { LoadProgress } from "../io/progress.ts";

export interface TargetTable {
  readonly id: string;
  /** Without the lost columns, which are stored blank. */
  readonly declared: Declaration;
  readonly lost: Shape["lost"];
  readonly layout: TableLayout;
  /** By column, the metadata that is the same in every row. Any other column that is not sent is the time of the commit. */
  readonly names: ReadonlyMap<string, string>;
}

/** What is to be committed to one table. */
export interface TableWrites {
  readonly segments: readonly SegmentDraft[];
  /** Whether all its rows so far go first. */
  readonly isEmptied: boolean;
}

export interface SnapshotRequest {
  readonly options: Options;
  /** Unless it is set, the slot is made anew. */
  readonly keepsSlot: boolean;
  readonly tables: readonly (TargetTable & { readonly startup: StartupMode; readonly stored: readonly Segment[] })[];
}

/** The stream takes it on from `fromLsn`. */
export interface Copy extends TableWrites {
  readonly shape: Shape;
  readonly fromLsn: Lsn;
}

export interface SnapshotResult {
  /** The moment that it shows, unless the server refused it. */
  readonly position?: SlotPosition;
  /** By table id. A table that could not be copied has an error instead. */
  readonly copies: ReadonlyMap<string, Copy>;
  readonly errors: ReadonlyMap<string, string>;
}

export interface SnapshotProgress extends LoadProgress {
  readonly tableId: string;
}

export interface OpenSlot {
  readonly jobId: string;
  readonly options: Options;
  readonly position: SlotPosition;
  /** Unset for a position that only a snapshot has reached, and no stream. */
  readonly wasStreamed: boolean;
  /** The stream may start earlier than any of them. Each takes only the transactions that commit from its `nextLsn` on. */
  readonly tables: readonly (TargetTable & Pick<Copy, "shape" | "fromLsn"> & { readonly nextLsn: Lsn })[];
}

export interface SlotCall {
  readonly jobId: string;
  /** The server may forget what came before. */
  readonly acknowledgedLsn: Lsn;
}

export interface SlotStep extends SlotCall {
  /** The step does not end before this, however long that takes. */
  readonly neededLsn: Lsn;
  /** It waits for this, but only for as long as a step should take. */
  readonly wantedLsn: Lsn;
}

export interface SlotStepResult {
  readonly position: SlotPosition;
  /** By table id. */
  readonly writes: ReadonlyMap<string, TableWrites>;
  /** The tables that the stream cannot keep right any more, each with its error. Without one, it needs a new snapshot. */
  readonly stopped: ReadonlyMap<string, string | null>;
  /** Set if a change came from a partition that no shape has. */
  readonly hasNewPartition: boolean;
  readonly hasMore: boolean;
  /** When the first transaction committed; Infinity if there was none. */
  readonly arrivedMs: number;
}

export interface ReplicationTasks {
  readonly snapshotSlot: Task<SnapshotRequest, SnapshotResult, SnapshotProgress>;
  /** This and a step throw a SourceReplacedError if the slot does not go on from the position. */
  readonly openSlot: Task<OpenSlot, void>;
  /** Reads whole transactions. Its event is the id of a table whose stored rows it needs, and `supplyRows` answers that. */
  readonly stepSlot: Task<SlotStep, SlotStepResult, string>;
  readonly supplyRows: Task<{ readonly jobId: string; readonly segments: readonly (Segment | SegmentDraft)[] }, void>;
  /** Resolves when a step has something to do. */
  readonly awaitSlot: Task<SlotCall, void>;
  readonly closeSlot: Task<Pick<SlotCall, "jobId">, void>;
}
