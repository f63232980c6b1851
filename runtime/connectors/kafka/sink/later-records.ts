/** What an upsert topic has been sent since a backup, which a restored writer has no record of. */

import type { Cluster } from "../client/cluster.ts";
import { listOffsets } from "../client/offsets.ts";
import { findPartitions } from "../client/topics.ts";
import { splitOf, type TopicPartition } from "../protocol/protocol.ts";
import { explained, scanRecords } from "../protocol/record-scan.ts";
import type { KafkaSettings } from "../settings/settings.ts";
import { fetchRound } from "../source/fetch.ts";

/** Where a writer's records end, by split. */
export type Ends = Readonly<Record<string, number>>;

interface Range {
  readonly partition: TopicPartition;
  readonly fromOffset: number;
  readonly toOffset: number;
}

/** Only the partitions that go on past those ends. */
export async function rangesAfter(cluster: Cluster, settings: KafkaSettings, ends: Ends | null): Promise<Range[]> {
  const { partitions } = await findPartitions(cluster, settings);
  const [firsts, lasts] = await Promise.all([
    listOffsets(cluster, partitions, "earliest"),
    listOffsets(cluster, partitions, "last stable"),
  ]);
  return partitions.flatMap((partition) => {
    const split = splitOf(partition);
    const [fromOffset, toOffset] = [Math.max(ends?.[split] ?? 0, firsts.get(split) ?? 0), lasts.get(split) ?? 0];
    return fromOffset < toOffset ? [{ partition, fromOffset, toOffset }] : [];
  });
}

/** Of the keys whose last record in the ranges is no tombstone. A key that has moved to another partition counts once. */
export async function countLiveKeys(cluster: Cluster, { scan }: KafkaSettings, ranges: Range[]): Promise<number> {
  const live = new Set<bigint>();
  for (const { partition, fromOffset: first, toOffset } of ranges) {
    const own = new Set<bigint>();
    for (let fromOffset = first; fromOffset < toOffset; ) {
      const wanted = [{ ...partition, fetchOffset: fromOffset }];
      const [{ arrival }] = await fetchRound(cluster, { ...scan, readsCommitted: true }, wanted);
      try {
        for (const { keys, values } of scanRecords(arrival?.batches ?? [], { fromOffset, toOffset })) {
          for (const [record, start] of keys.starts.entries()) {
            const key = Bun.hash.xxHash64(keys.bytes.subarray(start, start + Math.max(0, keys.lengths[record])));
            if (values.lengths[record] < 0) own.delete(key);
            else own.add(key);
          }
        }
      } catch (error) {
        throw explained(error, partition);
      }
      fromOffset = arrival?.nextOffset ?? Infinity;
    }
    for (const key of own) live.add(key);
  }
  return live.size;
}
