/** What a continuous job's driver asks of its worker, and what comes back. It is plain data, as it crosses threads. */

import type { DataflowStats, EventTime } from "../../../core/dataflow/dataflow.ts";
import type { Drained } from "../../../core/dataflow/time/watermark.ts";
import type { RowCounts } from "../../catalog/jobs/job-progress.ts";
import type { PositionChange } from "../../catalog/jobs/jobs.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { SkippedPage } from "../../catalog/jobs/skipped-records.ts";
import type { ConnectorTable, Options } from "../../connectors/connector/connector.ts";
import type { SinkCommit, SinkState } from "../../connectors/connector/sink.ts";
import type { Position, SourceReader, SourceRequest } from "../../connectors/connector/source.ts";
import type { Checkpoint, StatePart } from "../../storage/state/checkpoint.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import type { SegmentDraft } from "../../storage/tables/segment.ts";
import type { TableCommit, TableVersion } from "../../storage/tables/table-reader.ts";
import type { KnownPartitions } from "../../storage/tables/table-writer.ts";
import type { Destination } from "../io/output.ts";
import type { LoadProgress } from "../io/progress.ts";
import type { OperatorReport } from "../shards/operator-reports.ts";
import type { Shards } from "../shards/widening.ts";
import type { ShownTime } from "./shown-watermark.ts";

export type Following = Pick<SourceRequest, "follows" | "cannotRebuild">;

export interface OpenJob {
  readonly jobId: string;
  readonly program: Program;
  /** By relation id, with their options of today. */
  readonly connectors: Readonly<Record<string, ConnectorTable>>;
  /** Null for a streaming query, whose steps hand their rows to the caller. It is never restored, so it saves no state. */
  readonly destination: Destination | null;
  readonly checkpoints: readonly StatePart[];
  readonly positions: readonly PositionChange[];
  /** Its positions will bound other readers, so it must pass over no split. */
  readonly readsEverySplit?: boolean;
  readonly following: Following;
  readonly shards: Shards;
  /** Set if it has completed and released its state. It then only looks for new rows, which call for a rebuild. */
  readonly lacksState?: boolean;
  /** Whether to pass over the rows that fail in one commit, or lost input; and whether the job has skipped a record before. */
  readonly skipFailed?: boolean;
  readonly hasSkipped?: boolean;
  /** The failing rows that its load may pass over in any case. */
  readonly excusedRows?: RowCounts;
  /** Set if its table inherits a watermark that its plan does not follow. */
  readonly shownTime?: ShownTime;
  /** If its rows go through an outbox, the version that this has reached. */
  readonly outboxVersion?: number;
  /** If it is set, the job fails with it when its sink has rows of commits that were lost. */
  readonly refusalIfAhead?: string;
}

/** How a job finds its sink. */
export interface OpenedJob {
  /** The version that it already holds, if it can tell. */
  readonly published?: number;
  /** Whether it has rows of commits that were lost. */
  readonly isAhead?: boolean;
}

/** What is new in a stored table: all its rows if the job has read none, or else its later commits. */
export type TableInput = Pick<Drained, "ended" | "isLoading" | "relayedMs"> &
  Pick<SourceReader, "isAtEnd"> & {
    readonly options: Options;
    /** All its rows, if it serves lookup joins. */
    readonly whole?: TableVersion;
  } & (
    | { readonly snapshot: TableVersion }
    | { readonly layout: TableLayout; readonly commits: readonly TableCommit[] }
  );

export interface Step {
  readonly jobId: string;
  /** Grows with each step, from 1. */
  readonly number: number;
  /** By table id. */
  readonly tables: Readonly<Record<string, TableInput>>;
  readonly partitions: KnownPartitions;
  /** When to commit although there is more to read. With null it reads all that there is, however much that writes. */
  readonly deadlineMs: number | null;
  /** Whether it may read on past the deadline, for as long as a commit would take a large share of its time. */
  readonly mayOverrun?: boolean;
  /** By relation id, how far to read at most. */
  readonly until: ReadonlyMap<string, ReadonlyMap<string, Position>>;
  /** Whether to begin by making the whole output from the state. */
  readonly replays: boolean;
  /** What the sink is told of the commit. */
  readonly commit: Pick<SinkCommit, "version" | "flushes">;
  /** When the FLUSH began that waits for this step, if one does. */
  readonly awaitedSinceMs?: number;
  /** Makes it the last step, which polls nothing. Draining closes the windows that are open. */
  readonly ending?: "stop" | "drain";
}

export interface StepResult {
  readonly segments: readonly SegmentDraft[];
  readonly sinkState: SinkState | null;
  readonly checkpoint: Checkpoint;
  readonly positions: readonly PositionChange[];
  /** All that the sources held when the step of this number began is in this result or an earlier one; 0 for none. */
  readonly caughtUpTo: number;
  /** Whether it stopped before its sources ran dry. */
  readonly hasMore: boolean;
  /** Whether it stopped in the middle of a backlog, or a table that it reads is being loaded. */
  readonly isLoading: boolean;
  /** Whether its sources have all ended. */
  readonly hasRunDry: boolean;
  /** Whether they would have, if no table followed its files. */
  readonly isAtEnd: boolean;
  /** Whether this was the job's last step, because its sources have ended or it was told to stop. */
  readonly ended: boolean;
  /** When it needs a step although no input has come; Infinity if it never does. */
  readonly nextTimerMs: number;
  readonly stats: DataflowStats & EventTime;
  /** In the order of the physical plan. Their work is that of this step. */
  readonly operators: readonly OperatorReport[];
  /** Set if the job is to be opened afresh after this commit, as other work needs some of its memory. */
  readonly isHoarding: boolean;
  /** How many shards it would go on with. If it has another number, it has to be opened again. */
  readonly wantedShards: number;
  /** Set while the state is near its limit. */
  readonly stateWarning: string | undefined;
  readonly skippedRecords: number;
  readonly skippedPage: SkippedPage | undefined;
  readonly passedRows: RowCounts;
  /** What `skipFailed` passed over. */
  readonly skipNote: string | undefined;
  readonly arrivedMs: LoadProgress["arrivedMs"];
  readonly rowsRead: number;
  readonly rowsWritten: number;
}
