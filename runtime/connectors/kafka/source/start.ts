/** Where reading starts in partitions that have no position yet. */
import { UserError } from "../../../../core/errors.ts";
import type { Cluster } from "../client/cluster.ts";
import { endOf, listOffsets, type Offsets, offsetsAt } from "../client/offsets.ts";
import { partitionName, splitOf, type TopicPartition } from "../protocol/protocol.ts";
import type { ScanSettings } from "../settings/scan-settings.ts";
import { isOtherTopic } from "./position.ts";

/**
 * A pinned offset that retention has passed gives way to the oldest record. So does one that the user wrote, for a
 * snapshot or under `auto.offset.reset`. Otherwise that stays, and the reader fails at it, naming what is lost.
 */
export async function startOffsets(
  cluster: Cluster,
  scan: ScanSettings,
  partitions: readonly TopicPartition[],
  isSnapshot = true,
): Promise<Offsets> {
  const { start, offsetReset } = scan;
  const named = await offsetsAt(cluster, scan, partitions, start);
  if (start.kind !== "group-offsets" && start.kind !== "specific-offsets") return named;
  const earliest = await listOffsets(cluster, partitions, "earliest");
  const highest = await listOffsets(cluster, partitions, "high watermark");
  const latest = offsetReset === "latest" ? await listOffsets(cluster, partitions, endOf(scan)) : undefined;
  const topicIds = cluster.topicIds();

  const startOf = (partition: TopicPartition): number => {
    const split = splitOf(partition);
    const [offset, least, most] = [named.get(split), earliest.get(split) ?? 0, highest.get(split) ?? 0];
    if (start.kind === "specific-offsets") {
      if (offset === undefined) return least;
      // All the records of a topic that took the place of the pinned one are new.
      const pinnedId = start.topicIds?.get(split);
      const isStale = pinnedId
        ? isOtherTopic(pinnedId, topicIds.get(partition.topic))
        : start.topicIds && offset > most;
      const givesWay = start.topicIds || isSnapshot || offsetReset === "earliest";
      return isStale || (givesWay && offset < least) ? least : offset;
    }
    if (offset !== undefined && offset >= least && offset <= most) return offset;
    if (offsetReset !== "none") return latest?.get(split) ?? least;
    const problem =
      offset === undefined
        ? `has no committed offset for ${partitionName(partition)}`
        : `is at the offset ${offset} of ${partitionName(partition)}, which runs from ${least} to ${most}`;
    throw new UserError(
      `The group '${start.groupId}' ${problem}. ` +
        "Set 'properties.auto.offset.reset' to 'earliest' or 'latest', or choose another 'scan.startup.mode'.",
    );
  };
  return new Map(partitions.map((partition) => [splitOf(partition), startOf(partition)]));
}
