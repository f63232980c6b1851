/** The worker's side of a continuous job: it owns the dataflow, and turns new input into the contents of one commit. */
import type { Batch } from "../../core/batch/batch.ts";
import { splitBatch } from "../../core/batch/reshape.ts";
import { Dataflow, type DataflowStats } from "../../core/dataflow/dataflow.ts";
import { netChanges } from "../../core/fold/fold.ts";
import { isAppendOnly } from "../../core/plan/properties.ts";
import type { RelationRead } from "../../core/plan/relation.ts";
import type { PositionChange, Program } from "../catalog/jobs.ts";
import type { ConnectorTable, SourcePiece, SourceReader } from "../connectors/connector.ts";
import { connectorOf } from "../connectors/registry.ts";
import { LIMITS } from "../limits.ts";
import { type Checkpoint, CheckpointLog } from "../storage/checkpoint.ts";
import type { TableLayout } from "../storage/layout.ts";
import type { SegmentContext, SegmentDraft } from "../storage/segment.ts";
import { FileSet, type StoredBytes } from "../storage/stored-bytes.ts";
import { readChanges, readSnapshot, type TableCommit, type TableVersion } from "../storage/table-reader.ts";
import { type KnownPartitions, TableWriter } from "../storage/table-writer.ts";
import { newKernel } from "../system/kernel-module.ts";
import type { Machine } from "../system/machine.ts";
import { politely, turnTaker } from "../system/turns.ts";
import type { TaskControl } from "../workers/protocol.ts";
import { type LoadProgress, ProgressReporter } from "./progress.ts";

export interface OpenJob {
  readonly jobId: string;
  readonly program: Program;
  /** By relation id, with their options of today. */
  readonly connectors: Readonly<Record<string, ConnectorTable>>;
  readonly target: TableLayout;
  readonly checkpoints: readonly StoredBytes[];
  readonly positions: readonly PositionChange[];
}

/** What is new in a stored table: all its rows if the job has read none, or else its later commits. */
export type TableNews = { readonly ended: boolean } & (
  | { readonly snapshot: TableVersion }
  | { readonly layout: TableLayout; readonly commits: readonly TableCommit[] }
);

export interface Step {
  readonly jobId: string;
  /** Grows with each step, from 1. */
  readonly number: number;
  /** By table id. */
  readonly tables: Readonly<Record<string, TableNews>>;
  readonly partitions: KnownPartitions;
  /** When to commit although there is more to read. */
  readonly deadlineMs: number;
}

export interface StepResult {
  readonly segments: readonly SegmentDraft[];
  readonly checkpoint: Checkpoint;
  readonly positions: readonly PositionChange[];
  /** All that the sources held when the step of this number began is in this result or an earlier one; 0 for none. */
  readonly caughtUpTo: number;
  /** Whether it stopped before its sources ran dry. */
  readonly hasMore: boolean;
  readonly ended: boolean;
  readonly nextTimerMs: number | undefined;
  readonly stats: DataflowStats;
  readonly skippedRecords: number;
  readonly rowsRead: number;
  readonly rowsWritten: number;
}

/** A connector's reader. A poll that outlasts a step goes on in the next. */
interface Feed {
  readonly relation: string;
  readonly reader: SourceReader;
  poll?: { readonly pieces: AsyncIterator<SourcePiece>; readonly since: number };
  caughtUpTo: number;
}

/** What one step gathers. */
interface Work {
  readonly writer: TableWriter;
  readonly emit: (output: Iterable<Batch>) => Promise<void>;
  readonly progress: ProgressReporter;
  readonly signal: AbortSignal;
  readonly positions: Map<string, PositionChange>;
}

export class JobRunner {
  readonly #context: SegmentContext;
  readonly #dataflow: Dataflow;
  readonly #log: CheckpointLog;
  readonly #feeds: Feed[] = [];
  #nowMs: number;

  constructor(
    machine: Machine,
    private readonly job: Pick<OpenJob, "jobId" | "program" | "target">,
  ) {
    const { plan, timeZone, idleTimeoutMs } = job.program;
    this.#context = { ...machine, kernel: newKernel() };
    this.#nowMs = machine.clock.nowMs();
    this.#log = new CheckpointLog(machine, job.jobId);
    this.#dataflow = new Dataflow(plan, {
      kernel: this.#context.kernel,
      timeZone,
      idleTimeoutMs: idleTimeoutMs ?? undefined,
      nowMs: () => this.#nowMs,
      random: Math.random,
    });
  }

  async restore({ checkpoints, positions, connectors }: OpenJob, signal: AbortSignal): Promise<void> {
    for await (const { table, batch } of politely(this.#log.read(checkpoints), signal)) {
      this.#dataflow.restore(table, batch);
    }
    const { kernel, ...machine } = this.#context;
    for (const read of this.#dataflow.reads) {
      const relation = read.relation.id;
      const table = connectors[relation];
      if (!table) continue;
      const own = positions.flatMap((p) =>
        p.relation === relation && p.position ? [[p.split, p.position] as const] : [],
      );
      const request = { table, read, kernel, snapshot: false, positions: new Map(own) };
      const reader = connectorOf(table).open(request, { ...machine, timeZone: this.job.program.timeZone });
      this.#feeds.push({ relation, reader, caughtUpTo: 0 });
    }
  }

  /** An abort ends the reading of connectors early, with a result to commit. Among a table's rows it throws. */
  async step(step: Step, control: TaskControl<LoadProgress>): Promise<StepResult> {
    this.#nowMs = this.#context.clock.nowMs();
    using files = new FileSet(this.#context);
    const writer = new TableWriter(this.#context, files, this.job.target, step.partitions);
    const { emit, finish } = this.#output(writer);
    const progress = new ProgressReporter(control);
    const work: Work = { writer, emit, progress, signal: control.signal, positions: new Map() };

    for (const read of this.#dataflow.reads) {
      const source = this.job.program.sources[read.relation.id];
      if (source.kind === "stored") await this.#readTable(read, step.tables[source.tableId], work);
    }
    await this.#readFeeds(step, work);
    await emit(this.#dataflow.flush());
    await finish();

    const { segments } = await writer.finish();
    const hasMore = this.#feeds.some((feed) => feed.poll);
    const nextTimerMs = this.#dataflow.nextTimerMs();
    const inputs = [...this.#feeds.map((feed) => feed.reader), ...Object.values(step.tables)];
    const ended = !hasMore && nextTimerMs === undefined && inputs.every((input) => input.ended);
    const stats = this.#dataflow.stats();
    // A job that has ended never needs its state again.
    const whole = this.#log.isOvergrown(stats.stateRows);
    const checkpoint = await this.#log.write(files, whole, politely(ended ? [] : this.#dataflow.checkpoint(whole)));
    files.publish();
    return {
      segments,
      checkpoint,
      positions: [...work.positions.values()],
      caughtUpTo: Math.min(step.number, ...this.#feeds.map((feed) => feed.caughtUpTo)),
      hasMore,
      ended,
      nextTimerMs,
      stats,
      skippedRecords: progress.skippedRecords,
      rowsRead: progress.rowsRead,
      rowsWritten: writer.rowsAdded,
    };
  }

  async close(): Promise<void> {
    for (const { reader, poll } of this.#feeds) {
      await poll?.pieces.return?.();
      await reader.close();
    }
  }

  /** In a keyed table the last change wins, so there a commit's deletes must come before its inserts. */
  #output(writer: TableWriter): Pick<Work, "emit"> & { finish(): Promise<void> } {
    const held: Batch[] = [];
    const holds = this.job.target.changes === "upsert" && !isAppendOnly(this.job.program.plan);
    const takeTurn = turnTaker();
    return {
      emit: async (output) => {
        for (const batch of output) {
          if (holds) held.push(batch);
          else await writer.add(batch);
          await takeTurn();
        }
        await takeTurn();
      },
      finish: async () => {
        for (const batch of netChanges(this.#context.kernel, held)) await writer.add(batch);
      },
    };
  }

  async #readTable(read: RelationRead, news: TableNews, { emit, progress, signal }: Work): Promise<void> {
    const batches =
      "snapshot" in news
        ? readSnapshot(this.#context, news.snapshot, read, this.job.program.timeZone)
        : readChanges(this.#context, news.layout, news.commits, read);
    if ("snapshot" in news) progress.expectRows(read.relation.id, news.snapshot);
    for await (const whole of batches) {
      for (const batch of splitBatch(whole)) {
        // Segments lie by partition and by key, not by time.
        await emit(this.#dataflow.push(read.relation.id, batch, { holdsWatermark: true }));
        signal.throwIfAborted();
      }
      progress.addRows(read.relation.id, whole.length);
    }
    await emit(this.#dataflow.drained(read.relation.id, { ended: news.ended }));
  }

  /** A piece from each in turn, which keeps their watermarks together. */
  async #readFeeds(step: Step, work: Work): Promise<void> {
    for (const feed of this.#feeds)
      feed.poll ??= { pieces: feed.reader.poll()[Symbol.asyncIterator](), since: step.number };
    const isDue = (): boolean =>
      work.signal.aborted ||
      work.writer.bytesAdded >= LIMITS.writeBufferBytes ||
      this.#context.clock.nowMs() >= step.deadlineMs;
    do {
      for (const feed of this.#feeds) await this.#readPiece(feed, work);
    } while (this.#feeds.some((feed) => feed.poll) && !isDue());
  }

  async #readPiece(feed: Feed, work: Work): Promise<void> {
    const { relation, reader, poll } = feed;
    if (!poll) return;
    const next = await poll.pieces.next();
    if (next.done) {
      feed.caughtUpTo = poll.since;
      feed.poll = undefined;
      return work.emit(this.#dataflow.drained(relation, { ended: reader.ended }));
    }
    const { batch, split, position, holdsWatermark } = next.value;
    if (batch) await work.emit(this.#dataflow.push(relation, batch, { holdsWatermark }));
    work.positions.set(`${relation}\0${split}`, { relation, split, position });
    work.progress.addPiece(relation, next.value);
  }
}
