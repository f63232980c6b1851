/** When a FULL table refreshes. This only works out the times; the runtime's own clock does the waiting. */
import { messageOf, UserError } from "../../core/errors.ts";
import { timeZoneOf } from "../../core/types/time-zone.ts";
import type { Freshness, MaterializedTable } from "../catalog/objects/definitions.ts";
import { type Ticks, ticksOf } from "./cron.ts";
import { freshnessMs, printFreshness } from "./freshness.ts";
import { refreshOptionsOf } from "./refresh.ts";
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

export type Schedule = Pick<TableSchedule, "cron" | "timeZone"> & Ticks;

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
  const timeZone = timeZoneOf(readSettings(settings).timeZone).id;
  try {
    return { cron: pattern, timeZone, ...ticksOf(pattern, timeZone) };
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
