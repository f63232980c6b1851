/** The options that say where a materialized table runs: in this process, or on a remote engine. */

import { UserError } from "../../core/errors.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { isSecretKey } from "../../core/secrets.ts";
import type { Table } from "../catalog/objects/definitions.ts";
import type { Options } from "../connectors/connector/connector.ts";

export interface Addresses {
  readonly gatewayUrl: string;
  /** For a JobManager that is not where its gateway says it is. */
  readonly jobManagerUrl: string | undefined;
}

export const URL_KEY = "engine.url";
export const JOB_MANAGER_KEY = "engine.jobmanager-url";
export const CONFIG_PREFIX = "engine.config.";

export function isEngineOption(key: string): boolean {
  return key === "engine" || key.startsWith("engine.");
}

export function runsOnFlink({ options, materialization }: Table): boolean {
  return materialization !== null && options.engine?.trim().toLowerCase() === "flink";
}

export function engineOptionsOf({ options }: Table): Options {
  return Object.fromEntries(Object.entries(options).filter(([key]) => isEngineOption(key)));
}

/** Checks the options, and returns a warning for each that has no effect. */
export function checkEngineOptions(table: Table, reader: OptionReader): string[] {
  reader.choice("engine", ["mtbin", "flink"]);
  const given = engineOptionsOf(table);
  for (const key of Object.keys(given)) isSecretKey(key) ? reader.secret(key) : reader.text(key);
  const own = new OptionReader(given);
  own.text("engine");
  if (runsOnFlink(table)) addressesOf(given, own);
  own.ignore([URL_KEY, JOB_MANAGER_KEY, `${CONFIG_PREFIX}*`], "the table's 'engine' is not 'flink'");
  own.refuseUnknown("a table's engine");
  return runsOnFlink(table) ? [] : own.warnings;
}

export function addressesOf(options: Options, reader = new OptionReader(options)): Addresses {
  const jobManagerUrl = reader.text(JOB_MANAGER_KEY);
  return {
    gatewayUrl: checkedUrl(URL_KEY, reader.required(URL_KEY)),
    jobManagerUrl: jobManagerUrl === undefined ? undefined : checkedUrl(JOB_MANAGER_KEY, jobManagerUrl),
  };
}

/** The value is not quoted, as it may hold a password. */
function checkedUrl(key: string, text: string): string {
  if (/^https?:\/\/[^?#\s]+$/i.test(text) && URL.canParse(text)) return text;
  throw new UserError(`The option '${key}' must be an address such as 'http://flink:8083'.`);
}
