/** Refreshes that are asked for through the engine's API, as an outside scheduler does. */
import { UserError } from "../../../core/errors.ts";
import { parseValue } from "../../../core/types/text.ts";
import { timeZoneOf } from "../../../core/types/time-zone.ts";
import type { PartitionSpec, Run } from "../../catalog/jobs/history.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { fullName, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { readSettings } from "../../options/settings.ts";
import { newRun } from "../transitions/job-records.ts";

export interface RefreshRequest {
  /** Makes it a periodic run: the tick, as `yyyy-MM-dd HH:mm:ss` in the table's time zone, or as an instant. */
  readonly scheduleTime?: string | Date;
  /** Insists on a periodic run, so that a missing `scheduleTime` is an error. */
  readonly isPeriodic?: boolean;
  /** By column, values as CAST reads them. As REFRESH PARTITION, which a periodic run cannot be. */
  readonly partition?: Readonly<Record<string, string | null>>;
}

/** Undefined for a manual run. */
export function tickOf(table: MaterializedTable, request: RefreshRequest): number | undefined {
  const { scheduleTime, isPeriodic = scheduleTime !== undefined, partition = {} } = request;
  if (!isPeriodic) return undefined;
  const subject = `A periodic refresh of ${fullName(table.name)}`;
  if (scheduleTime === undefined) throw new UserError(`${subject} needs a schedule time.`);
  if (Object.keys(partition).length > 0) {
    throw new UserError(`${subject} takes its partitions from the schedule time, so none can be named.`);
  }
  const tickMs = typeof scheduleTime === "string" ? instantOf(table, scheduleTime) : scheduleTime.getTime();
  if (Number.isNaN(tickMs)) {
    throw new UserError(`${subject} needs a schedule time of the form 'yyyy-MM-dd HH:mm:ss', not '${scheduleTime}'.`);
  }
  return tickMs;
}

export function partitionSpecOf(table: MaterializedTable, { partition = {} }: RefreshRequest): PartitionSpec {
  const { timeZone } = readSettings(table.materialization.settings);
  return Object.entries(partition).map(([column, text]) => {
    const field = table.layout.fields.find(({ name }) => name === column && table.partitionBy.includes(name));
    if (field) return [column, text === null ? null : parseValue(text, field.type, timeZone)];
    const known =
      table.partitionBy.length > 0 ? `Its partition columns are: ${table.partitionBy.join(", ")}.` : "It has none.";
    throw new UserError(`'${column}' is not a partition column of '${table.name[2]}'. ${known}`);
  });
}

/** A version that is not built yet needs all its partitions. */
export function requestedRun(job: Job, nowMs: number, scope: PartitionSpec, tickMs: number | undefined): Run {
  if (tickMs === undefined) return newRun(job, "MANUAL", nowMs, job.role === "builds" ? [] : scope);
  return { ...newRun(job, "SCHEDULED", nowMs), ticks: { firstMs: tickMs, lastMs: tickMs } };
}

function instantOf({ materialization }: MaterializedTable, text: string): number {
  if (!/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/.test(text)) return Number.NaN;
  const localMs = Date.parse(`${text.replace(" ", "T")}Z`);
  // The parser would roll 30 February over into March.
  if (Number.isNaN(localMs) || !new Date(localMs).toISOString().startsWith(text.slice(0, 10))) return Number.NaN;
  return timeZoneOf(readSettings(materialization.settings).timeZone).toInstantMs(localMs);
}
