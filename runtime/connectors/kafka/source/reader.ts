/** Reads a table's partitions side by side. Each is a split, and a poll ends at the offsets that it began by listing. */

import type { Partitions } from "../../../../core/dataflow/time/partition-watermarks.ts";
import { skippableError } from "../../../../core/errors.ts";
import { LIMITS } from "../../../system/limits.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { InputWait, Position, SourcePiece, SourceReader, SourceRequest } from "../../connector/source.ts";
import { Cluster } from "../client/cluster.ts";
import { endOf, listOffsets, type Offsets, offsetsAt } from "../client/offsets.ts";
import { partitionName, partitionOf, splitOf, type TopicIds, type TopicPartition } from "../protocol/protocol.ts";
import { explained, scanRecords } from "../protocol/record-scan.ts";
import { PassingRows } from "../records/passed-over.ts";
import type { RecordPiece } from "../records/record-rows.ts";
import { isMoving } from "../settings/scan-settings.ts";
import type { KafkaSettings } from "../settings/settings.ts";
import { scanRangeOf } from "./arrival-decoder.ts";
import { ArrivalQueue, type QueueContext } from "./arrival-queue.ts";
import { Discovery } from "./discovery.ts";
import { type Fetched, fetchRound } from "./fetch.ts";
import { GroupMirror } from "./group-mirror.ts";
import { LongPoll } from "./long-poll.ts";
import { findGap, type Gap, type OffsetPosition, recreatedNote, recreatedTopics } from "./position.ts";
import { startOffsets } from "./start.ts";

/** Offsets say how many records there are, but not how large. */
export const USUAL_RECORD_BYTES = 150;

const AFTER_RECREATION =
  "A table keeps the old topic's rows, which cannot be read again. ALTER MATERIALIZED TABLE … REBUILD replaces them " +
  "with the new topic's, and RESUME WITH ('scan.skip-failed' = 'true') keeps both.";

type Progress = Partial<
  Pick<SourcePiece, "batch" | "precomputed" | "skippedRows" | "skipped" | "skipNote" | "arrivedMs">
>;

export class TopicReader implements SourceReader {
  ended = false;
  readonly partitions: Partitions;
  readonly #cluster: Cluster;
  readonly #discovery: Discovery;
  readonly #longPoll: LongPoll;
  readonly #rows: PassingRows;
  readonly #queue: ArrivalQueue;
  readonly #mirror: GroupMirror | undefined;
  readonly #positions: Map<string, OffsetPosition>;
  readonly #states = new Map<string, "unread" | "read" | "ended">();
  #hasPolled = false;
  #skipsFailed: boolean;
  /** Of the poll that is under way. */
  #ends: Offsets = new Map();
  #recordsDone = 0;
  #recordsTotal = 0;

  constructor(
    private readonly settings: KafkaSettings,
    private readonly request: SourceRequest,
    context: ConnectorContext & QueueContext,
  ) {
    const { groupId, mirrorsOffsets } = settings.scan;
    this.partitions = { states: this.#states };
    this.#cluster = new Cluster(settings.client, context);
    this.#discovery = new Discovery(this.#cluster, settings, context.clock);
    this.#longPoll = new LongPoll(settings, () => new Cluster(settings.client, context));
    this.#rows = new PassingRows(settings.layout, request, context);
    this.#queue = new ArrivalQueue(request, context);
    this.#mirror = groupId && mirrorsOffsets && !request.snapshot ? new GroupMirror(this.#cluster, groupId) : undefined;
    this.#positions = new Map(request.positions as ReadonlyMap<string, OffsetPosition>);
    this.#skipsFailed = request.skipFailed ?? false;
  }

  async *poll(until?: ReadonlyMap<string, Position>): AsyncGenerator<SourcePiece> {
    const limits = until as ReadonlyMap<string, OffsetPosition> | undefined;
    const partitions = await (limits
      ? this.#discovery.among([...limits.keys()].map(partitionOf))
      : this.#discovery.all());
    const topicIds = this.#cluster.topicIds();
    const recreated = recreatedTopics(this.#positions, topicIds);
    const skipNote = recreatedNote(recreated);
    if (skipNote) this.#useSkip(`${skipNote} ${AFTER_RECREATION}`);
    const limitNote = limits && recreatedNote(recreatedTopics(limits, topicIds));
    if (limitNote) throw new Error(limitNote);
    const added = await this.#firstPositions(partitions, topicIds, recreated);
    this.#hasPolled ||= !limits;
    const positionOf = (split: string): OffsetPosition => added.get(split) ?? this.#positionOf(split);
    const ends = limits
      ? new Map(partitions.map(splitOf).map((split) => [split, limits.get(split)?.offset ?? 0]))
      : await listOffsets(this.#cluster, partitions, endOf(this.settings.scan));
    this.#ends = new Map(Array.from(ends, ([split, end]) => [split, Math.min(end, positionOf(split).stop ?? end)]));
    this.#states.clear();
    [this.#recordsDone, this.#recordsTotal] = [0, 0];
    for (const [split, end] of this.#ends) {
      this.#noteState(split, positionOf(split));
      this.#recordsTotal += Math.max(0, end - positionOf(split).offset);
    }

    if (!limits) yield* this.#forgetAbsent(partitions, recreated);
    for (const [index, [split, position]] of [...added].entries()) {
      yield this.#piece(split, position, index === 0 && skipNote ? { skipNote } : {});
    }
    if (!limits) yield* this.#checkEnds(ends, topicIds);
    yield* this.#readAll();
    const isBounded = this.settings.scan.stop !== undefined && !limits;
    this.ended = this.request.snapshot || (isBounded && this.#states.values().every((state) => state === "ended"));
  }

  awaitInput({ signal }: InputWait): Promise<void> {
    const open = [...this.#positions].filter(
      ([split, { offset, stop }]) => this.#discovery.isListed(split) && offset < (stop ?? Infinity),
    );
    return this.#longPoll.wait(new Map(open.map(([split, { offset }]) => [split, offset])), signal);
  }

  committed(): void {
    const present = [...this.#positions].filter(([split]) => this.#discovery.isListed(split));
    this.#mirror?.follow(new Map(present.map(([split, { offset }]) => [split, offset])));
  }

  async close(): Promise<void> {
    this.#queue.clear();
    this.#longPoll.close();
    await this.#mirror?.settle();
    this.#cluster.close();
  }

  /** Of the partitions that have none. All the records of one that appears after the first poll are new. */
  async #firstPositions(
    partitions: readonly TopicPartition[],
    topicIds: TopicIds,
    recreated: ReadonlyMap<string, boolean>,
  ): Promise<Map<string, OffsetPosition>> {
    const { scan } = this.settings;
    const fresh = partitions.filter((one) => recreated.has(one.topic) || !this.#positions.has(splitOf(one)));
    if (fresh.length === 0) return new Map();
    const isLate = (this.#positions.size > 0 || this.#hasPolled) && isMoving(scan.start);
    const starts = await startOffsets(
      this.#cluster,
      isLate ? { ...scan, start: { kind: "earliest-offset" } } : scan,
      fresh,
      this.request.snapshot,
    );
    const stops = scan.stop && (await offsetsAt(this.#cluster, scan, fresh, scan.stop));
    return new Map(
      fresh.map((partition) => {
        const [split, topicId] = [splitOf(partition), topicIds.get(partition.topic)];
        const first = starts.get(split) ?? 0;
        const position = { offset: first, first, stop: stops ? (stops.get(split) ?? first) : null };
        const hasPredecessor = recreated.get(partition.topic);
        return [split, { ...position, ...(topicId && { topicId }), ...(hasPredecessor && { hasPredecessor }) }];
      }),
    );
  }

  *#forgetAbsent(
    partitions: readonly TopicPartition[],
    recreated: ReadonlyMap<string, boolean>,
  ): Generator<SourcePiece> {
    const present = new Set(partitions.map(splitOf));
    for (const [split, { topicId }] of [...this.#positions]) {
      // If a topic is only out of sight for a while, its id lets reading go on where it was.
      const mayReturn = topicId && !this.request.snapshot && !recreated.has(partitionOf(split).topic);
      if (present.has(split) || mayReturn) continue;
      this.#positions.delete(split);
      yield this.#piece(split, null, {});
    }
  }

  /** A position that lies within its partition is taken to be in the present topic, if it does not say. */
  async *#checkEnds(ends: Offsets, topicIds: TopicIds): AsyncGenerator<SourcePiece> {
    for (const [split, end] of ends) {
      const { offset, first } = this.#positionOf(split);
      const gap = offset > end && offset > first && (await this.#findGap(split));
      if (gap) yield this.#skip(split, gap);
      const [position, topicId] = [this.#positionOf(split), topicIds.get(partitionOf(split).topic)];
      if (topicId && !position.topicId) yield this.#piece(split, { ...position, topicId }, {});
    }
  }

  async *#readAll(): AsyncGenerator<SourcePiece> {
    const queue = this.#queue;
    /** From the position, or from past what has arrived but is yet to be read. */
    const nextOffsetOf = (split: string): number => queue.lastOf(split)?.nextOffset ?? this.#positionOf(split).offset;
    const fetchNext = (): Promise<Fetched[]> => {
      const wanted = [...this.#ends].flatMap(([split, end]) => {
        const [fetchOffset, { topicId }] = [nextOffsetOf(split), this.#positionOf(split)];
        return fetchOffset < end ? { ...partitionOf(split), fetchOffset, topicId } : [];
      });
      const round = fetchRound(this.#cluster, this.settings.scan, wanted);
      // It is awaited later, unless the caller walks away.
      round.catch(() => {});
      return round;
    };
    const followsOn = ({ arrival, ...partition }: Fetched): boolean => {
      const split = splitOf(partition);
      const leaderEpoch = queue.lastOf(split)?.lastEpoch ?? this.#positionOf(split).leaderEpoch ?? -1;
      return arrival !== undefined && (leaderEpoch < 0 || arrival.firstEpoch === leaderEpoch);
    };
    const needsHelp = this.#recordsTotal * USUAL_RECORD_BYTES >= LIMITS.readAheadBytes;
    queue.clear();
    for (let ahead = fetchNext(); this.#states.values().some((state) => state === "unread"); ) {
      // What has arrived is read before a failure is reported, or a gap is looked for.
      const isUsual = await ahead.then(
        (round) => round.length > 0 && round.every(followsOn),
        () => false,
      );
      while (!isUsual && !queue.isEmpty) yield* this.#readFirst();
      for (const fetched of await ahead) {
        const [split, { arrival }] = [splitOf(fetched), fetched];
        const gap = followsOn(fetched) ? undefined : await this.#findGap(split);
        if (gap) {
          yield this.#skip(split, gap);
          continue;
        }
        if (!arrival) throw new Error(`The leader of ${partitionName(fetched)} is still catching up.`);
        const [fromOffset, toOffset] = [nextOffsetOf(split), Math.min(arrival.nextOffset, this.#endOf(split))];
        queue.add({ split, arrival, fromOffset, toOffset, context: this.#contextOf(split) }, needsHelp);
      }
      // The brokers work on the next round while we decode this one.
      ahead = fetchNext();
      while (queue.isFull) yield* this.#readFirst();
    }
  }

  async *#readFirst(): AsyncGenerator<SourcePiece> {
    const { split, arrival, toOffset, context, pieces } = await this.#queue.take();
    for (const piece of context === this.#contextOf(split) ? pieces : []) yield this.#pass(split, piece);
    const range = scanRangeOf(this.settings.scan, this.request.kernel, this.#positionOf(split).offset, toOffset);
    try {
      const batches = range.fromOffset < toOffset ? arrival.batches : [];
      for (const records of scanRecords(batches, range)) {
        for await (const piece of this.#rows.piecesOf(split, records, () => this.#contextOf(split)))
          yield this.#pass(split, piece);
      }
    } catch (error) {
      throw explained(error, partitionOf(split));
    }
    // What is left are markers, aborted records, and offsets that compaction has emptied.
    if (this.#positionOf(split).offset < toOffset) {
      yield this.#advance(split, toOffset, toOffset === arrival.nextOffset ? arrival.lastEpoch : -1, {});
    }
  }

  #pass(split: string, { nextOffset, leaderEpoch, context, ...progress }: RecordPiece): SourcePiece {
    if (context !== "") this.#positions.set(split, { ...this.#positionOf(split), context });
    return this.#advance(split, nextOffset, leaderEpoch, progress);
  }

  #contextOf(split: string): string {
    return this.#positionOf(split).context ?? "";
  }

  #findGap(split: string): Promise<Gap | undefined> {
    return findGap(this.#cluster, partitionOf(split), this.#positionOf(split));
  }

  #skip(split: string, { note, nextOffset, skippedRows }: Gap): SourcePiece {
    this.#useSkip(note);
    const skipped = [{ kind: "SKIPPED", place: partitionName(partitionOf(split)), cause: note, text: null } as const];
    return this.#advance(split, nextOffset, -1, { skipNote: note, skippedRows, skipped });
  }

  /** `scan.skip-failed` passes over one loss. */
  #useSkip(note: string): void {
    if (!this.#skipsFailed) throw skippableError(note);
    this.#skipsFailed = false;
  }

  #advance(split: string, offset: number, leaderEpoch: number, progress: Progress): SourcePiece {
    const position = this.#positionOf(split);
    this.#recordsDone = Math.min(this.#recordsTotal, this.#recordsDone + Math.max(0, offset - position.offset));
    return this.#piece(split, { ...position, offset, leaderEpoch }, progress);
  }

  #piece(split: string, position: OffsetPosition | null, progress: Progress): SourcePiece {
    if (position) {
      this.#positions.set(split, position);
      this.#noteState(split, position);
    }
    const [bytesDone, bytesTotal] = [this.#recordsDone * USUAL_RECORD_BYTES, this.#recordsTotal * USUAL_RECORD_BYTES];
    return {
      split,
      position,
      batch: null,
      skippedRows: 0,
      bytesDone,
      bytesTotal,
      ...progress,
    };
  }

  #noteState(split: string, { offset, stop }: OffsetPosition): void {
    this.#states.set(split, offset < this.#endOf(split) ? "unread" : offset >= (stop ?? Infinity) ? "ended" : "read");
  }

  #positionOf(split: string): OffsetPosition {
    return this.#positions.get(split) as OffsetPosition;
  }

  #endOf(split: string): number {
    return this.#ends.get(split) ?? 0;
  }
}
