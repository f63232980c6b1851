import { didYouMean, UserError } from "../../core/errors.ts";
import { blackhole } from "./blackhole.ts";
import type { Connector, ConnectorTable } from "./connector/connector.ts";
import type { Sink } from "./connector/sink.ts";
import { datagen } from "./datagen/index.ts";
import { filesystemSink } from "./filesystem/sink/sink.ts";
import { filesystem } from "./filesystem/source/source.ts";
import { kafkaSink } from "./kafka/sink/sink.ts";
import { kafkaSource } from "./kafka/source/source.ts";
import { print } from "./print.ts";

/** A connector has at least one. Where it has both, each accepts and checks the options of the other. */
interface Sides {
  readonly source?: Connector;
  readonly sink?: Sink;
}

const CONNECTORS: ReadonlyMap<string, Sides> = new Map<string, Sides>([
  ["filesystem", { source: filesystem, sink: filesystemSink }],
  ["kafka", { source: kafkaSource, sink: kafkaSink }],
  ["upsert-kafka", { source: kafkaSource, sink: kafkaSink }],
  ["confluent", { source: kafkaSource, sink: kafkaSink }],
  ["datagen", { source: datagen }],
  ["print", { sink: print }],
  ["blackhole", { sink: blackhole }],
]);

export function sidesOf({ options }: ConnectorTable): Sides {
  const name = options.connector ?? "";
  const sides = CONNECTORS.get(name);
  if (sides) return sides;
  const names = [...CONNECTORS.keys()];
  throw new UserError(
    `The connector '${name}' is not supported.${didYouMean(name, names)} There are: ${names.join(", ")}. ` +
      "A table with no connector is stored by mtbin.",
  );
}

export function connectorOf(table: ConnectorTable): Connector {
  const { source } = sidesOf(table);
  if (source) return source;
  throw new UserError(`Cannot read ${table.name}: the connector '${table.options.connector}' can only be written to.`);
}
