import type { Options } from "../../connector/connector.ts";
import type { Source } from "../../connector/source.ts";
import { RegistryClient } from "../../web/schema-registry.ts";
import { visit } from "../client/cluster.ts";
import { endOf, listOffsets } from "../client/offsets.ts";
import { findPartitions } from "../client/topics.ts";
import { partitionName, partitionOf, splitOf } from "../protocol/protocol.ts";
import { READABLE_METADATA, VALUE_PREFIX } from "../records/metadata.ts";
import { isMoving, PINNED_START, pinnedText } from "../settings/scan-settings.ts";
import { kafkaSettingsOf } from "../settings/settings.ts";
import { inferColumns } from "./inference.ts";
import { isOtherTopic, type OffsetPosition, positionsSince } from "./position.ts";
import { TopicReader, USUAL_RECORD_BYTES } from "./reader.ts";
import { startOffsets } from "./start.ts";

export const kafkaSource: Source = {
  describe(table) {
    const { layout, warnings } = kafkaSettingsOf(table);
    const envelope = Object.entries(layout.value.format.metadata ?? {});
    const metadata = Object.fromEntries([
      ...Object.entries(READABLE_METADATA).map(([key, { type }]) => [key, type]),
      ...envelope.map(([key, { type }]) => [VALUE_PREFIX + key, type]),
    ]);
    const origins =
      layout.changes === "unchecked"
        ? ["topic", ...envelope.flatMap(([key, { isOrigin }]) => (isOrigin ? VALUE_PREFIX + key : []))]
        : [];
    return { changes: layout.changes, metadata, origins, pollIntervalMs: 0, warnings };
  },

  async inspect(table, context) {
    const settings = kafkaSettingsOf(table);
    const { key, value } = settings.layout;
    const registries = [key?.format.registry, value.format.registry].filter((registry) => registry !== undefined);
    const summary = visit(settings.client, context, async (cluster) => {
      const { partitions } = await findPartitions(cluster, settings);
      const starts = await startOffsets(cluster, settings.scan, partitions);
      const ends = await listOffsets(cluster, partitions, endOf(settings.scan));
      const topicIds = cluster.topicIds();
      const ranges = partitions.map((partition) => {
        const split = splitOf(partition);
        return { split, id: topicIds.get(partition.topic), start: starts.get(split) ?? 0, end: ends.get(split) ?? 0 };
      });
      const records = ranges.reduce((sum, { start, end }) => sum + Math.max(0, end - start), 0);
      const fingerprint = Bun.CryptoHasher.hash("sha256", JSON.stringify([table.options, ranges]), "base64url");
      return {
        fingerprint: settings.scan.stop?.kind === "group-offsets" ? null : fingerprint,
        bytes: records * USUAL_RECORD_BYTES,
        oldest: ranges.map(({ split, start }) => `${split} ${start}`),
      };
    });
    return (
      await Promise.all([summary, ...registries.map((registry) => new RegistryClient(registry, context).check())])
    )[0];
  },

  inferColumns,

  findLoss(table, positions, context) {
    const settings = kafkaSettingsOf(table);
    return visit(settings.client, context, async (cluster) => {
      const { partitions } = await findPartitions(cluster, settings);
      const starts = await listOffsets(cluster, partitions, "earliest");
      const topicIds = cluster.topicIds();
      for (const [split, position] of positions as ReadonlyMap<string, OffsetPosition>) {
        const [{ topic }, { first, offset }] = [partitionOf(split), position];
        if (position.hasPredecessor) return `An earlier topic named '${topic}' has been deleted.`;
        // The topic was rewritten and has not expired, so reading it again is what brings the table up to date.
        if (isOtherTopic(position.topicId, topicIds.get(topic))) continue;
        const lostTo = Math.min(offset, starts.get(split) ?? offset);
        if (lostTo > first)
          return `The offsets ${first} to ${lostTo - 1} of ${partitionName(partitionOf(split))} have been removed.`;
      }
      return undefined;
    });
  },

  positionsSince,

  startAt(table, startMs): Options {
    const isReadWhole = table.schema.primaryKey || kafkaSettingsOf(table).layout.changes !== "append";
    if (startMs === null || isReadWhole) return { "scan.startup.mode": "earliest-offset" };
    return { "scan.startup.mode": "timestamp", "scan.startup.timestamp-millis": String(Math.max(0, startMs)) };
  },

  async pinStart(table, context): Promise<Options> {
    const settings = kafkaSettingsOf(table);
    const { scan } = settings;
    if (!isMoving(scan.start)) return {};
    return visit(settings.client, context, async (cluster) => {
      const { partitions } = await findPartitions(cluster, settings);
      return { [PINNED_START]: pinnedText(await startOffsets(cluster, scan, partitions), cluster.topicIds()) };
    });
  },

  open: (request, context) => new TopicReader(kafkaSettingsOf(request.table), request, context),
};
