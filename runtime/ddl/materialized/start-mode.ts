/** START_MODE: from which `$rowtime` on a materialized table reads its sources. */

import { UserError } from "../../../core/errors.ts";
import { call } from "../../../core/functions/calls/call.ts";
import * as build from "../../../core/plan/build.ts";
import { inputsOf, type Plan, type Scan, withInputs } from "../../../core/plan/nodes/plan.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import type { MaterializedDefinition, StartMode } from "../../../core/sql/ast/table.ts";
import { NANOS_PER_MS, nanosFromMs } from "../../../core/types/calendar.ts";
import { literal } from "../../../core/types/expression.ts";
import { parseValue } from "../../../core/types/text.ts";
import type { Source } from "../../catalog/jobs/program.ts";
import type { Materialization } from "../../catalog/objects/definitions.ts";
import { sourceOf } from "../../connectors/registry.ts";
import type { Settings } from "../../options/settings.ts";
import { ROWTIME_TYPE } from "../../storage/tables/layout.ts";

export function startModeOf({ startMode, query }: MaterializedDefinition, { defaultStartMode }: Settings): StartMode {
  const fallback = { span: query.span, resume: defaultStartMode.startsWith("RESUME_OR_") };
  if (startMode) return startMode;
  return defaultStartMode.endsWith("FROM_NOW")
    ? { ...fallback, kind: "FROM_NOW", interval: null }
    : { ...fallback, kind: "FROM_BEGINNING" };
}

/** Returns null for the beginning. */
export function startTimeMs(mode: StartMode, nowMs: number, timeZone: string): number | null {
  if (mode.kind === "FROM_BEGINNING") return null;
  if (mode.kind === "FROM_TIMESTAMP") {
    // As in Flink, a plain TIMESTAMP here is UTC.
    const { text, type } = mode.timestamp;
    return Number(
      (parseValue(text, ROWTIME_TYPE, type === "TIMESTAMP_LTZ" ? timeZone : "UTC") as bigint) / NANOS_PER_MS,
    );
  }
  const { interval } = mode;
  if (!interval) return nowMs;
  if (interval.value <= 0) throw new UserError("The interval of FROM_NOW must be a positive integer.", interval.span);
  if (interval.type === "INTERVAL_DAY_TIME") return nowMs - interval.value;
  const now = Temporal.Instant.fromEpochMilliseconds(nowMs).toZonedDateTimeISO(timeZone);
  return now.subtract({ months: interval.value }).epochMilliseconds;
}

/** An input with a key or a changelog is read whole all the same, so that a join keeps its other side. */
export function startingAt(plan: Plan, startMs: number): Plan {
  if (plan.kind !== "scan") {
    return withInputs(
      plan,
      inputsOf(plan).map((input) => startingAt(input, startMs)),
    );
  }
  const { changes, key, plain } = plan.relation;
  return key.length === 0 && (changes === "append" || plain) ? recentRows(plan, startMs) : plan;
}

/** Tells the connectors where to start: at a START_MODE's time, or if that is undefined, where they were pinned. */
export function withStarts(
  sources: Readonly<Record<string, Source>>,
  startMs: number | null | undefined,
  pinned: Materialization["pinnedStarts"],
): Record<string, Source> {
  const started = (relation: string, source: Source): Source => {
    if (source.kind !== "connector") return source;
    const table = { ...source.table, options: { ...source.table.options, ...source.hints } };
    const start = startMs === undefined ? pinned?.[relation] : sourceOf(table).startAt?.(table, startMs);
    return { ...source, hints: { ...source.hints, ...start } };
  };
  return Object.fromEntries(Object.entries(sources).map(([relation, source]) => [relation, started(relation, source)]));
}

function recentRows(scan: Scan, startMs: number): Plan {
  const { columns, changes } = scan.relation;
  const whole = build.scan(scan.relation);
  const rowtime = build.columnOf(
    whole,
    columns.findIndex((column) => column.metadata === ROWTIME),
  );
  const recent = build.filter(whole, call(">=", [rowtime, literal(nanosFromMs(startMs), ROWTIME_TYPE)]));
  // The delete of an older row comes with a recent time, and must be dropped as the row was.
  const physical = [...columns.keys()].filter((index) => !columns[index].metadata);
  return build.pick(
    changes === "append" ? recent : build.normalize(recent, { mode: "bag", key: physical }),
    scan.columns,
  );
}
