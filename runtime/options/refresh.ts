/** The options of a materialized table that steer its refreshes. */
import { UserError } from "../../core/errors.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { compileFormatter, splitPattern } from "../../core/types/date-pattern.ts";
import { parseValue } from "../../core/types/text.ts";
import { timeZoneOf } from "../../core/types/time-zone.ts";
import type { Value } from "../../core/types/value.ts";
import { MS_PER_MINUTE, MS_PER_SECOND } from "../../core/units.ts";
import type { MaterializedTable } from "../catalog/objects/definitions.ts";
import { durationOption } from "../connectors/connector/options.ts";
import { isEngineOption } from "./engine.ts";
import { RETENTION_KEY } from "./retention.ts";
import { KEEP_PREVIOUS_KEY, readSettings } from "./settings.ts";

export interface DateFormatter {
  readonly column: string;
  /** The value changes only at multiples of this. */
  readonly stepMs: number;
  /** The partition value that an instant belongs to. */
  valueAt(timeMs: number): Value;
}

export interface RefreshOptions {
  readonly cron: string | undefined;
  readonly formatters: readonly DateFormatter[];
  readonly scheduledOnly: boolean;
  readonly allowsDataLoss: boolean;
  /** How long the version before this one is kept. */
  readonly keepPreviousMs: number;
}

export const DATA_LOSS_KEY = "evolution.allow-data-loss";

const FORMATTER_PREFIX = "partition.fields.";
const FORMATTER_SUFFIX = ".date-formatter";

/** Whether the option is one that only a FULL table uses. */
export function isScheduleOption(key: string): boolean {
  return key === "refresh.cron" || key === "partition.refresh" || isFormatter(key);
}

/** Whether the option is read here, and so is no business of the table's connector. */
export function isRefreshOption(key: string): boolean {
  return (
    isScheduleOption(key) || [DATA_LOSS_KEY, KEEP_PREVIOUS_KEY, RETENTION_KEY].includes(key) || isEngineOption(key)
  );
}

export function refreshOptionsOf(table: MaterializedTable, reader = new OptionReader(table.options)): RefreshOptions {
  return {
    allowsDataLoss: reader.boolean(DATA_LOSS_KEY) ?? false,
    keepPreviousMs:
      durationOption(reader, KEEP_PREVIOUS_KEY) ?? readSettings(table.materialization.settings).keepPreviousMs,
    cron: reader.text("refresh.cron"),
    formatters: Object.keys(table.options)
      .filter(isFormatter)
      .map((key) => dateFormatter(table, key, reader.required(key))),
    scheduledOnly: reader.choice("partition.refresh", ["scheduled-and-late", "scheduled-only"]) === "scheduled-only",
  };
}

function isFormatter(key: string): boolean {
  return key.startsWith(FORMATTER_PREFIX) && key.endsWith(FORMATTER_SUFFIX);
}

function dateFormatter(table: MaterializedTable, key: string, pattern: string): DateFormatter {
  const column = key.slice(FORMATTER_PREFIX.length, -FORMATTER_SUFFIX.length);
  const field = table.layout.fields.find(({ name }) => name === column);
  if (!field || !table.partitionBy.includes(column)) {
    const keys = table.partitionBy.length > 0 ? `Those are: ${table.partitionBy.join(", ")}.` : "The table has none.";
    throw new UserError(`The option '${key}' is for '${column}', which is not a partition column. ${keys}`);
  }
  const { timeZone } = readSettings(table.materialization.settings);
  try {
    const format = compileFormatter(pattern);
    const valueAt = (timeMs: number): Value =>
      parseValue(format(timeZoneOf(timeZone).toLocalMs(timeMs)), field.type, timeZone);
    valueAt(0);
    return { column, valueAt, stepMs: stepOf(pattern) };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    throw new UserError(`The option '${key}' does not give values for the column '${column}'. ${error.message}`);
  }
}

/** Every zone is a whole number of quarter hours from UTC. */
function stepOf(pattern: string): number {
  const letters = splitPattern(pattern, "modern").map((part) => (part.kind === "letters" ? part.letter : part.kind));
  if (letters.some((letter) => ["s", "S", "n", "N", "A", "optional"].includes(letter))) return MS_PER_SECOND;
  return letters.includes("m") ? MS_PER_MINUTE : 15 * MS_PER_MINUTE;
}
