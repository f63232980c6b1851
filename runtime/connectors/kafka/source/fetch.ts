/** One round of fetches, one from each leader, that leaves the record batches as they came. */
import { loadCodecs } from "../../../../core/formats/format/codecs.ts";
import type { Cluster } from "../client/cluster.ts";
import type { Link } from "../protocol/link.ts";
import { listTopics } from "../protocol/listing.ts";
import {
  byTopic,
  Code,
  checkCode,
  PassingError,
  partitionName,
  splitOf,
  type TopicPartition,
} from "../protocol/protocol.ts";
import {
  type AbortedTransaction,
  type Arrival,
  explained,
  isCompressed,
  wantedBatches,
} from "../protocol/record-scan.ts";
import { WireReader } from "../protocol/wire.ts";
import type { ScanSettings } from "../settings/scan-settings.ts";
import { isOtherTopic } from "./position.ts";

interface Answer extends TopicPartition {
  readonly errorCode: number;
  readonly aborted: readonly AbortedTransaction[];
  /** The last batch may be cut short. */
  readonly bytes: Buffer;
}

export interface Fetched extends TopicPartition {
  /** Undefined if the offset is out of range. */
  readonly arrival: Arrival | undefined;
}

type Wanted = TopicPartition & { readonly fetchOffset: number; readonly topicId?: string };

/**
 * Has an entry for each partition that has something to say, and at least one. Every wanted offset must lie before its
 * partition's end. A broker may send nothing all the same, while it throttles us or waits for tiered storage, and is
 * then asked again. Even compaction keeps a partition's last batch, so nothing never means that no record is left.
 */
export async function fetchRound(cluster: Cluster, scan: ScanSettings, wanted: readonly Wanted[]): Promise<Fetched[]> {
  if (wanted.length === 0) return [];
  return cluster.retrying(async () => {
    const round = await cluster.toLeaders(wanted, (link, share) => fetchFrom(link, scan, share));
    if (round.some(({ arrival }) => arrival?.batches.some(isCompressed))) await loadCodecs();
    if (round.length > 0) return round;
    const [first] = wanted;
    throw new PassingError(
      `Cannot read ${partitionName(first)}: the broker keeps sending nothing from the offset ${first.fetchOffset} on.`,
    );
  });
}

async function fetchFrom(link: Link, scan: ScanSettings, share: readonly Wanted[]): Promise<Fetched[]> {
  const request = {
    topics: byTopic(share.map((entry) => ({ ...entry, maxBytes: scan.partitionFetchBytes }))),
    maxWaitTime: 0,
    minBytes: 0,
    maxBytes: scan.fetchBytes,
    isolationLevel: Number(scan.readsCommitted),
  };
  const { errorCode, partitions } = await link.send("Fetch", request, { decode });
  checkCode(errorCode, "fetch records");
  await checkTopicIds(link, share);
  const offsets = new Map(share.map((entry) => [splitOf(entry), entry.fetchOffset]));
  return partitions.flatMap(({ errorCode, aborted, bytes, ...partition }): Fetched[] => {
    if (errorCode === Code.OffsetOutOfRange) return [{ ...partition, arrival: undefined }];
    checkCode(errorCode, `read ${partitionName(partition)}`);
    try {
      const arrival = wantedBatches(bytes, aborted);
      const isNews = arrival && arrival.nextOffset > (offsets.get(splitOf(partition)) ?? Infinity);
      return isNews ? [{ ...partition, arrival }] : [];
    } catch (error) {
      throw explained(error, partition);
    }
  });
}

/** A fetch names its topics, so only the ids that they have afterwards show whose records came. */
async function checkTopicIds(link: Link, share: readonly Wanted[]): Promise<void> {
  const ids = new Map(share.flatMap(({ topic, topicId }) => (topicId ? [[topic, topicId]] : [])));
  if (ids.size === 0) return;
  for (const { topic, topicId, topicErrorCode } of (await listTopics(link, [...ids.keys()])).topicMetadata) {
    checkCode(topicErrorCode, `read the topic '${topic}'`);
    // The next poll finds what that means for the table.
    if (isOtherTopic(ids.get(topic), topicId)) {
      throw new Error(`The topic '${topic}' was deleted and created again while it was being read.`);
    }
  }
}

/** Resolves once the leader has a record for any of them, or has waited in vain. */
export async function holdFetch(
  link: Link,
  scan: ScanSettings,
  share: readonly Wanted[],
  waitMs: number,
): Promise<void> {
  // With the least limit, it sends only one batch.
  const topics = byTopic(share.map((entry) => ({ ...entry, maxBytes: 1 })));
  const request = {
    topics,
    maxWaitTime: waitMs,
    minBytes: 1,
    maxBytes: 1,
    isolationLevel: Number(scan.readsCommitted),
  };
  const response = await link.send("Fetch", request, { decode });
  for (const { errorCode } of [response, ...response.partitions]) checkCode(errorCode, "wait for records");
}

/**
 *   response:   throttle ms:i32 | error:i16 | session:i32 | count:i32 | topic...
 *   topic:      name length:i16 | name | count:i32 | partition...
 *   partition:  number:i32 | error:i16 | high watermark:i64 | last stable offset:i64 | log start:i64 |
 *               count:i32 | (producer id:i64 | first offset:i64)... | preferred replica:i32 | length:i32 | batch...
 */
function decode(payload: Buffer): { clientSideThrottleTime: number; errorCode: number; partitions: Answer[] } {
  const wire = new WireReader(payload);
  const [clientSideThrottleTime, errorCode] = [wire.int(), wire.short(), wire.int()];
  const topics = wire.list(() => {
    const topic = wire.text();
    return wire.list(() => {
      const [partition, errorCode] = [wire.int(), wire.short(), wire.long(), wire.long(), wire.long()];
      const aborted = wire.list(() => ({ producerId: wire.long(), firstOffset: wire.long() }));
      wire.int();
      return { topic, partition, errorCode, aborted, bytes: wire.bytes(wire.int()) };
    });
  });
  return { clientSideThrottleTime, errorCode, partitions: topics.flat() };
}
