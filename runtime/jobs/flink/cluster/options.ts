/** The `engine.*` options: the addresses of a table's cluster, and the configuration of its jobs. */

import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { isSecretKey } from "../../../../core/secrets.ts";
import type { Table } from "../../../catalog/definitions.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import { isSameDestination } from "../../../ddl/sinks/destinations.ts";
import { engineOptionsOf, runsOnFlink } from "../../../options/engine.ts";
import type { Machine } from "../../../system/machine.ts";

export interface Addresses {
  readonly gatewayUrl: string;
  /** For a JobManager that is not where its gateway says it is. */
  readonly jobManagerUrl: string | undefined;
}

export const URL_KEY = "engine.url";
export const JOB_MANAGER_KEY = "engine.jobmanager-url";
export const CONFIG_PREFIX = "engine.config.";

/** mtbin sets these itself, and could not keep to one job from one checkpoint if they were set otherwise. */
const RESERVED_CONFIG =
  /^(?:\$internal\.|execution\.(?:target|attached|runtime-mode|state-recovery\.(?:path|claim-mode)|savepoint\.path|checkpointing\.(?:interval|num-retained|externalized-checkpoint-retention|savepoint-dir))$|table\.(?:dml-sync|local-time-zone)$)/;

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

/** The entries of Flink's configuration that the options hold. */
export function configOf(options: Options): Options {
  const entries = Object.entries(options)
    .filter(([key]) => key.startsWith(CONFIG_PREFIX))
    .map(([key, value]) => [key.slice(CONFIG_PREFIX.length), value]);
  const [reserved] = entries.find(([key]) => RESERVED_CONFIG.test(key)) ?? [];
  if (reserved) throw new UserError(`The option '${CONFIG_PREFIX}${reserved}' cannot be set, as mtbin decides it.`);
  return Object.fromEntries(entries);
}

/** Whether two versions are both local, or have their rows made on one cluster and put in one place, in one form. */
export function isSamePlacement(machine: Machine, a: Table, b: Table): boolean {
  if (!runsOnFlink(a) || !runsOnFlink(b)) return runsOnFlink(a) === runsOnFlink(b);
  const clusterAndForm = ({ options }: Table): string => {
    const form = Object.entries(options).filter(([key]) =>
      /^(?:connector$|key\.fields|value\.fields)|format$/.test(key),
    );
    return JSON.stringify([URL.parse(options[URL_KEY])?.host, form.sort()]);
  };
  return clusterAndForm(a) === clusterAndForm(b) && isSameDestination(machine, a.options, b.options);
}

/** The value is not quoted, as it may hold a password. */
function checkedUrl(key: string, text: string): string {
  if (/^https?:\/\/[^?#\s]+$/i.test(text) && URL.canParse(text)) return text;
  throw new UserError(`The option '${key}' must be an address such as 'http://flink:8083'.`);
}
