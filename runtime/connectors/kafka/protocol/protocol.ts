/** The requests that we send, each in one version that every broker since Kafka 2.3 takes, and their error codes. */
import { UserError } from "../../../../core/errors.ts";

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

/** By topic. */
export type TopicIds = ReadonlyMap<string, string | undefined>;

export type ByTopic<Entry> = readonly {
  readonly topic: string;
  readonly partitions: readonly (Entry & { readonly partition: number })[];
}[];

interface Coded {
  readonly errorCode: number;
}

export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

/** As kafkajs decodes them, with 64-bit integers as text. */
export interface Responses {
  ApiVersions: Coded & { apiVersions: { apiKey: number; minVersion: number; maxVersion: number }[] };
  Metadata: {
    brokers: (BrokerAddress & { nodeId: number })[];
    topicMetadata: {
      topicErrorCode: number;
      topic: string;
      /** A topic that is deleted and created again has another. Brokers before Kafka 2.8 have none. */
      topicId?: string;
      isInternal: boolean;
      partitionMetadata: { partitionId: number; leader: number }[];
    }[];
  };
  GroupCoordinator: Coded & { coordinator: BrokerAddress };
  ListOffsets: { responses: ByTopic<Coded & { offset: string }> };
  OffsetFetch: Coded & { responses: ByTopic<Coded & { offset: string }> };
  OffsetCommit: { responses: ByTopic<Coded> };
  CreateTopics: { topicErrors: (Coded & { errorMessage: string | null })[] };
  DeleteTopics: { topicErrors: Coded[] };
  DescribeConfigs: { resources: { configEntries: { configValue: string | null }[] }[] };
  InitProducerId: Coded & { producerId: string; producerEpoch: number };
  AddPartitionsToTxn: { errors: { topic: string; partitionErrors: Coded[] }[] };
  AddOffsetsToTxn: Coded;
  TxnOffsetCommit: { topics: ByTopic<Coded> };
  EndTxn: Coded;
  Produce: { topics: { topicName: string; partitions: (Coded & { partition: number; baseOffset: string })[] }[] };
  Fetch: unknown;
}

export const VERSIONS: Readonly<Record<keyof Responses, number>> = {
  ApiVersions: 2,
  Metadata: 6,
  GroupCoordinator: 2,
  ListOffsets: 3,
  OffsetFetch: 4,
  OffsetCommit: 5,
  CreateTopics: 3,
  DeleteTopics: 1,
  DescribeConfigs: 2,
  InitProducerId: 1,
  AddPartitionsToTxn: 1,
  AddOffsetsToTxn: 1,
  TxnOffsetCommit: 1,
  EndTxn: 1,
  Produce: 7,
  Fetch: 11,
};

export const Code = {
  OffsetOutOfRange: 1,
  UnknownTopic: 3,
  MessageTooLarge: 10,
  RecordListTooLarge: 18,
  TopicExists: 36,
  NotAttempted: 55,
} as const;

/** What passes by itself, as leaders and coordinators move or load. */
const PASSING: Readonly<Record<number, string>> = {
  3: "the broker does not know it",
  5: "it has no leader",
  6: "its leader has changed",
  7: "the request timed out",
  9: "a replica is not available",
  13: "the broker lost a connection",
  14: "the coordinator is loading",
  15: "the coordinator is not available",
  16: "the coordinator has moved",
  19: "too few replicas are in sync",
  20: "too few replicas are in sync",
  41: "the controller has moved",
  51: "the last transaction is still being completed",
  56: "the broker cannot reach its disk",
  74: "its leader has changed",
  75: "its leader has changed",
  78: "its new leader is catching up",
};

const MISTAKES: Readonly<Record<number, string>> = {
  10: "a record is larger than the topic allows by its max.message.bytes",
  17: "that is not a valid name for a topic",
  18: "a record is larger than the topic allows",
  24: "that is not a valid name for a group",
  29: "access to the topic is denied",
  30: "access to the consumer group is denied",
  31: "access to the cluster is denied",
  32: "a record's timestamp is outside the range that the topic allows",
  37: "the number of partitions is not valid",
  38: "the cluster's replication factor is not valid",
  40: "the topic's settings are not valid",
  44: "the cluster's policy forbids it",
  50: "'properties.transaction.timeout.ms' is above the broker's transaction.max.timeout.ms",
  53: "access to the transactional id is denied",
  73: "the cluster does not allow topics to be deleted",
  76: "the topic does not allow that compression",
  87: "the broker refused a record, as it does one without a key in a compacted topic",
};

const FAULTS: Readonly<Record<number, string>> = {
  47: "the transaction timed out, or another writer has taken over",
  48: "the transaction timed out, or another writer has taken over",
  90: "the transaction timed out, or another writer has taken over",
};

/** The same request may well succeed in a moment. */
export class PassingError extends Error {}

/** `action` completes "Cannot …". */
export function checkCode(code: number, action: string, detail?: string | null): void {
  if (code === 0) return;
  const cause = PASSING[code] ?? MISTAKES[code] ?? FAULTS[code] ?? `Kafka answered with the error code ${code}`;
  const message = `Cannot ${action}: ${cause}.${detail ? ` ${detail}` : ""}`;
  if (code in PASSING) throw new PassingError(message);
  throw code in MISTAKES ? new UserError(message) : new Error(message);
}

/** A topic's name cannot hold a colon. */
export function splitOf({ topic, partition }: TopicPartition): string {
  return `${topic}:${partition}`;
}

export function partitionOf(split: string): TopicPartition {
  const [topic, partition] = split.split(":");
  return { topic, partition: Number(partition) };
}

export function partitionName({ topic, partition }: TopicPartition): string {
  return `partition ${partition} of the topic '${topic}'`;
}

export function byTopic<Entry extends TopicPartition>(entries: readonly Entry[]): ByTopic<Entry> {
  return Array.from(
    Map.groupBy(entries, ({ topic }) => topic),
    ([topic, partitions]) => ({ topic, partitions }),
  );
}

export function flatten<Entry>(topics: ByTopic<Entry>): (Entry & TopicPartition)[] {
  return topics.flatMap(({ topic, partitions }) => partitions.map((entry) => ({ ...entry, topic })));
}
