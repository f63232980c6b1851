/** The options and columns of a `kafka` or `upsert-kafka` table, checked. */

import type { RE2JS } from "re2js";
import type { TlsSettings } from "../../../../core/credentials.ts";
import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { durationOption, ignoreParallelism } from "../../connector/options.ts";
import { readWatermarkOptions } from "../../connector/watermark-options.ts";
import { CODECS, type Codec } from "../protocol/compression.ts";
import type { BrokerAddress } from "../protocol/protocol.ts";
import { type Login, securityOf } from "../protocol/security.ts";
import { type RecordLayout, recordLayoutOf } from "../records/record-layout.ts";
import { asKafkaTable } from "./confluent.ts";
import { type ScanSettings, scanSettingsOf } from "./scan-settings.ts";

export interface ClientSettings {
  readonly brokers: readonly BrokerAddress[];
  readonly clientId: string;
  readonly requestTimeoutMs: number;
  readonly tls: TlsSettings | undefined;
  readonly login: Login | undefined;
}

export interface WriteSettings {
  readonly partitioner: "default" | "fixed" | "round-robin";
  readonly codec: Codec;
  /** Undefined unless it is exactly once. */
  readonly transactionPrefix: string | undefined;
  readonly transactionTimeoutMs: number;
  readonly dropsTopic: boolean;
}

export interface KafkaSettings {
  readonly client: ClientSettings;
  /** Empty if there is a pattern. */
  readonly topics: readonly string[];
  readonly topicPattern: RE2JS | undefined;
  /** For a topic that we create. */
  readonly buckets: number | undefined;
  readonly topicConfig: Readonly<Record<string, string>>;
  readonly layout: RecordLayout;
  readonly scan: ScanSettings;
  readonly write: WriteSettings;
  readonly warnings: readonly string[];
}

const REQUEST_TIMEOUT_MS = 30_000;
/** The longest that a broker allows, unless it is set otherwise. */
const TRANSACTION_TIMEOUT_MS = 15 * 60_000;
const MAX_INT = 2 ** 31 - 1;

export function kafkaSettingsOf(given: ConnectorTable): KafkaSettings {
  const table = given.options.connector === "confluent" ? asKafkaTable(given) : given;
  const options = new OptionReader(table.options);
  const isUpsert = options.text("connector") === "upsert-kafka";
  const { topics, topicPattern } = topicsOf(options);
  const settings = {
    client: clientSettingsOf(options.under("properties.")),
    topics,
    topicPattern,
    buckets: table.buckets,
    topicConfig: topicConfigOf(options.under("kafka."), isUpsert),
    layout: recordLayoutOf(table, options, isUpsert),
    scan: scanSettingsOf(options, topics, isUpsert),
    write: writeSettingsOf(options, isUpsert),
    warnings: options.warnings,
  };
  options.ignore(["properties.*"], "mtbin's Kafka client does not use it here");
  readWatermarkOptions(options);
  options.refuseUnknown(`the ${given.options.connector} connector`);
  return settings;
}

export function topicsOf(options: OptionReader): Pick<KafkaSettings, "topics" | "topicPattern"> {
  const topics =
    options.parsed("topic", "names of letters, digits, '.', '_' and '-', joined by ';'", parseTopics) ?? [];
  const topicPattern = options.pattern("topic-pattern");
  if (!topicPattern) options.required("topic");
  else if (topics.length > 0) throw new UserError("The options 'topic' and 'topic-pattern' cannot both be set.");
  return { topics, topicPattern };
}

export function isTopicName(name: string): boolean {
  return /^[\w.-]{1,249}$/.test(name) && name !== "." && name !== "..";
}

function parseTopics(text: string): string[] | undefined {
  const names = text.split(";").map((name) => name.trim());
  return names.every(isTopicName) ? [...new Set(names)] : undefined;
}

export function clientSettingsOf(properties: OptionReader): ClientSettings {
  const brokers = properties.required("bootstrap.servers").split(",").map(parseAddress);
  if (!brokers.every((broker) => broker !== undefined)) {
    // Not quoted, as someone may have written a password into it.
    throw new UserError(
      `The option '${properties.fullName("bootstrap.servers")}' must be like 'host:9092,other:9092'.`,
    );
  }
  return {
    brokers,
    clientId: properties.text("client.id") ?? properties.text("client.id.prefix") ?? "mtbin",
    requestTimeoutMs: Math.min(MAX_INT, properties.integer("request.timeout.ms", 1) ?? REQUEST_TIMEOUT_MS),
    ...securityOf(properties),
  };
}

function parseAddress(text: string): BrokerAddress | undefined {
  const [, bracketed, name, port] = /^(?:\w+:\/\/)?(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)$/i.exec(text.trim()) ?? [];
  return Number(port) > 0 && Number(port) < 2 ** 16 ? { host: bracketed ?? name, port: Number(port) } : undefined;
}

function writeSettingsOf(options: OptionReader, isUpsert: boolean): WriteSettings {
  const [sink, properties] = [options.under("sink."), options.under("properties.")];
  const guarantees = ["at-least-once", "exactly-once", "none"] as const;
  const oldGuarantee = sink.choice("semantic", guarantees);
  const isExact = (sink.choice("delivery-guarantee", guarantees) ?? oldGuarantee) === "exactly-once";
  const transactionPrefix = isExact ? sink.required("transactional-id-prefix") : undefined;
  const partitioner = isUpsert ? undefined : sink.choice("partitioner", ["default", "fixed", "round-robin"]);
  if (partitioner === "round-robin" && options.text("key.fields") !== undefined) {
    throw new UserError("The option 'sink.partitioner' cannot be 'round-robin' with 'key.fields'.");
  }
  ignoreParallelism(options);
  sink.ignore(["transactional-id-prefix"], "the delivery guarantee is not 'exactly-once'");
  sink.ignore(["transaction-naming-strategy"], "a writer keeps one transactional id");
  if (isUpsert) sink.ignore(["buffer-flush.max-rows", "buffer-flush.interval"], "a commit has one change per key");
  return {
    partitioner: partitioner ?? "default",
    codec: properties.choice("compression.type", CODECS) ?? "none",
    transactionPrefix,
    transactionTimeoutMs: Math.min(MAX_INT, properties.integer("transaction.timeout.ms", 1) ?? TRANSACTION_TIMEOUT_MS),
    dropsTopic: options.boolean("kafka.drop-topic") ?? false,
  };
}

/** From Confluent's options, where 0 stands for no limit. */
function topicConfigOf(kafka: OptionReader, isUpsert: boolean): Record<string, string> {
  const policy = kafka.choice("cleanup-policy", ["delete", "compact", "delete-compact"]);
  const size = (name: string): number | undefined => kafka.parsed(name, "a size such as '100 MB'", parseSize);
  const unlimited = (limit: number | undefined): number | undefined => (limit === 0 ? -1 : limit);
  const config = {
    "cleanup.policy": policy?.replace("-", ",") ?? (isUpsert ? "compact" : undefined),
    "retention.ms": unlimited(durationOption(kafka, "retention.time")),
    "retention.bytes": unlimited(size("retention.size")),
    "max.message.bytes": size("max-message-size"),
    "min.compaction.lag.ms": durationOption(kafka, "compaction.time"),
  };
  return Object.fromEntries(
    Object.entries(config).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

function parseSize(text: string): number | undefined {
  const [, count, unit = ""] = /^\s*(\d+)\s*(?:([kmgt])(?:i?b)?|b|bytes)?\s*$/i.exec(text) ?? [];
  return count === undefined ? undefined : Number(count) * 1024 ** (unit ? "kmgt".indexOf(unit.toLowerCase()) + 1 : 0);
}
