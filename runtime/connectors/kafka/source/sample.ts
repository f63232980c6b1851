/** The first records of a table's topics, for inferring its columns. */
import { type SchemaId, schemaIdReader } from "../../../../core/formats/format/schema-registry.ts";
import type { Messages } from "../../../../core/formats/rows/messages.ts";
import type { Cluster } from "../client/cluster.ts";
import { endOf, listOffsets } from "../client/offsets.ts";
import { splitOf, type TopicPartition } from "../protocol/protocol.ts";
import { explained, scanRecords } from "../protocol/record-scan.ts";
import { isRetraction } from "../records/record-rows.ts";
import { prefixedMessages } from "../records/schema-headers.ts";
import type { ScanSettings } from "../settings/scan-settings.ts";
import { fetchRound } from "./fetch.ts";

export interface RecordSample {
  /** Only the messages that have a body. */
  readonly key: readonly Buffer[];
  readonly value: readonly Buffer[];
  /** Those that the messages name, in the order of their first use. Undefined stands for the messages that name none. */
  readonly schemaIds: Readonly<Record<"key" | "value", ReadonlySet<SchemaId | undefined>>>;
  /** Whether a record's header marks it as a delete. */
  readonly hasRetractions: boolean;
}

const SAMPLED_PARTITIONS = 16;
const SAMPLED_RECORDS = 2000;
const SAMPLED_BYTES = 1 << 20;
/** A fetch may bring nothing but the markers of transactions, or records that were aborted. */
const MAX_ROUNDS = 20;

export async function sampleRecords(
  cluster: Cluster,
  scan: ScanSettings,
  partitions: readonly TopicPartition[],
): Promise<RecordSample> {
  const [starts, ends] = await Promise.all([
    listOffsets(cluster, partitions, "earliest"),
    listOffsets(cluster, partitions, endOf(scan)),
  ]);
  const next = new Map(starts);
  const rangeOf = (partition: TopicPartition) => ({
    fromOffset: next.get(splitOf(partition)) ?? 0,
    toOffset: ends.get(splitOf(partition)) ?? 0,
  });
  const hasRecords = (partition: TopicPartition): boolean =>
    rangeOf(partition).fromOffset < rangeOf(partition).toOffset;
  const sampled = partitions.filter(hasRecords).slice(0, SAMPLED_PARTITIONS);
  const shares = new Map(
    sampled.map((one) => [splitOf(one), { key: [] as Buffer[], value: [] as Buffer[], bytes: 0 }]),
  );
  const wantsMore = (partition: TopicPartition): boolean => {
    const { value = [], bytes = 0 } = shares.get(splitOf(partition)) ?? {};
    return value.length * sampled.length < SAMPLED_RECORDS && bytes * sampled.length < SAMPLED_BYTES;
  };
  const limited = { ...scan, partitionFetchBytes: Math.ceil(SAMPLED_BYTES / Math.max(1, sampled.length)) };
  const schemaIds = { key: new Set<SchemaId | undefined>(), value: new Set<SchemaId | undefined>() };
  const schemaIdOf = schemaIdReader();
  let hasRetractions = false;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const wanted = sampled.filter((partition) => hasRecords(partition) && wantsMore(partition));
    if (wanted.length === 0) break;
    const fetched = await fetchRound(
      cluster,
      limited,
      wanted.map((one) => ({ ...one, fetchOffset: rangeOf(one).fromOffset })),
    );
    for (const { arrival, ...partition } of fetched) {
      const share = shares.get(splitOf(partition));
      try {
        for (const records of scanRecords(arrival?.batches ?? [], rangeOf(partition))) {
          const { keys, values } = records;
          const prefixed = { key: prefixedMessages(records, "key"), value: prefixedMessages(records, "value") };
          for (let record = 0; share && record < values.starts.length && wantsMore(partition); record++) {
            hasRetractions ||= isRetraction(records, record);
            for (const role of ["key", "value"] as const) {
              for (const body of bodyOf(prefixed[role], record)) schemaIds[role].add(schemaIdOf(body, 0, body.length));
            }
            share.key.push(...bodyOf(keys, record));
            share.value.push(...bodyOf(values, record));
            share.bytes += Math.max(0, keys.lengths[record]) + Math.max(0, values.lengths[record]);
          }
          if (!wantsMore(partition)) break;
        }
      } catch (error) {
        throw explained(error, partition);
      }
      next.set(splitOf(partition), arrival?.nextOffset ?? Infinity);
    }
  }
  const all = [...shares.values()];
  return { key: all.flatMap(({ key }) => key), value: all.flatMap(({ value }) => value), schemaIds, hasRetractions };
}

function bodyOf({ bytes, starts, lengths }: Messages, record: number): Buffer[] {
  return lengths[record] > 0 ? [bytes.subarray(starts[record], starts[record] + lengths[record])] : [];
}
