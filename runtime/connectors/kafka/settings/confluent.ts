/** Confluent Cloud's tables: topics named after them, on the brokers that their catalog names. */
import { UserError } from "../../../../core/errors.ts";
import { type RegistrySettings, registrySettingsOf } from "../../../../core/formats/format/schema-registry.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";

export const BROKERS = "properties.bootstrap.servers";

const REGISTRY_PREFIX = "schema-registry.";
/** As many as Confluent gives a topic. */
export const DEFAULT_BUCKETS = 6;
const EXACTLY_ONCE: Options = { "sink.delivery-guarantee": "exactly-once", "sink.transactional-id-prefix": "mtbin" };
/** Confluent's names for properties of the client. */
const RENAMED: Options = {
  "kafka.consumer.isolation-level": "properties.isolation.level",
  "kafka.producer.compression.type": "properties.compression.type",
};

export function lacksBrokers(options: Options): boolean {
  return options[BROKERS] === undefined;
}

/** Those of a catalog's options that its tables take over. */
export function inheritedOptions(catalogOptions: Options): Options {
  const isInherited = (key: string): boolean => key.startsWith("properties.") || key.startsWith(REGISTRY_PREFIX);
  return Object.fromEntries(Object.entries(catalogOptions).filter(([key]) => isInherited(key)));
}

/** From the options under `schema-registry.`, if there are any. */
export function sharedRegistryOf(options: OptionReader): RegistrySettings | undefined {
  const registry = options.under(REGISTRY_PREFIX);
  return registry.text("url") === undefined ? undefined : registrySettingsOf(registry);
}

export function isChangelogFormat(format: string): boolean {
  return /debezium|canal|maxwell/.test(format);
}

/** The `kafka` or `upsert-kafka` table that a Confluent table stands for. */
export function asKafkaTable(table: ConnectorTable): ConnectorTable {
  const reader = new OptionReader(table.options);
  const primaryKey = table.schema.primaryKey?.columns;
  const mode = reader.choice("changelog.mode", ["append", "retract", "upsert"]);
  if (mode === "upsert" && !primaryKey)
    throw new UserError("The option 'changelog.mode' = 'upsert' needs a PRIMARY KEY.");
  const distributedBy = table.distributedBy?.length ? table.distributedBy : undefined;
  if (mode === "upsert" && distributedBy && new Set(distributedBy).symmetricDifference(new Set(primaryKey)).size > 0) {
    throw new UserError("In upsert mode, the columns of DISTRIBUTED BY must be those of the PRIMARY KEY.");
  }
  const key = distributedBy ?? primaryKey ?? reader.text("key.fields")?.split(";");
  const defaultFormat = sharedRegistryOf(reader) ? "avro-registry" : "json";
  const options: Record<string, string> = {
    "properties.allow.auto.create.topics": "true",
    ...(reader.text("format") === undefined && { "value.format": defaultFormat }),
    ...(key && { "key.format": defaultFormat }),
    ...(key && mode !== "upsert" && { "key.fields": key.join(";") }),
    ...((reader.text("sink.delivery-guarantee") ?? "exactly-once") === "exactly-once" && EXACTLY_ONCE),
  };
  Object.assign(options, table.options);
  if (!key) delete options["key.format"];
  const included = reader.choice("value.fields-include", ["all", "except-key"]);
  options["value.fields-include"] = included === "all" ? "ALL" : "EXCEPT_KEY";
  options.connector = mode === "upsert" ? "upsert-kafka" : "kafka";
  return {
    ...table,
    options: withSharedOptions(options),
    buckets: table.buckets ?? DEFAULT_BUCKETS,
  };
}

/** With Flink's names for the client's properties, and what is under `schema-registry.` under each format that needs it. */
export function withSharedOptions(given: Options): Options {
  const own = Object.entries(given).flatMap(([name, value]) => {
    if (Object.hasOwn(RENAMED, name)) return [[RENAMED[name], value.replace("-", "_")]];
    return name.startsWith(REGISTRY_PREFIX) ? [] : [[name, value]];
  });
  const shared = Object.entries(given).filter(([name]) => name.startsWith(REGISTRY_PREFIX));
  const prefixes = ["key.", "value.", ""]
    .filter((part) => /-(registry|confluent)$/.test(given[`${part}format`] ?? ""))
    .map((part) => `${part}${given[`${part}format`]}.`);
  const copies = prefixes.flatMap((prefix) =>
    shared.map(([name, value]) => [name.replace(REGISTRY_PREFIX, prefix), value]),
  );
  return Object.fromEntries([...copies, ...own]);
}
