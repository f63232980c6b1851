/**
 * How far a partition has been read, and whether it still holds what comes next. An offset alone cannot tell: the topic
 * may be another of the same name, and a new leader may have written other records at the same offsets.
 */
import type { Position } from "../../connector/source.ts";
import type { Cluster } from "../client/cluster.ts";
import { epochEnd, listOffsets } from "../client/offsets.ts";
import { partitionName, partitionOf, splitOf, type TopicIds, type TopicPartition } from "../protocol/protocol.ts";

export type OffsetPosition = {
  /** Of the next record. */
  readonly offset: number;
  /** Where reading began. */
  readonly first: number;
  /** Where a bounded table ends. */
  readonly stop: number | null;
  /** Missing until a broker has told it. */
  readonly topicId?: string;
  /** Of the leader that wrote the record before `offset`. Missing or negative if that is not known. */
  readonly leaderEpoch?: number;
  /** What the decoder of values has learnt from the records so far. */
  readonly context?: string;
  /** Set if records of an earlier topic of this name were read as well. */
  readonly hasPredecessor?: boolean;
};

/** Why reading cannot go on from a position, and where it would if the user passed over that. */
export interface Gap {
  readonly note: string;
  readonly nextOffset: number;
  readonly skippedRows: number;
}

/** Brokers before Kafka 2.8 have no ids, and then a name is all there is to go by. */
export function isOtherTopic(knownId: string | undefined, presentId: string | undefined): boolean {
  return knownId !== undefined && presentId !== undefined && knownId !== presentId;
}

/** The topics that are not the ones that the positions are in, each with whether any of the old one had been read. */
export function recreatedTopics(positions: ReadonlyMap<string, OffsetPosition>, ids: TopicIds): Map<string, boolean> {
  const recreated = new Map<string, boolean>();
  for (const [split, { topicId, offset, first, hasPredecessor = false }] of positions) {
    const { topic } = partitionOf(split);
    if (!isOtherTopic(topicId, ids.get(topic))) continue;
    recreated.set(topic, recreated.get(topic) || hasPredecessor || offset > first);
  }
  return recreated;
}

/** Undefined if nothing that was read is affected. */
export function recreatedNote(recreated: ReadonlyMap<string, boolean>): string | undefined {
  const notes = [...recreated]
    .filter(([, wasRead]) => wasRead)
    .map(
      ([topic]) => `The topic '${topic}' has another id than when it was read, so it was deleted and created again.`,
    );
  return notes.length > 0 ? notes.join(" ") : undefined;
}

export async function findGap(
  cluster: Cluster,
  partition: TopicPartition,
  { offset, leaderEpoch = -1, topicId }: OffsetPosition,
): Promise<Gap | undefined> {
  const [split, name] = [splitOf(partition), partitionName(partition)];
  const start = (await listOffsets(cluster, [partition], "earliest")).get(split) ?? 0;
  const end = (await listOffsets(cluster, [partition], "high watermark")).get(split) ?? 0;
  if (offset > end && topicId === undefined) {
    const note = `Reading had reached the offset ${offset} of ${name}, which now ends at ${end}. Was it deleted and created again?`;
    return { note, nextOffset: start, skippedRows: 0 };
  }
  const sharedEnd = (leaderEpoch < 0 ? undefined : await epochEnd(cluster, partition, leaderEpoch)) ?? end;
  if (offset > sharedEnd) {
    const note = `The offsets ${sharedEnd} to ${offset - 1} of ${name} were truncated after they had been read, as when a broker loses records.`;
    return { note, nextOffset: sharedEnd, skippedRows: 0 };
  }
  if (offset >= start) return undefined;
  const note = `The offsets ${offset} to ${start - 1} of ${name} were removed, as by retention, before they were read.`;
  return { note, nextOffset: start, skippedRows: start - offset };
}

/** Each begins where the earlier one ends. What was read of another topic of the same name says nothing of this one. */
export function positionsSince(
  positions: ReadonlyMap<string, Position>,
  earlier: ReadonlyMap<string, Position>,
): Map<string, Position> {
  const since = [...(positions as ReadonlyMap<string, OffsetPosition>)].map(([split, position]) => {
    const reached = earlier.get(split) as OffsetPosition | undefined;
    if (!reached || isOtherTopic(reached.topicId, position.topicId)) return [split, position] as const;
    return [split, { ...position, first: Math.max(position.first, reached.offset), hasPredecessor: false }] as const;
  });
  return new Map(since);
}
