import { UserError } from "../../core/errors.ts";
import type { ConnectorTable } from "./connector/connector.ts";
import type { Sink } from "./connector/sink.ts";
import { sidesOf } from "./registry.ts";

export function sinkOf(table: ConnectorTable): Sink {
  const { sink } = sidesOf(table);
  if (sink) return sink;
  throw new UserError(`Cannot write to ${table.name}: the connector '${table.options.connector}' can only be read.`);
}

export function isSinkOnly(table: ConnectorTable): boolean {
  return sidesOf(table).source === undefined;
}
