/** Asks a cluster for offsets, and finds those of a place. Offsets are kept by split. */

import {
  byTopic,
  checkCode,
  flatten,
  partitionName,
  partitionOf,
  splitOf,
  type TopicPartition,
} from "../protocol/protocol.ts";
import { integer, partitionList, WireReader } from "../protocol/wire.ts";
import type { Place, ScanSettings } from "../settings/scan-settings.ts";
import type { Cluster } from "./cluster.ts";

export type Offsets = ReadonlyMap<string, number>;

const OFFSET_FOR_LEADER_EPOCH = { apiKey: 23, apiVersion: 3 };
const TIMESTAMPS = { earliest: -2, "high watermark": -1, "last stable": -1 } as const;

/** The last stable offset is where the oldest open transaction begins. */
export function endOf({ readsCommitted }: ScanSettings): "last stable" | "high watermark" {
  return readsCommitted ? "last stable" : "high watermark";
}

/** For a time, the first record at or after it. A partition that has none is left out. */
export async function listOffsets(
  cluster: Cluster,
  partitions: readonly TopicPartition[],
  which: keyof typeof TIMESTAMPS | number,
): Promise<Offsets> {
  const timestamp = typeof which === "number" ? which : TIMESTAMPS[which];
  const wanted = partitions.map((partition) => ({ ...partition, timestamp }));
  const found = await cluster.retrying(() =>
    cluster.toLeaders(wanted, async (link, share) => {
      const request = { isolationLevel: Number(which === "last stable"), topics: byTopic(share) };
      const answers = flatten((await link.send("ListOffsets", request)).responses);
      for (const answer of answers) checkCode(answer.errorCode, `find the offsets of ${partitionName(answer)}`);
      return answers;
    }),
  );
  return offsetsOf(found);
}

/**
 * Where the records end that were written up to this epoch of its leaders. Undefined if the broker cannot tell.
 *
 *   request:   replica:i32 | partitions, each with current epoch:i32 | epoch:i32                  -1 stands for none
 *   response:  throttle ms:i32 | 1:i32 | topic | 1:i32 | error:i16 | partition:i32 | epoch:i32 | end:i64
 */
export async function epochEnd(
  cluster: Cluster,
  partition: TopicPartition,
  epoch: number,
): Promise<number | undefined> {
  const none = integer(-1, 4);
  const body = Buffer.concat([none, ...partitionList([partition], () => [none, integer(epoch, 4)])]);
  const decode = (payload: Buffer): { errorCode: number; end: number } => {
    const wire = new WireReader(payload);
    const [, , , , errorCode] = [wire.int(), wire.int(), wire.text(), wire.int(), wire.short(), wire.int(), wire.int()];
    return { errorCode, end: wire.long() };
  };
  const [end] = await cluster.retrying(() =>
    cluster.toLeaders([partition], async (link) => {
      const answer = await link.sendIfKnown(OFFSET_FOR_LEADER_EPOCH, { body, decode });
      checkCode(answer?.errorCode ?? 0, `find the offsets of ${partitionName(partition)}`);
      return answer && answer.end >= 0 ? [answer.end] : [];
    }),
  );
  return end;
}

export function groupOffsets(cluster: Cluster, groupId: string): Promise<Offsets> {
  return cluster.retrying(async () => {
    const link = await cluster.coordinator("group", groupId);
    const response = await link.send("OffsetFetch", { groupId, topics: [] });
    const answers = flatten(response.responses);
    for (const { errorCode } of [response, ...answers])
      checkCode(errorCode, `read the offsets of the group '${groupId}'`);
    return offsetsOf(answers);
  });
}

export function commitGroupOffsets(cluster: Cluster, groupId: string, offsets: Offsets): Promise<void> {
  const topics = byTopic(Array.from(offsets, ([split, offset]) => ({ ...partitionOf(split), offset })));
  return cluster.retrying(async () => {
    const link = await cluster.coordinator("group", groupId);
    const { responses } = await link.send("OffsetCommit", { groupId, groupGenerationId: -1, memberId: "", topics });
    for (const { errorCode } of flatten(responses)) checkCode(errorCode, `commit to the group '${groupId}'`);
  });
}

function offsetsOf(answers: readonly (TopicPartition & { offset: string })[]): Offsets {
  return new Map(answers.filter(({ offset }) => Number(offset) >= 0).map((one) => [splitOf(one), Number(one.offset)]));
}

/** A partition for which the place names no offset is left out. */
export async function offsetsAt(
  cluster: Cluster,
  scan: ScanSettings,
  partitions: readonly TopicPartition[],
  place: Place,
): Promise<Offsets> {
  switch (place.kind) {
    case "earliest-offset":
      return listOffsets(cluster, partitions, "earliest");
    case "latest-offset":
      return listOffsets(cluster, partitions, endOf(scan));
    case "group-offsets":
      return groupOffsets(cluster, place.groupId);
    case "specific-offsets":
      return place.offsets;
    case "timestamp": {
      // The ends first, or a record that came between the two requests would be passed over.
      const ends = await listOffsets(cluster, partitions, endOf(scan));
      return new Map([...ends, ...(await listOffsets(cluster, partitions, place.timeMs))]);
    }
  }
}
