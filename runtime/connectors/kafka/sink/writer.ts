/** Writes rows to their partitions, with one round of batches on its way while the next is gathered. */
import type { Batch } from "../../../../core/batch/batch.ts";
import { UserError } from "../../../../core/errors.ts";
import { loadCodecs } from "../../../../core/formats/format/codecs.ts";
import { singleChanges } from "../../../../core/formats/format/encoder.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { SinkCommit, SinkRequest, SinkState, SinkWriter } from "../../connector/sink.ts";
import type { Cluster } from "../client/cluster.ts";
import { listOffsets } from "../client/offsets.ts";
import { provideTopics } from "../client/topics.ts";
import { BatchBuilder, type Bodies, halvesOf, type Producer } from "../protocol/batch-builder.ts";
import { murmur2 } from "../protocol/hashes.ts";
import { partitionOf, splitOf, type TopicPartition } from "../protocol/protocol.ts";
import { type PartSchemas, type RecordParts, recordEncoder } from "../records/row-records.ts";
import { isTopicName, type KafkaSettings } from "../settings/settings.ts";
import { countLiveKeys, type Ends, rangesAfter } from "./later-records.ts";
import { type Outgoing, produce } from "./produce.ts";
import { sequenceAfter, type Transactions } from "./transactions.ts";

/** Well under the 1 MB that a broker takes by default. */
const BATCH_BYTES = 512 << 10;
const ROUND_BYTES = 16 << 20;
/** How long a count of partitions is trusted. */
const METADATA_AGE_MS = 60_000;
/** How long a closing writer waits for its transaction to be aborted. */
const ABORT_MS = 2000;

interface Destination {
  readonly topic: string;
  /** By partition. */
  readonly builders: (BatchBuilder | undefined)[];
  /** For records that no key places. */
  turn: number;
}

interface Sent extends Outgoing {
  readonly producer: Producer | undefined;
  /** Before compression. */
  readonly recordBytes: number;
}

export class TopicWriter implements SinkWriter {
  readonly publishedVersion: number | undefined;
  isAhead = false;
  /** Only a materialized table's writer of upserts has one. It shows a restored writer what came after its backup. */
  #state: Ends | null;
  readonly #encode: (batch: Batch) => RecordParts;
  /** It falls when a topic refuses a batch as too large. */
  #batchBytes = BATCH_BYTES;
  readonly #destinations = new Map<string, Destination>();
  /** Where the records of this commit end, by split. */
  readonly #ends = new Map<string, number>();
  #listedAtMs = -Infinity;
  #gatheredBytes = 0;
  #sending: Promise<void> = Promise.resolve();

  constructor(
    private readonly cluster: Cluster,
    private readonly transactions: Transactions | undefined,
    private readonly settings: KafkaSettings,
    schemas: PartSchemas,
    private readonly request: SinkRequest,
    private readonly context: ConnectorContext,
  ) {
    this.publishedVersion = transactions?.publishedVersion;
    const keepsEnds = request.table.isMaterialized && settings.layout.deletesBy === "tombstone";
    this.#state = keepsEnds ? { ...(request.state as Ends | null) } : null;
    this.#encode = recordEncoder(settings.layout, schemas, request, context);
  }

  async compareWithBackup(): Promise<void> {
    if (this.#state && this.request.restored) this.isAhead = (await this.#rangesSinceBackup()).length > 0;
  }

  async countKeys(): Promise<number> {
    return countLiveKeys(this.cluster, this.settings, await this.#rangesSinceBackup());
  }

  #rangesSinceBackup() {
    return rangesAfter(this.cluster, this.settings, this.request.restored?.state as Ends | null);
  }

  async write(changes: Batch): Promise<void> {
    for (const batch of singleChanges(this.request.kernel, changes)) {
      const parts = this.#encode(batch);
      const nowMs = this.context.clock.nowMs();
      for (let row = 0; row < batch.length; ) {
        const topic = this.#topicOf(parts.topicAt?.(row) ?? null);
        const destination = this.#destinations.get(topic) ?? (await this.#addDestination(topic));
        const end = parts.topicAt ? row + 1 : batch.length;
        row = this.#gather(destination, parts, row, end, nowMs);
        if (row < end) await this.#sendRound();
      }
    }
  }

  async prepare({ version }: SinkCommit): Promise<SinkState> {
    await this.#sendRound();
    await this.#sending;
    await this.transactions?.commit(version);
    if (this.transactions) await this.#awaitMarkers();
    // A transaction's marker follows its records.
    const markers = Number(this.transactions !== undefined);
    this.#state &&= {
      ...this.#state,
      ...Object.fromEntries(this.#ends.entries().map(([split, end]) => [split, end + markers])),
    };
    this.#ends.clear();
    if (this.context.clock.nowMs() - this.#listedAtMs > METADATA_AGE_MS) this.#destinations.clear();
    return this.#state;
  }

  async complete(): Promise<void> {}

  async close(): Promise<void> {
    const timer = setTimeout(() => this.cluster.close(), ABORT_MS);
    await Promise.allSettled([this.#sending]);
    // If this fails, the next writer aborts the transaction, or the broker does when it times out.
    await Promise.allSettled([this.transactions?.abort()]);
    clearTimeout(timer);
    this.cluster.close();
  }

  /** Returns the first row that it had no room for. */
  #gather(destination: Destination, parts: RecordParts, start: number, end: number, nowMs: number): number {
    const { keys, values, routes, timesMs } = parts;
    for (let row = start; row < end; row++) {
      const partition = this.#partitionFor(destination, routes, row);
      destination.builders[partition] ??= new BatchBuilder();
      const builder = destination.builders[partition];
      const headers = parts.headersAt(row);
      const bytes = keys.lengths[row] + values.lengths[row] + headers.length;
      if (this.#gatheredBytes > ROUND_BYTES || (builder.count > 0 && builder.bytes + bytes > this.#batchBytes))
        return row;
      const timeMs = timesMs === undefined || Number.isNaN(timesMs[row]) ? nowMs : timesMs[row];
      if (timeMs < 0) throw new UserError("The timestamp of a Kafka record cannot be before 1970.");
      builder.add(keys, values, row, timeMs, headers);
      this.#gatheredBytes += bytes;
      if (this.settings.write.partitioner === "round-robin") destination.turn++;
    }
    return end;
  }

  #partitionFor(destination: Destination, { bytes, starts, lengths }: Bodies, row: number): number {
    const count = destination.builders.length;
    const { partitioner } = this.settings.write;
    if (partitioner === "fixed") return 0;
    if (partitioner === "round-robin" || lengths[row] < 0) return destination.turn % count;
    return (murmur2(bytes, starts[row], starts[row] + lengths[row]) & 0x7fffffff) % count;
  }

  async #sendRound(): Promise<void> {
    const { transactions, settings } = this;
    if (settings.write.codec !== "none") await loadCodecs();
    const round = [...this.#destinations.values()].flatMap((destination) => {
      const full = destination.builders.flatMap((builder, partition) => {
        if (!builder?.count) return [];
        const place = { topic: destination.topic, partition };
        return [this.#outgoing(place, builder, transactions?.claim(place, builder.count))];
      });
      destination.builders.fill(undefined);
      if (full.length > 0 && settings.write.partitioner === "default") destination.turn++;
      return full;
    });
    this.#gatheredBytes = 0;
    await this.#sending;
    if (round.length === 0) return;
    await transactions?.join(round);
    this.#sending = this.#send(round);
    // The next round or the commit hears of a failure.
    this.#sending.catch(() => {});
  }

  /** A principal that may write to a topic need not be allowed to read its limit, so a refusal is how we learn it. */
  async #send(round: readonly Sent[]): Promise<void> {
    const starts = await produce(this.cluster, round, {
      transactionalId: this.transactions?.identity.transactionalId,
      timeoutMs: this.settings.client.requestTimeoutMs,
    });
    const [firstHalves, secondHalves]: Sent[][] = [[], []];
    for (const sent of round) {
      const start = starts.get(splitOf(sent));
      if (start !== undefined) {
        this.#ends.set(splitOf(sent), start + sent.count);
        continue;
      }
      this.#batchBytes = Math.min(this.#batchBytes, sent.recordBytes / 2);
      const [{ producer }, [first, second]] = [sent, halvesOf(sent.batch)];
      const later = producer && { ...producer, sequence: sequenceAfter(producer.sequence, first.count) };
      firstHalves.push(this.#outgoing(sent, first, producer));
      secondHalves.push(this.#outgoing(sent, second, later));
    }
    for (const halves of [firstHalves, secondHalves]) if (halves.length > 0) await this.#send(halves);
  }

  #outgoing({ topic, partition }: TopicPartition, builder: BatchBuilder, producer: Producer | undefined): Sent {
    const batch = builder.finish(this.request.kernel, this.settings.write.codec, producer);
    return { topic, partition, batch, count: builder.count, producer, recordBytes: builder.bytes };
  }

  /** A commit is answered before its markers are in the partitions, and until then no reader sees its records. */
  async #awaitMarkers(): Promise<void> {
    const partitions = [...this.#ends.keys()].map(partitionOf);
    const deadlineMs = performance.now() + this.settings.client.requestTimeoutMs;
    for (let delayMs = 1; performance.now() < deadlineMs; await Bun.sleep(delayMs++)) {
      const ends = await listOffsets(this.cluster, partitions, "high watermark");
      if (this.#ends.entries().every(([split, end]) => (ends.get(split) ?? 0) > end)) return;
    }
  }

  #topicOf(written: Value): string {
    const { topics, topicPattern } = this.settings;
    if (written === null && topics.length === 1) return topics[0];
    if (typeof written !== "string")
      throw new UserError("The table has several topics, so a row's 'topic' cannot be NULL.");
    const isAllowed =
      topics.includes(written) ||
      this.#destinations.has(written) ||
      (isTopicName(written) && topicPattern?.matches(written));
    if (!isAllowed) throw new UserError(`A row names the topic '${written}', which is not one of the table's.`);
    return written;
  }

  async #addDestination(topic: string): Promise<Destination> {
    const count = (await provideTopics(this.cluster, this.settings, [topic])).get(topic) ?? 1;
    if (this.#destinations.size === 0) this.#listedAtMs = this.context.clock.nowMs();
    const destination = { topic, builders: new Array(count).fill(undefined), turn: Math.floor(Math.random() * count) };
    this.#destinations.set(topic, destination);
    return destination;
  }
}
