/** A table's options as Flink's connectors take them. Where their defaults are not mtbin's, mtbin's are written out. */

import { UserError } from "../../../../core/errors.ts";
import type { RefreshMode } from "../../../catalog/objects/definitions.ts";
import type { ConnectorTable, Options } from "../../../connectors/connector/connector.ts";
import { partitionOf } from "../../../connectors/kafka/protocol/protocol.ts";
import { PINNED_START } from "../../../connectors/kafka/settings/scan-settings.ts";
import { kafkaSettingsOf } from "../../../connectors/kafka/settings/settings.ts";
import { schemeOf } from "../../../connectors/stores/paths.ts";
import { describeSink } from "../../../options/connector-table.ts";

export interface Usage {
  readonly mode: RefreshMode;
  /** The absolute form of a `path`. */
  resolvePath(path: string): string;
  /** The script is for others to run. Other materialized tables are taken to run on Flink too. */
  readonly isExport?: boolean;
}

const CONNECTORS = ["kafka", "upsert-kafka", "filesystem"];
/** The options that docs/reference/formats.md marks as mtbin's own, and those of Confluent Cloud. */
const EXTENSION =
  /^(?:(?:key\.|value\.)?(?:csv|(?:\w+-)?json)\.(?:charset|date-order|decimal-separator|decimal-encoding|time(?:stamp)?-unit|header)|(?:key\.|value\.)?raw\.ignore-parse-errors|.+\.use-latest-version|(?:key\.|value\.)?protobuf\.schema|changelog\.mode|source\.path\.glob)$/;
/** Every table with inferred columns has it. Flink reads such a table by its own rules, as it does any other. */
const STRICT_OPTION = /\.(?:strict|ignore-unknown-columns)$/;
const CONFLUENT_FORMATS = [
  "avro-registry",
  "avro-debezium-registry",
  "proto-registry",
  "proto-debezium-registry",
  "json-registry",
];
/** mtbin creates and deletes topics by these. */
const TOPIC_OPTION = /^kafka\./;
/** Flink's connector refuses them, as a cluster has them in its own configuration. */
const STORE_OPTION = /^s3\./;
const REMOVED_FILES = "source.removed-files";
const EXACT = "exactly-once";
const PREFIX_KEY = "sink.transactional-id-prefix";

/** Without this Flink would shift a TIMESTAMP by the zone of each TaskManager. */
const PARQUET: Options = { "parquet.utc-timezone": "true" };

export function cannotRun(what: string, advice = ""): UserError {
  return new UserError(`Flink cannot run ${what}.${advice && ` ${advice}`}`);
}

/** A job commits its offsets to `groupId`, which is how mtbin learns how far it has read. */
export function flinkSourceOptions(table: ConnectorTable, usage: Usage, groupId: string | undefined): Options {
  const options = commonOptions(table, usage);
  const isBatch = usage.mode === "FULL";
  if (options.connector === "filesystem") return isBatch ? without(options, /^source\.monitor-interval$/) : options;
  const { scan } = kafkaSettingsOf(table);
  return {
    "properties.isolation.level": "read_committed",
    ...without(options, /^(?:sink\.|scan\.startup\.)/),
    ...(options.connector === "kafka" && startOptions(table)),
    ...(isBatch && !scan.stop && { "scan.bounded.mode": "latest-offset" }),
    ...(groupId && { "properties.group.id": groupId, "properties.commit.offsets.on.checkpoint": "true" }),
  };
}

/** A topic is written exactly once unless it says otherwise, as its records are the table's rows. */
export function flinkSinkOptions(table: ConnectorTable, usage: Usage, tableId: string, checkpointMs: number): Options {
  const options = commonOptions(table, usage);
  if (options.connector === "filesystem") {
    if (describeSink(table).takes !== "append") {
      throw cannotRun(
        `the changelog format '${options.format}' into files, whose order it does not keep`,
        "Use Kafka.",
      );
    }
    // Only then does a text file roll at each checkpoint, and so become visible within the freshness.
    return usage.mode === "CONTINUOUS" && options.format !== "parquet"
      ? { "auto-compaction": "true", ...options }
      : options;
  }
  if (usage.mode === "FULL") {
    throw cannotRun(`a FULL table with the connector '${options.connector}'`, "INSERT OVERWRITE needs 'filesystem'.");
  }
  const { transactionTimeoutMs } = kafkaSettingsOf(table).write;
  const isExact = (options["sink.delivery-guarantee"] ?? options["sink.semantic"] ?? EXACT).toLowerCase() === EXACT;
  if (isExact && checkpointMs >= transactionTimeoutMs) {
    throw cannotRun(
      "a freshness that is not below 'properties.transaction.timeout.ms', as each transaction would expire",
      "Lower the one, raise the other, or set 'sink.delivery-guarantee' = 'at-least-once'.",
    );
  }
  return {
    ...(options["sink.semantic"] === undefined && { "sink.delivery-guarantee": EXACT }),
    [PREFIX_KEY]: `mtbin-${tableId}`,
    "properties.transaction.timeout.ms": String(transactionTimeoutMs),
    ...options,
    // With the ids of the table's own job, a script would fence it and abort its transactions.
    ...(usage.isExport && { [PREFIX_KEY]: `export-${options[PREFIX_KEY] ?? tableId}` }),
  };
}

function commonOptions({ name, options }: ConnectorTable, { mode, resolvePath }: Usage): Options {
  if (!CONNECTORS.includes(options.connector)) {
    throw cannotRun(
      `the connector '${options.connector}' of '${name}' for mtbin`,
      "Use Kafka, Paimon, or files on a shared path.",
    );
  }
  for (const [key, value] of Object.entries(options)) {
    if (EXTENSION.test(key)) throw cannotRun(`the option '${key}' of '${name}', which is not one of its own`);
    if (key.endsWith("format") && CONFLUENT_FORMATS.includes(value)) {
      throw cannotRun(`the format '${value}' of '${name}', which is Confluent Cloud's`);
    }
  }
  const known = without(options, STRICT_OPTION);
  if (options.connector !== "filesystem") return without(known, TOPIC_OPTION);
  const isWatched = mode === "CONTINUOUS" && "source.monitor-interval" in options;
  if (isWatched && options[REMOVED_FILES]?.trim().toLowerCase() === "retract") {
    throw cannotRun(`'${REMOVED_FILES}' = 'retract' of '${name}', as it never takes back the rows of a file`);
  }
  const { [REMOVED_FILES]: _, ...own } = known;
  const path = schemeOf(options.path) === "file" ? `file://${resolvePath(options.path)}` : options.path;
  return { ...(options.format === "parquet" && PARQUET), ...without(own, STORE_OPTION), path };
}

function startOptions(table: ConnectorTable): Options {
  const { topics, scan } = kafkaSettingsOf(table);
  const { start } = scan;
  if (start.kind === "timestamp") {
    return { "scan.startup.mode": start.kind, "scan.startup.timestamp-millis": String(start.timeMs) };
  }
  const isPinned = start.kind === "specific-offsets" ? PINNED_START in table.options : start.kind !== "earliest-offset";
  if (isPinned && topics.length !== 1) {
    throw cannotRun(`'${table.name}' from a fixed place, as it has several topics`, "Start it at a timestamp.");
  }
  if (start.kind !== "specific-offsets") return { "scan.startup.mode": start.kind };
  const offsets = Array.from(
    start.offsets,
    ([split, offset]) => `partition:${partitionOf(split).partition},offset:${offset}`,
  );
  return { "scan.startup.mode": start.kind, "scan.startup.specific-offsets": offsets.join(";") };
}

function without(options: Options, keys: RegExp): Options {
  return Object.fromEntries(Object.entries(options).filter(([key]) => !keys.test(key)));
}
