import { floorMod, nanosFromMs } from "../../types/calendar.ts";
import { DATE, isTimestamp, notNull, type SqlType, time, timestamp, timestampLtz } from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import type { Value } from "../../types/value.ts";
import { MS_PER_DAY, MS_PER_SECOND } from "../../units.ts";
import type { ScalarFunction } from "../definition.ts";
import { ANY, define, orNull } from "./define.ts";

function clock<Name extends string>(
  usage: Name | `${Name}()`,
  summary: string,
  type: SqlType,
  read: (ms: number) => Value,
): ScalarFunction<Name> {
  return define({
    name: usage.replace("()", "") as Name,
    usage,
    summary,
    takes: [],
    returns: notNull(type),
    volatility: "clock",
    compile(_, context) {
      const zone = timeZoneOf(type.kind === "TIMESTAMP_LTZ" ? "UTC" : context.timeZone);
      return () => read(zone.toLocalMs(Math.floor(context.nowMs())));
    },
  });
}

const timeOfDay = (ms: number): number => floorMod(ms, MS_PER_DAY) - floorMod(ms, MS_PER_SECOND);

export const CLOCK = [
  clock(
    "CURRENT_TIMESTAMP",
    "The present instant. It is the same for a whole query, or one commit of a job.",
    timestampLtz(3),
    nanosFromMs,
  ),
  clock("NOW()", "The same as CURRENT_TIMESTAMP.", timestampLtz(3), nanosFromMs),
  clock("CURRENT_ROW_TIMESTAMP()", "The same as CURRENT_TIMESTAMP.", timestampLtz(3), nanosFromMs),
  clock("PROCTIME()", "The present instant, as a processing-time attribute.", timestampLtz(3), nanosFromMs),
  clock("LOCALTIMESTAMP", "The date and time in the session's zone.", timestamp(3), nanosFromMs),
  clock("CURRENT_DATE", "The date in the session's zone.", DATE, (ms) => Math.floor(ms / MS_PER_DAY)),
  clock("CURRENT_TIME", "The time of day in the session's zone.", time(0), timeOfDay),
  clock("LOCALTIME", "The same as CURRENT_TIME.", time(0), timeOfDay),
  define({
    name: "CURRENT_WATERMARK",
    usage: "CURRENT_WATERMARK(event_time)",
    summary:
      "The watermark when the row arrived. It is NULL until there is one, as in a first load, a FULL refresh or a SELECT.",
    takes: [orNull(ANY)],
    returns: ({ type }) => (isTimestamp(type) ? { ...type, precision: 3, nullable: true } : undefined),
    // It depends on timing, so a planner must treat it as it does a random value.
    volatility: "random",
    compile: (_, context) => () => {
      const ms = context.watermarkMs?.() ?? Number.NaN;
      return Number.isFinite(ms) ? nanosFromMs(ms) : null;
    },
  }),
];
