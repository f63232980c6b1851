import { didYouMean, UserError } from "../../core/errors.ts";
import { blackhole } from "./blackhole.ts";
import type { ConnectorTable, Options } from "./connector/connector.ts";
import type { CatalogType } from "./connector/outside-catalog.ts";
import type { Sink } from "./connector/sink.ts";
import type { Source } from "./connector/source.ts";
import { datagen } from "./datagen/index.ts";
import { filesystemSink } from "./filesystem/sink/sink.ts";
import { filesystemSource } from "./filesystem/source/source.ts";
import { iceberg } from "./iceberg/format.ts";
import { jdbcSink } from "./jdbc/sink/sink.ts";
import { jdbcSource } from "./jdbc/source/source.ts";
import { topicCatalog } from "./kafka/catalog.ts";
import { lacksBrokers } from "./kafka/settings/confluent.ts";
import { kafkaSink } from "./kafka/sink/sink.ts";
import { kafkaSource } from "./kafka/source/source.ts";
import { lakeCatalog } from "./lake/catalog.ts";
import { lakeSink } from "./lake/sink/sink.ts";
import { lakeSource } from "./lake/source/source.ts";
import { paimon } from "./paimon/format.ts";
import { POSTGRES_CDC } from "./postgres-cdc/settings.ts";
import { print } from "./print.ts";

/**
 * A connector is a source, a sink or both. Where it is both, each side accepts and checks the options of the other.
 * One whose input cannot be read twice is neither: a job of its own writes that to a stored table.
 */
type Sides = { readonly source?: Source; readonly sink?: Sink };

type Connector = Sides & {
  /** Where its rows are. Files lie in the store that the option 'path' names. Only an admin may use any but `none`. */
  readonly medium: "files" | "topics" | "database" | "lake" | "console" | "none";
  /** Whether mtbin stores a table with these options itself, although it names this connector. */
  isStored?(options: Options): boolean;
};

const kafka: Connector = { medium: "topics", source: kafkaSource, sink: kafkaSink };

/** By the value of a table's option 'connector'. */
const CONNECTORS = new Map<string, Connector>([
  ["filesystem", { medium: "files", source: filesystemSource, sink: filesystemSink }],
  ["kafka", kafka],
  ["upsert-kafka", kafka],
  ["confluent", { ...kafka, isStored: lacksBrokers }],
  ["jdbc", { medium: "database", source: jdbcSource, sink: jdbcSink }],
  ["iceberg", { medium: "lake", source: lakeSource(iceberg), sink: lakeSink(iceberg) }],
  ["paimon", { medium: "lake", source: lakeSource(paimon), sink: lakeSink(paimon) }],
  [POSTGRES_CDC, { medium: "database" }],
  ["datagen", { medium: "none", source: datagen }],
  ["print", { medium: "console", sink: print }],
  ["blackhole", { medium: "none", sink: blackhole }],
]);

/** By the value of a catalog's option 'type'. Catalogs of any other type are kept by mtbin, over the topics of any brokers that they name. */
export const CATALOG_TYPES = new Map<string, CatalogType>([
  ["iceberg", lakeCatalog(iceberg)],
  ["paimon", lakeCatalog(paimon)],
]);

export function catalogTypeOf(options: Options | undefined): CatalogType | undefined {
  const named = CATALOG_TYPES.get(options?.type?.trim().toLowerCase() ?? "");
  return named ?? (options && !lacksBrokers(options) ? topicCatalog : undefined);
}

/** Whether the table's rows are anywhere but in mtbin's own storage. An unknown connector is refused later. */
export function hasConnector(options: Options): boolean {
  return options.connector !== undefined && !CONNECTORS.get(options.connector)?.isStored?.(options);
}

export function isFileTable({ options }: { readonly options: Options }): boolean {
  return CONNECTORS.get(options.connector)?.medium === "files";
}

/** Whether naming this connector, with no other option, reaches nothing outside mtbin. */
export function isSelfContained(connector: string): boolean {
  return !hasConnector({ connector }) || CONNECTORS.get(connector)?.medium === "none";
}

export function connectorOf({ options }: ConnectorTable): Connector {
  const name = options.connector ?? "";
  const connector = CONNECTORS.get(name);
  if (connector) return connector;
  const names = [...CONNECTORS.keys()];
  throw new UserError(
    `${name ? `The connector '${name}' is not supported` : "The connector's name is empty"}.${didYouMean(name, names)} There are: ${names.join(", ")}. ` +
      "A table with no connector is stored by mtbin.",
  );
}

export function sourceOf(table: ConnectorTable): Source {
  const { source } = connectorOf(table);
  if (source) return source;
  throw new UserError(`Cannot read ${table.name}: the connector '${table.options.connector}' can only be written to.`);
}

export function sinkOf(table: ConnectorTable): Sink {
  const { sink } = connectorOf(table);
  if (sink) return sink;
  throw new UserError(`Cannot write to ${table.name}: the connector '${table.options.connector}' can only be read.`);
}

export function isSinkOnly(table: ConnectorTable): boolean {
  return connectorOf(table).source === undefined;
}

/** A sentence for a user whose rows change, and whose sink takes only inserts. */
export function adviceOnChanges(table: ConnectorTable): string {
  return ["files", "topics"].includes(connectorOf(table).medium)
    ? "To publish changes, use upsert-kafka with a PRIMARY KEY, or a changelog format such as debezium-json."
    : "To publish changes, declare a PRIMARY KEY, by which it can upsert.";
}
