/** What mtbin reads in the topics of a job that runs elsewhere: offsets, and records as plain bytes. */

import { bindQuery } from "../../../../core/plan/bind/index.ts";
import { planSnapshot } from "../../../../core/plan/rewrite/planning.ts";
import { parseQuery } from "../../../../core/sql/grammar/parser.ts";
import { FIXED_SEMANTICS, semanticsOf } from "../../../../core/types/semantics.ts";
import { BYTES, withNullable } from "../../../../core/types/sql-type.ts";
import type { Table } from "../../../catalog/objects/definitions.ts";
import type { ConnectorTable, Options } from "../../../connectors/connector/connector.ts";
import { visit } from "../../../connectors/kafka/client/cluster.ts";
import { endOf, groupOffsets, listOffsets, type Offsets } from "../../../connectors/kafka/client/offsets.ts";
import { findPartitions } from "../../../connectors/kafka/client/topics.ts";
import { PINNED_START, pinnedText } from "../../../connectors/kafka/settings/scan-settings.ts";
import { kafkaSettingsOf } from "../../../connectors/kafka/settings/settings.ts";
import { startOffsets } from "../../../connectors/kafka/source/start.ts";
import type { SnapshotQuery } from "../../../execution/batch/snapshot-runner.ts";
import { DEFAULT_CATALOG, DEFAULT_DATABASE, Resolver } from "../../../planner/resolver.ts";
import type { Host } from "../../../services/remote-engine.ts";
import type { Services } from "../../../services/services.ts";

export interface TopicOffsets {
  readonly starts: Offsets;
  /** A partition in which the group has committed nothing has its start here. */
  readonly committed: Offsets;
  readonly ends: Offsets;
}

export function isTopic({ options }: Pick<ConnectorTable, "options">): boolean {
  return options.connector.endsWith("kafka");
}

export function offsetsOf({ machine }: Host, table: ConnectorTable, groupId?: string): Promise<TopicOffsets> {
  const settings = kafkaSettingsOf(table);
  return visit(settings.client, { ...machine, ...FIXED_SEMANTICS }, async (cluster) => {
    const { partitions } = await findPartitions(cluster, settings);
    const [starts, group, ends] = await Promise.all([
      startOffsets(cluster, settings.scan, partitions),
      groupId === undefined ? [] : groupOffsets(cluster, groupId),
      listOffsets(cluster, partitions, endOf(settings.scan)),
    ]);
    return { starts, committed: new Map([...starts, ...group]), ends };
  });
}

/** The offsets past every record, whereas `TopicOffsets.ends` stops at the first transaction that is open. */
export async function highWatermarksOf(host: Host, table: ConnectorTable): Promise<Offsets> {
  const options = { ...table.options, "properties.isolation.level": "read_uncommitted" };
  return (await offsetsOf(host, { ...table, options })).ends;
}

/** Whether any record lies between the offsets. The marker of a transaction takes an offset, and is no record. */
export async function hasRecords(
  services: Services,
  table: ConnectorTable,
  from: Offsets,
  to: Offsets,
): Promise<boolean> {
  const options = { ...clientOptionsOf(table), connector: "kafka", format: "raw" };
  const columns = [{ kind: "physical", name: "v", type: BYTES }] as const;
  const raw = {
    ...table,
    schema: { columns },
    partitionBy: [],
    options: { ...options, "scan.startup.mode": "latest-offset", [PINNED_START]: pinnedText(from) },
  };
  const query = queryOver(services, raw, "SELECT 1 FROM t LIMIT 1");
  const until = new Map(Array.from(to, ([split, offset]) => [split, { offset }]));
  const inputs = { t: { kind: "connector", table: raw, until } } as const;
  for await (const batch of services.workers.quick.stream("query", { ...query, inputs }, {}))
    if (batch.length > 0) return true;
  return false;
}

/** An upsert topic with its keys as they are spelled in it, whatever columns they were written with. */
export function asRawUpserts(table: ConnectorTable): ConnectorTable {
  const columns = [
    { kind: "physical", name: "k", type: withNullable(BYTES, false) },
    { kind: "physical", name: "v", type: BYTES },
  ] as const;
  const formats = { "key.format": "raw", "value.format": "raw", "value.fields-include": "EXCEPT_KEY" };
  const schema = { columns, primaryKey: { name: "key", columns: ["k"] } };
  return {
    name: table.name,
    schema,
    partitionBy: [],
    options: { ...clientOptionsOf(table), connector: "upsert-kafka", ...formats },
  };
}

/** `sql` reads the table as `t`. */
export function queryOver(
  { catalog }: Services,
  connected: ConnectorTable,
  sql: string,
  semantics = FIXED_SEMANTICS,
): SnapshotQuery {
  const { schema, partitionBy, options } = connected;
  const bare = { comment: null, dependencies: [], distribution: null, layout: null, materialization: null };
  const table: Table = {
    kind: "table",
    id: "t",
    name: [DEFAULT_CATALOG, DEFAULT_DATABASE, "t"],
    schema,
    partitionBy,
    options,
    ...bare,
  };
  const { plan } = bindQuery(parseQuery(sql), { catalog: Resolver.over(catalog, [table]), ...semanticsOf(semantics) });
  return {
    plan: planSnapshot(plan, semantics),
    inputs: { t: { kind: "connector", table: connected } },
    ...semanticsOf(semantics),
    useDuckDb: false,
  };
}

function clientOptionsOf({ options }: ConnectorTable): Options {
  const isKept = (key: string): boolean =>
    /^(?:topic|properties\.|sink\.(?:delivery|transactional))/.test(key) && key !== "properties.group.id";
  return Object.fromEntries(Object.entries(options).filter(([key]) => isKept(key)));
}
