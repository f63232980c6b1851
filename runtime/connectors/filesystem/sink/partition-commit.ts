/** Decides when a partition that has received rows gets its success file. One that receives more gets it again. */
import { UserError } from "../../../../core/errors.ts";
import { BadValue } from "../../../../core/formats/text/options.ts";
import { readTimestamp } from "../../../../core/formats/text/times.ts";
import { msFromNanos } from "../../../../core/types/calendar.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import { quoteText } from "../../../../core/types/text.ts";
import { timeZoneOf } from "../../../../core/types/time-zone.ts";
import type { Row } from "../../../../core/types/value.ts";
import type { SinkCommit } from "../../connector/sink.ts";
import { partitionText } from "../table/partition-folders.ts";
import { FOLDER_TEXT_OPTIONS } from "../table/partitions.ts";
import { type CommitPolicy, type PartitionTime, PROMPT_MS } from "../table/write-settings.ts";

export interface WaitingPartition {
  readonly folder: string;
  /** When its first row since its last commit came. */
  readonly sinceMs: number;
  /** What the watermark has yet to pass; `never` for the default partition, which waits for the end. */
  readonly awaits: number | "never" | null;
}

export class PartitionCommits {
  readonly #waiting: Map<string, WaitingPartition>;
  #watermarkMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly policy: CommitPolicy,
    private readonly fields: readonly Field[],
    waiting: readonly WaitingPartition[],
  ) {
    this.#waiting = new Map(waiting.map((partition) => [partition.folder, partition]));
  }

  get waiting(): WaitingPartition[] {
    return [...this.#waiting.values()];
  }

  add(folder: string, values: Row, nowMs: number): void {
    if (this.#waiting.has(folder)) return;
    const { time, delayMs } = this.policy;
    const timeMs = time && partitionTimeMs(time, this.fields, values);
    const awaits = timeMs === null || timeMs === "never" ? timeMs : timeMs + delayMs;
    // Late rows are gathered for a while, or each would make a file.
    const isLate = typeof awaits === "number" && this.#watermarkMs > awaits;
    this.#waiting.set(folder, { folder, sinceMs: nowMs, awaits: isLate ? null : awaits });
  }

  /** Removes and returns the folders that are due. */
  takeDue({ watermarkMs, ended, flushes }: SinkCommit, nowMs: number): string[] {
    this.#watermarkMs = watermarkMs;
    const due = this.waiting.filter(({ sinceMs, awaits }) => {
      if (awaits !== null) return ended || (awaits !== "never" && watermarkMs > awaits);
      return ended || nowMs >= sinceMs + this.#clockDelayMs(flushes);
    });
    for (const { folder } of due) this.#waiting.delete(folder);
    return due.map(({ folder }) => folder);
  }

  timersMs(): number[] {
    return this.waiting
      .filter(({ awaits }) => awaits === null)
      .map(({ sinceMs }) => sinceMs + this.#clockDelayMs(false));
  }

  #clockDelayMs(flushes: boolean): number {
    const delayMs = this.policy.time ? 0 : this.policy.delayMs;
    return delayMs === 0 && !flushes ? PROMPT_MS : delayMs;
  }
}

function partitionTimeMs(
  { pattern, parse, zone }: PartitionTime,
  fields: readonly Field[],
  values: Row,
): number | "never" {
  const texts = new Map(fields.map((field, index) => [`$${field.name}`, partitionText(values[index], field)]));
  const longestFirst = [...texts.keys()].sort((a, b) => b.length - a.length);
  const variable = new RegExp(longestFirst.map((name) => RegExp.escape(name)).join("|"), "g");
  if (pattern.match(variable)?.some((name) => texts.get(name) === null)) return "never";
  const text = pattern.replace(variable, (name) => texts.get(name) ?? "");
  const nanos = (parse ?? parseIsoTime)(text);
  if (nanos !== undefined) return zone.toInstantMs(msFromNanos(nanos));
  throw new UserError(
    `The partition time ${quoteText(text)} is not a timestamp. Say how to read it with ` +
      "'partition.time-extractor.timestamp-pattern' and 'partition.time-extractor.timestamp-formatter'.",
  );
}

function parseIsoTime(text: string): bigint | undefined {
  try {
    return readTimestamp(
      text,
      { kind: "TIMESTAMP", precision: 3, nullable: true },
      FOLDER_TEXT_OPTIONS,
      timeZoneOf("UTC"),
    );
  } catch (error) {
    if (error instanceof BadValue) return undefined;
    throw error;
  }
}
