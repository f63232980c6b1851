/** When a FULL table refreshes. croner only works out the times; the runtime's own clock does the waiting. */
import { Cron } from "croner";
import { messageOf, UserError } from "../../core/errors.ts";
import { timeZoneOf } from "../../core/types/time-zone.ts";
import type { Freshness, MaterializedTable } from "../catalog/definitions.ts";
import { freshnessMs, printFreshness } from "./freshness.ts";
import { refreshOptionsOf } from "./refresh-options.ts";
import { readSettings } from "./settings.ts";

export interface TableSchedule {
  /** The table's, which a new name leaves alone. */
  readonly id: string;
  /** Its full name, quoted, as `Engine.refresh` takes it. */
  readonly table: string;
  /** Quartz's six fields, or the option `refresh.cron` as it was written. */
  readonly cron: string;
  readonly timeZone: string;
}

/** Owns the ticks of FULL tables, and calls `Engine.refresh` at each. Every start creates all the schedules again. */
export type Scheduler = Record<
  "create" | "suspend" | "resume" | "delete",
  (schedule: TableSchedule) => void | Promise<void>
>;

export interface Schedule extends Pick<TableSchedule, "cron" | "timeZone"> {
  /** The first tick after this time; Infinity if there is none. */
  next(afterMs: number): number;
  /** The last tick at or before this time. */
  previous(atMs: number): number;
}

/** A freshness fits a cron row if its count is below `bound` and divides it. */
const ROWS = {
  SECOND: { bound: 60, pattern: (count: number) => `0/${count} * * * * ?` },
  MINUTE: { bound: 60, pattern: (count: number) => `0 0/${count} * * * ?` },
  HOUR: { bound: 24, pattern: (count: number) => `0 0 0/${count} * * ?` },
  DAY: { bound: 2, pattern: () => "0 0 0 * * ?" },
} as const;

const SCHEDULABLE: readonly Freshness[] = (["SECOND", "MINUTE", "HOUR", "DAY"] as const).flatMap((unit) =>
  Array.from({ length: ROWS[unit].bound - 1 }, (_, index) => ({ count: index + 1, unit })).filter(
    ({ count }) => ROWS[unit].bound % count === 0,
  ),
);

/** Throws a UserError if the table's freshness or its `refresh.cron` gives none. */
export function scheduleOf(table: MaterializedTable): Schedule {
  const { freshness, settings } = table.materialization;
  const pattern = refreshOptionsOf(table).cron ?? patternFor(freshness);
  // Five fields are Unix's, where Sunday is 0. Six or seven are Quartz's, where it is 1.
  const isQuartz = pattern.trim().split(/\s+/).length > 5;
  const options = {
    timezone: timeZoneOf(readSettings(settings).timeZone).id,
    sloppyRanges: true,
    alternativeWeekdays: isQuartz,
  };
  try {
    const cron = new Cron(pattern, options);
    if (cron.getOnce() || !cron.nextRun(new Date(0))) throw new Error("it gives no ticks.");
    return {
      cron: pattern,
      timeZone: options.timezone,
      next: (afterMs) => cron.nextRun(new Date(afterMs))?.getTime() ?? Infinity,
      previous: (atMs) => cron.previousRuns(1, new Date(atMs - (atMs % 1000) + 1000))[0]?.getTime() ?? atMs,
    };
  } catch (error) {
    throw new UserError(`The option 'refresh.cron' must be a cron expression, not '${pattern}': ${messageOf(error)}`);
  }
}

/** The longest freshness that has a schedule and is no longer than this one. */
export function schedulableFreshness(freshness: Freshness): Freshness {
  return SCHEDULABLE.findLast((one) => freshnessMs(one) <= freshnessMs(freshness)) ?? SCHEDULABLE[0];
}

function patternFor(freshness: Freshness): string {
  const { count, unit } = freshness;
  const row = unit === "WEEK" ? undefined : ROWS[unit];
  if (row && count < row.bound && row.bound % count === 0) return row.pattern(count);

  const above = SCHEDULABLE.find((one) => freshnessMs(one) >= freshnessMs(freshness));
  const nearest = [...new Set([schedulableFreshness(freshness), above])].flatMap((one) =>
    one ? [printFreshness(one)] : [],
  );
  const rule =
    !row || unit === "DAY"
      ? "it must be at most 1 DAY"
      : `a count of ${unit}s must be a factor of ${row.bound}, and below it`;
  throw new UserError(
    `FULL mode cannot be scheduled every ${printFreshness(freshness)}: ${rule}. ` +
      `Use ${nearest.join(" or ")}, or give any schedule with the option 'refresh.cron'.`,
  );
}
