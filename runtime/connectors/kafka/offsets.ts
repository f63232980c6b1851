/** Asks a cluster for offsets, and works out where reading starts and stops. Offsets are kept by split. */
import { UserError } from "../../../core/errors.ts";
import type { Cluster } from "./cluster.ts";
import { byTopic, checkCode, flatten, partitionName, partitionOf, splitOf, type TopicPartition } from "./protocol.ts";
import type { Place, ScanSettings } from "./scan-settings.ts";

export type Offsets = ReadonlyMap<string, number>;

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

export async function startOffsets(
  cluster: Cluster,
  scan: ScanSettings,
  partitions: readonly TopicPartition[],
): Promise<Offsets> {
  const { start, groupId, offsetReset } = scan;
  const found = await offsetsAt(cluster, scan, partitions, start);
  const missing = partitions.filter((partition) => !found.has(splitOf(partition)));
  const reset = start.kind === "group-offsets" ? offsetReset : "earliest";
  if (reset === "none" && missing.length > 0) {
    throw new UserError(
      `The group '${groupId}' has no committed offset for ${partitionName(missing[0])}. ` +
        "Set 'properties.auto.offset.reset' to 'earliest' or 'latest', or choose another 'scan.startup.mode'.",
    );
  }
  return new Map([...found, ...(await listOffsets(cluster, missing, reset === "latest" ? endOf(scan) : "earliest"))]);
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
