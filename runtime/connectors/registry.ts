import { didYouMean, UserError } from "../../core/errors.ts";
import { blackhole } from "./blackhole.ts";
import type { ConnectorTable } from "./connector/connector.ts";
import type { Sink } from "./connector/sink.ts";
import type { Source } from "./connector/source.ts";
import { datagen } from "./datagen/index.ts";
import { filesystemSink } from "./filesystem/sink/sink.ts";
import { filesystemSource } from "./filesystem/source/source.ts";
import { kafkaSink } from "./kafka/sink/sink.ts";
import { kafkaSource } from "./kafka/source/source.ts";
import { print } from "./print.ts";

/** A connector is a source, a sink or both. Where it is both, each side accepts and checks the options of the other. */
type Connector = { readonly source: Source; readonly sink?: Sink } | { readonly source?: never; readonly sink: Sink };

/** By the value of a table's option 'connector'. */
const CONNECTORS = new Map<string, Connector>([
  ["filesystem", { source: filesystemSource, sink: filesystemSink }],
  ["kafka", { source: kafkaSource, sink: kafkaSink }],
  ["upsert-kafka", { source: kafkaSource, sink: kafkaSink }],
  ["confluent", { source: kafkaSource, sink: kafkaSink }],
  ["datagen", { source: datagen }],
  ["print", { sink: print }],
  ["blackhole", { sink: blackhole }],
]);

export function connectorOf({ options }: ConnectorTable): Connector {
  const name = options.connector ?? "";
  const connector = CONNECTORS.get(name);
  if (connector) return connector;
  const names = [...CONNECTORS.keys()];
  throw new UserError(
    `The connector '${name}' is not supported.${didYouMean(name, names)} There are: ${names.join(", ")}. ` +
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
