/** The input side of a continuous job: it reads stored tables and polls connectors, and feeds the dataflow. */

import { once } from "node:events";
import type { Batch } from "../../../core/batch/batch.ts";
import { splitBatch } from "../../../core/batch/reshape.ts";
import type { Dataflow, Precomputed } from "../../../core/dataflow/dataflow.ts";
import type { Drained, Origin } from "../../../core/dataflow/time/watermark.ts";
import type { Fragment } from "../../../core/physical/fragments.ts";
import { partnerRelations, type RelationRead, timedRelations } from "../../../core/plan/reads.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import { positionsOf } from "../../catalog/jobs/jobs.ts";
import type { Program } from "../../catalog/jobs/program.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { SourcePiece, SourceReader } from "../../connectors/connector/source.ts";
import { idleTimeoutOf } from "../../connectors/connector/watermark-options.ts";
import { sourceOf } from "../../connectors/registry.ts";
import { keepsHistory } from "../../storage/tables/layout.ts";
import type { SegmentDraft } from "../../storage/tables/segment.ts";
import { readChanges, readSnapshot } from "../../storage/tables/table-reader.ts";
import { SourceReplacedError } from "../../system/errors.ts";
import { LIMITS } from "../../system/limits.ts";
import { lapMs } from "../../system/turns.ts";
import type { TaskContext } from "../io/context.ts";
import { handingOut } from "../io/handing-out.ts";
import { openSource } from "../io/open-source.ts";
import { commitPacer } from "./commit-pacing.ts";
import type { OpenJob, Step, TableInput } from "./job-messages.ts";
import { Lookahead } from "./lookahead.ts";
import type { Work } from "./step-work.ts";

/** A connector's reader. A poll that outlasts a step goes on in the next. */
interface OpenSource {
  readonly relation: string;
  readonly reader: SourceReader;
  readonly changesInPlace?: boolean;
  /** Set if the plan reads its event time. */
  readonly lookahead?: Lookahead;
  poll?: { readonly pieces: AsyncIterator<SourcePiece>; readonly since: number };
  /** As its last piece said. */
  isPartial?: boolean;
  caughtUpTo: number;
}

export class JobInputs {
  /** Whether the step that is under way deletes nothing. */
  bringsOnlyInserts = false;
  /** What that step was given of stored tables. */
  tables: Step["tables"] = {};
  readonly #sources: OpenSource[] = [];
  readonly #timed: ReadonlySet<string>;
  /** The relations that are read before the others. */
  readonly #leading: ReadonlySet<string>;
  #connectors: OpenJob["connectors"] = {};
  #lacksState = false;
  #wait: AbortController | undefined;
  /** What has been passed over, if anything. That lasts for one commit. */
  #skipped: { readonly note: string; isCommitted: boolean } | undefined;

  constructor(
    private readonly context: TaskContext,
    private readonly program: Program,
    private readonly dataflow: Dataflow,
    private readonly fragmentsOf: (relation: string) => readonly Fragment[],
  ) {
    this.#timed = timedRelations(program.plan);
    this.#leading = this.#timed.size === 0 ? leadingRelations(program) : new Set();
  }

  get readers(): SourceReader[] {
    return this.#sources.map((source) => source.reader);
  }

  /** Whether a poll has yet to reach its end. */
  get isPolling(): boolean {
    return this.#sources.some((source) => source.poll);
  }

  /** Whether opening the job afresh might cost it a load that is under way. */
  get mustStayOpen(): boolean {
    return this.isPolling && this.#sources.some((source) => source.changesInPlace);
  }

  /** All that the connectors held when the step of this number began has been read. */
  get caughtUpTo(): number {
    return Math.min(...this.#sources.map((source) => source.caughtUpTo));
  }

  optionsOf(relation: string): Options | undefined {
    return this.#connectors[relation]?.options;
  }

  open(job: OpenJob): void {
    const semantics = semanticsOf(this.program);
    this.#connectors = job.connectors;
    this.#lacksState = job.lacksState ?? false;
    for (const planned of this.dataflow.reads) {
      const relation = planned.relation.id;
      const table = job.connectors[relation];
      if (!table) continue;
      const read = job.readsEverySplit ? { ...planned, hints: [] } : planned;
      const positions = positionsOf(job.positions, relation);
      const reading = {
        table,
        read,
        fragments: this.fragmentsOf(relation),
        snapshot: false,
        positions,
        skipFailed: job.skipFailed,
        hasSkipped: job.hasSkipped,
        ...job.following,
        ...semantics,
      };
      const heldBytes = (): number => this.dataflow.bytesAwaitingWatermark();
      const { changesInPlace } = sourceOf(table);
      const canLookAhead = this.#timed.has(relation) && !changesInPlace;
      const lookahead = canLookAhead ? new Lookahead(this.context, reading, heldBytes) : undefined;
      this.#sources.push({
        relation,
        reader: openSource(this.context, reading),
        changesInPlace,
        lookahead,
        caughtUpTo: 0,
      });
    }
  }

  /** Takes the dataflow through one step, up to its flush. */
  async read(step: Step, work: Work): Promise<void> {
    const { dataflow } = this;
    this.tables = step.tables;
    this.bringsOnlyInserts =
      Object.values(step.tables).every(hasOnlyInserts) &&
      dataflow.reads.every(
        ({ relation }) => relation.changes === "append" || this.program.sources[relation.id].kind === "stored",
      );
    if (step.replays) await work.emit(dataflow.replay());
    await this.#readAll(step, work);
    if (!this.#lacksState) await work.emit(dataflow.flush());
  }

  /** Returns whether a row that fails may be passed over. */
  passOver(note: string): boolean {
    this.#skipped ??= { note, isCommitted: false };
    return !this.#skipped.isCommitted;
  }

  /** What the step that is about to be committed has passed over. */
  takeSkipNote(): string | undefined {
    const skipNote = this.#skipped?.isCommitted === false ? this.#skipped.note : undefined;
    if (this.#skipped) this.#skipped.isCommitted = true;
    return skipNote;
  }

  /** Resolves when any source may have more, or when another wait replaces this one. */
  async awaitInput(maxDelayMs: number): Promise<void> {
    this.#wait?.abort();
    const wait = new AbortController();
    this.#wait = wait;
    const { signal } = wait;
    for (const reader of this.readers)
      if (!reader.ended) void reader.awaitInput({ signal, maxDelayMs }).then(() => wait.abort());
    await once(signal, "abort");
  }

  async close(): Promise<void> {
    this.#wait?.abort();
    for (const { reader, poll } of this.#sources) {
      await poll?.pieces.return?.();
      await reader.close();
    }
  }

  async #readAll(step: Step, work: Work): Promise<void> {
    const { reads } = this.dataflow;
    const leads = ({ relation }: RelationRead): number => Number(this.#leading.has(relation.id));
    for (const read of reads.toSorted((a, b) => leads(b) - leads(a))) {
      const source = this.program.sources[read.relation.id];
      if (source.kind === "stored") await this.#readTable(read, step.tables[source.tableId], work);
    }
    if (!step.ending) await this.#pollSources(step, work);
    if (step.ending !== "drain") return;
    for (const { relation } of reads) {
      await work.emit(this.dataflow.drained(relation.id, { ended: true }));
    }
  }

  async #readTable(read: RelationRead, input: TableInput, { emit, progress, signal }: Work): Promise<void> {
    const countFiltered = (rows: number): void => progress.addRows(read.relation.id, rows);
    const batches =
      "snapshot" in input
        ? readSnapshot({ ...this.context, countFiltered }, input.snapshot, read, this.program)
        : readChanges(this.context, input.layout, input.commits, read);
    if ("snapshot" in input) progress.expectRows(read.relation.id, input.snapshot);
    const work = { ...semanticsOf(this.program), read, fragments: this.fragmentsOf(read.relation.id) };
    lapMs();
    for await (const { precomputed, ...whole } of handingOut(batches, work, this.context.sideWorkers)) {
      this.dataflow.countReading(read.relation.id, lapMs());
      for (const batch of precomputed ? [whole] : splitBatch(whole)) {
        await emit(this.#push(read.relation.id, batch, {}, precomputed));
        signal.throwIfAborted();
      }
      progress.addRows(read.relation.id, whole.length);
      lapMs();
    }
    await emit(this.#drained(read.relation.id, input, input.options));
  }

  /** Reads a piece from each in turn, which keeps their watermarks together. */
  async #pollSources(step: Step, work: Work): Promise<void> {
    const isUnderWay = this.isPolling;
    for (const source of this.#sources) {
      // New rows would start it over, so that a file which keeps growing might never let a long load finish.
      if (isUnderWay && !source.poll && (source.changesInPlace || this.dataflow.hasEnded(source.relation))) continue;
      const until = source.changesInPlace ? undefined : step.until.get(source.relation);
      // A poll that is under way knows nothing of the bound.
      if (until) await source.poll?.pieces.return?.();
      if (until || !source.poll) {
        const pieces = source.reader.poll(until, step.commit.flushes, step.awaitedSinceMs);
        source.poll = {
          pieces: (source.lookahead?.along(pieces) ?? pieces)[Symbol.asyncIterator](),
          since: step.number,
        };
      }
    }
    const hasReadEnough = commitPacer(this.context.clock, this.dataflow, step, work);
    // Another bad record may follow one that was skipped, and must not undo that.
    const isDue = (): boolean =>
      work.signal.aborted || this.#skipped?.isCommitted === false || work.wantsCommit() || hasReadEnough();
    const mustGoOn = (): boolean =>
      (work.output.spills || work.output.size.bytes < LIMITS.writeBufferBytes) &&
      this.#sources.some(({ poll, isPartial }) => poll && isPartial);
    do {
      for (const source of this.#nextToRead()) await this.#readPiece(source, work);
    } while (this.isPolling && (mustGoOn() || !isDue()));
  }

  /** Only the oldest polls may lead, or a source that is always behind would starve the others. */
  #nextToRead(): OpenSource[] {
    const oldest = Math.min(...this.#sources.map(({ poll }) => poll?.since ?? Infinity));
    const leading = this.#sources.filter(({ relation, poll }) => poll?.since === oldest && this.#leading.has(relation));
    return leading.length > 0 ? leading : this.#sources;
  }

  #push(relation: string, batch: Batch, origin?: Origin, precomputed?: Precomputed): Iterable<Batch> {
    if (batch.length > 0 && (this.#lacksState || this.dataflow.hasEnded(relation))) {
      const name = this.dataflow.reads.find((read) => read.relation.id === relation)?.relation.name ?? relation;
      throw new SourceReplacedError(
        `'${name}' has new rows after its end, which had closed every window. With 'source.monitor-interval', files have no end.`,
      );
    }
    return this.dataflow.push(relation, batch, origin, precomputed);
  }

  #drained(relation: string, input: Drained & Pick<SourceReader, "isAtEnd">, options: Options): Iterable<Batch> {
    if (this.#lacksState) return [];
    const { isLoading, partitions, relayedMs } = input;
    const ended = input.ended || (input.isAtEnd === true && this.#timed.has(relation));
    const idleTimeoutMs = idleTimeoutOf(
      { ...options, ...this.program.sources[relation].hints },
      this.program.idleTimeoutMs,
    );
    return this.dataflow.drained(relation, { ended, isLoading, partitions, relayedMs, idleTimeoutMs });
  }

  async #readPiece(source: OpenSource, work: Work): Promise<void> {
    const { relation, reader, poll } = source;
    if (!poll) return;
    lapMs();
    const next = await poll.pieces.next();
    // Whoever precomputed a piece has timed its decoding.
    if (!next.done && !next.value.precomputed) this.dataflow.countReading(relation, next.value.decodeMs ?? lapMs());
    if (next.done) {
      source.caughtUpTo = poll.since;
      source.poll = undefined;
      return work.emit(this.#drained(relation, reader, this.#connectors[relation].options));
    }
    const { batch, precomputed, split, position, unreadFromMs, skipNote } = next.value;
    source.isPartial = next.value.isPartial;
    if (skipNote) this.passOver(skipNote);
    if (batch) {
      await work.emit(this.#push(relation, batch, { unreadFromMs, split, partitions: reader.partitions }, precomputed));
    }
    work.positions.set(`${relation}\0${split}`, { relation, split, position });
    work.progress.addPiece(relation, next.value);
  }
}

/** Without an outer join to decide, the small ones lead. The rows of a large one then never have to be looked for. */
function leadingRelations({ plan, statistics = {} }: Program): Set<string> {
  const partners = partnerRelations(plan);
  const mostRows = Math.max(...Object.values(statistics).map(({ rows }) => rows));
  const isSmall = (relation: string): boolean => 2 * statistics[relation].rows < mostRows;
  return partners.size > 0 ? partners : new Set(Object.keys(statistics).filter(isSmall));
}

function hasOnlyInserts(input: TableInput): boolean {
  const deletes = ({ hasDeletes }: SegmentDraft): boolean => hasDeletes;
  if ("snapshot" in input) return !keepsHistory(input.snapshot.layout) || !input.snapshot.segments.some(deletes);
  return input.commits.every(({ added, removed }) => removed.length === 0 && !added.some(deletes));
}
