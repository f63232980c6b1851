/** The options of a `filesystem` table that say how it is written. */
import { UserError } from "../../../../core/errors.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import { compileParser } from "../../../../core/types/date-parser.ts";
import { findTimeZone, type TimeZone, timeZoneOf } from "../../../../core/types/time-zone.ts";
import { MS_PER_MINUTE } from "../../../../core/units.ts";
import { byteSizeOption, durationOption, ignoreParallelism } from "../../connector/options.ts";

/** Stands in for Flink's "at the next checkpoint". A job commits so often that a file for each would be thousands. */
export const PROMPT_MS = 10_000;
const DEFAULT_FILE_BYTES = 128 << 20;
const DEFAULT_INTERVAL_MS = 30 * MS_PER_MINUTE;
/** These count rows before compression. A columnar file is made in memory, which takes several times as much. */
const [DEFAULT_COLUMNAR_BYTES, MAX_COLUMNAR_BYTES] = [64 << 20, 256 << 20];

export interface WriteSettings {
  readonly rolling: RollingPolicy;
  /** Null if nothing marks a partition as complete. */
  readonly commit: CommitPolicy | null;
}

export interface RollingPolicy {
  readonly fileBytes: number;
  readonly rolloverMs: number;
  readonly inactivityMs: number;
  /** The two intervals run out only at multiples of this. */
  readonly checkMs: number;
}

export interface CommitPolicy {
  readonly successFile: string;
  readonly delayMs: number;
  /** Null for the process-time trigger. */
  readonly time: PartitionTime | null;
}

export interface PartitionTime {
  /** With `$column` for each value. */
  readonly pattern: string;
  /** To wall-clock nanoseconds. Undefined: the text is an ISO date or timestamp. */
  readonly parse: ((text: string) => bigint | undefined) | undefined;
  readonly zone: TimeZone;
}

export function writeSettingsOf(
  options: OptionReader,
  partitionBy: readonly string[],
  isColumnar: boolean,
): WriteSettings {
  ignoreParallelism(options);
  options.ignore(["sink.shuffle-by-partition.enable"], "a job has one writer");
  options.ignore(["auto-compaction", "compaction.*"], "a partition has one open file, which grows across commits");
  return {
    rolling: rollingPolicyOf(options.under("sink.rolling-policy."), isColumnar),
    commit: commitPolicyOf(options, partitionBy),
  };
}

function rollingPolicyOf(options: OptionReader, isColumnar: boolean): RollingPolicy {
  const fileBytes = byteSizeOption(options, "file-size") ?? (isColumnar ? DEFAULT_COLUMNAR_BYTES : DEFAULT_FILE_BYTES);
  return {
    fileBytes: isColumnar ? Math.min(fileBytes, MAX_COLUMNAR_BYTES) : fileBytes,
    rolloverMs: durationOption(options, "rollover-interval") ?? (isColumnar ? PROMPT_MS : DEFAULT_INTERVAL_MS),
    inactivityMs: durationOption(options, "inactivity-interval") ?? DEFAULT_INTERVAL_MS,
    checkMs: Math.max(1, durationOption(options, "check-interval") ?? 1),
  };
}

function commitPolicyOf(table: OptionReader, partitionBy: readonly string[]): CommitPolicy | null {
  const options = table.under("sink.partition-commit.");
  const kinds = options.text("policy.kind")?.split(",") ?? [];
  const unsupported = kinds.find((kind) => kind.trim().toLowerCase() !== "success-file");
  if (unsupported !== undefined) {
    throw new UserError(
      `The partition commit policy '${unsupported.trim()}' is not supported. There is: success-file.`,
    );
  }
  const extractor = ["kind", "timestamp-pattern", "timestamp-formatter"].map(
    (name) => `partition.time-extractor.${name}`,
  );
  const timeOptions = [...extractor, options.fullName("watermark-time-zone")];
  if (kinds.length === 0) {
    const others = ["trigger", "delay", "success-file.name"].map((name) => options.fullName(name));
    table.ignore([...others, ...timeOptions], `'${options.fullName("policy.kind")}' is not set`);
    return null;
  }
  const followsWatermark = options.choice("trigger", ["process-time", "partition-time"]) === "partition-time";
  if (!followsWatermark) table.ignore(timeOptions, "the trigger is 'process-time'");
  const hiddenName = (name: string): string | undefined =>
    /^(?!\.\.?$)[._][^/\\\0]{0,60}$/.test(name) ? name : undefined;
  return {
    successFile: options.parsed("success-file.name", "a file name that starts with _ or .", hiddenName) ?? "_SUCCESS",
    delayMs: durationOption(options, "delay") ?? 0,
    time: followsWatermark ? partitionTimeOf(table, partitionBy) : null,
  };
}

function partitionTimeOf(table: OptionReader, partitionBy: readonly string[]): PartitionTime {
  if (partitionBy.length === 0) throw new UserError("The trigger 'partition-time' needs a table with PARTITIONED BY.");
  const options = table.under("partition.time-extractor.");
  options.choice("kind", ["default"]);
  const namesColumn = (pattern: string): string | undefined =>
    partitionBy.some((name) => pattern.includes(`$${name}`)) ? pattern : undefined;
  const first = `$${partitionBy[0]}`;
  return {
    pattern:
      options.parsed("timestamp-pattern", `text with a partition column, such as '${first}'`, namesColumn) ?? first,
    parse: options.parsed("timestamp-formatter", "a date pattern such as 'yyyyMMdd'", compileParser),
    zone: table.parsed("sink.partition-commit.watermark-time-zone", "a time zone", findTimeZone) ?? timeZoneOf("UTC"),
  };
}
