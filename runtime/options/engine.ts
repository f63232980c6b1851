/** The options that say where a materialized table runs: in this process, or on a remote engine. */
import type { Table } from "../catalog/definitions.ts";
import type { Options } from "../connectors/connector/connector.ts";

export function isEngineOption(key: string): boolean {
  return key === "engine" || key.startsWith("engine.");
}

export function runsOnFlink({ options, materialization }: Table): boolean {
  return materialization !== null && options.engine?.trim().toLowerCase() === "flink";
}

export function engineOptionsOf({ options }: Table): Options {
  return Object.fromEntries(Object.entries(options).filter(([key]) => isEngineOption(key)));
}
