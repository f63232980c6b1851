/** The keys of SET that have an effect here, and what they mean. */

import { didYouMean } from "../../core/errors.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { LOSSY_VALUES, LOSSY_VALUES_KEY, type Semantics } from "../../core/types/semantics.ts";
import { timeZoneOf } from "../../core/types/time-zone.ts";
import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE } from "../../core/units.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { durationOption } from "../connectors/connector/options.ts";

export interface Settings extends Semantics {
  readonly isBatch: boolean;
  readonly stateTtlMs: number;
  readonly idleTimeoutMs: number | null;
  readonly commitIntervalMs: number | null;
  /** Null for as many as there are cores. */
  readonly mostShards: number | null;
  readonly leastShards: number;
  readonly freshnessThresholdMs: number;
  readonly continuousFreshnessMs: number;
  readonly fullFreshnessMs: number;
  readonly defaultStartMode: (typeof DEFAULT_START_MODES)[number];
  /** For a table that lacks the option of the same name. */
  readonly keepPreviousMs: number;
  readonly jobName: string | undefined;
  readonly convertsTables: boolean;
  /** When a session of the gateway ends; 0 for never. */
  readonly gatewayIdleMs: number;
}

export const TIME_ZONE_KEY = "table.local-time-zone";
export const KEEP_PREVIOUS_KEY = "evolution.keep-previous";
export const CONVERSION_KEY = "table.materialized-table.conversion-from-table.enabled";

const STATE_TTL_KEY = "table.exec.state.ttl";
const IDLE_TIMEOUT_KEY = "table.exec.source.idle-timeout";
const COMMIT_INTERVAL_KEY = "execution.checkpointing.interval";
const MOST_SHARDS_KEY = "parallelism.default";
const LEAST_SHARDS_KEY = "parallelism.min";

/** The settings that a materialized table runs under, with their keys. */
const TABLE_SETTINGS = [
  ["timeZone", TIME_ZONE_KEY],
  ["lossyValues", LOSSY_VALUES_KEY],
  ["stateTtlMs", STATE_TTL_KEY],
  ["idleTimeoutMs", IDLE_TIMEOUT_KEY],
  ["commitIntervalMs", COMMIT_INTERVAL_KEY],
  ["mostShards", MOST_SHARDS_KEY],
  ["leastShards", LEAST_SHARDS_KEY],
  ["keepPreviousMs", KEEP_PREVIOUS_KEY],
] as const;

const DEFAULT_START_MODES = ["FROM_BEGINNING", "FROM_NOW", "RESUME_OR_FROM_BEGINNING", "RESUME_OR_FROM_NOW"] as const;

/** Every statement needs them, and most have the same as the one before. */
const alreadyRead = new WeakMap<Options, Settings>();

/** Throws a UserError for a value that its key cannot have. `known` is given every key that has an effect. */
export function readSettings(settings: Options, known?: Set<string>): Settings {
  if (known) return parseSettings(settings, known);
  return alreadyRead.getOrInsertComputed(settings, () => parseSettings(settings, new Set()));
}

/** The same object as `settings` if nothing is laid over it. */
export function overlaid(settings: Options, others: Options = {}): Options {
  return Object.keys(others).length === 0 ? settings : { ...settings, ...others };
}

/** The keys under which a materialized table would run differently with the one than with the other. */
export function differingKeys(one: Options, other: Options): string[] {
  const [a, b] = [readSettings(one), readSettings(other)];
  return TABLE_SETTINGS.flatMap(([name, key]) => (a[name] === b[name] ? [] : key));
}

function parseSettings(settings: Options, known: Set<string>): Settings {
  const reader = new OptionReader(settings, "", known);
  const zone = reader.text(TIME_ZONE_KEY) ?? "default";
  const tables = reader.under("materialized-table.");
  return {
    timeZone: timeZoneOf(zone === "default" ? Temporal.Now.timeZoneId() : zone).id,
    lossyValues: reader.choice(LOSSY_VALUES_KEY, LOSSY_VALUES) ?? "error",
    isBatch: reader.choice("execution.runtime-mode", ["streaming", "batch", "automatic"]) === "batch",
    stateTtlMs: durationOption(reader, STATE_TTL_KEY) ?? 0,
    idleTimeoutMs: durationOption(reader, IDLE_TIMEOUT_KEY) || null,
    commitIntervalMs: durationOption(reader, COMMIT_INTERVAL_KEY) || null,
    mostShards: reader.integer(MOST_SHARDS_KEY, 1) ?? null,
    leastShards: reader.integer(LEAST_SHARDS_KEY, 1) ?? 1,
    freshnessThresholdMs: durationOption(tables, "refresh-mode.freshness-threshold") ?? 30 * MS_PER_MINUTE,
    continuousFreshnessMs: defaultFreshness(tables, "continuous") ?? 3 * MS_PER_MINUTE,
    fullFreshnessMs: defaultFreshness(tables, "full") ?? MS_PER_HOUR,
    defaultStartMode: tables.choice("default-start-mode", DEFAULT_START_MODES) ?? "FROM_BEGINNING",
    keepPreviousMs: durationOption(reader, KEEP_PREVIOUS_KEY) ?? MS_PER_DAY,
    convertsTables: reader.boolean(CONVERSION_KEY) ?? false,
    gatewayIdleMs: durationOption(reader, "sql-gateway.session.idle-timeout") ?? 10 * MS_PER_MINUTE,
    jobName: reader.text("pipeline.name"),
  };
}

/** Checks one setting, and returns a warning if it has no effect. */
export function checkSetting(key: string, value: string): string | undefined {
  const known = new Set<string>();
  readSettings({ [key]: value }, known);
  return known.has(key) ? undefined : `The setting '${key}' has no effect here.${didYouMean(key, known)}`;
}

function defaultFreshness(tables: OptionReader, mode: string): number | undefined {
  const name = `default-freshness.${mode}`;
  const ms = durationOption(tables, name);
  return tables.parsed(name, "a positive whole number of seconds", () => (ms && ms % 1000 === 0 ? ms : undefined));
}
