/** A row group's statistics, as bounds of the values that its columns are read as. */

import type { ParquetParsers, RowGroup, SchemaElement, Statistics } from "hyparquet";
import { magnitudeOf, type Range } from "../../plan/cost/statistics.ts";
import { NANOS_PER_DAY, NANOS_PER_MS, truncateNanos } from "../../types/calendar.ts";
import { columnRef, type Expr, literal } from "../../types/expression.ts";
import {
  BOOLEAN,
  DOUBLE,
  isBinary,
  isFloating,
  isInteger,
  isString,
  isTimestamp,
  type SqlType,
} from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import type { Value } from "../../types/value.ts";
import { couldHold, decimalBound } from "../format/bounds.ts";
import type { FileColumn } from "./excerpt.ts";

/** Keeps the statistics exact: hyparquet would make Dates, and strings of what may be half a character. */
export const STATISTICS_PARSERS: Partial<ParquetParsers> = {
  timestampFromMilliseconds: (ms) => ms * NANOS_PER_MS,
  timestampFromMicroseconds: (micros) => micros * 1000n,
  timestampFromNanoseconds: (nanos) => nanos,
  dateFromDays: (days) => days,
  stringFromBytes: (bytes) => bytes,
};

/** More than any time zone is from UTC. */
const ZONE_SLACK_NANOS = NANOS_PER_DAY;

export interface GroupView {
  readonly group: RowGroup;
  /** For each column that a predicate may read; undefined where the file lacks it. */
  readonly columns: readonly (FileColumn | undefined)[];
  readonly timeZone: string;
}

export function groupCouldHold(predicate: Expr, view: GroupView): boolean {
  return couldHold(predicate, (index, type) => {
    const [element, statistics] = [view.columns[index]?.elements[0], statisticsOf(index, view)];
    if (!element || !statistics) return undefined;
    return {
      least: boundOf(statistics.min_value, -1, element, type, view.timeZone),
      greatest: boundOf(statistics.max_value, 1, element, type, view.timeZone),
      hasNulls: statistics.null_count !== 0n,
      hasValues: statistics.null_count !== view.group.num_rows,
    };
  });
}

/** Where the values of the view's first column lie from this one, if they are all on one side. NULLs alone are below it. */
export function sideOf(view: GroupView, type: SqlType, value: NonNullable<Value>): "below" | "above" | undefined {
  const args = [columnRef(0, type), literal(value, type)];
  const could = (name: string): boolean => groupCouldHold({ kind: "call", name, args, type: BOOLEAN }, view);
  if (!could(">=")) return "below";
  return could("<=") ? undefined : "above";
}

/** The range of the view's first column, if it holds numbers, dates or times. */
export function rangeOf(view: GroupView, type: SqlType): Range | undefined {
  const [element, statistics] = [view.columns[0]?.elements[0], statisticsOf(0, view)];
  if (!element || !statistics) return undefined;
  // A decimal's bound is a double already.
  const [least, greatest] = ([-1, 1] as const).map((side) => {
    const bound = boundOf(side < 0 ? statistics.min_value : statistics.max_value, side, element, type, view.timeZone);
    return magnitudeOf(bound ?? null, DOUBLE);
  });
  return least === undefined || greatest === undefined ? undefined : [least, greatest];
}

function statisticsOf(index: number, { group, columns }: GroupView): Statistics | undefined {
  const column = columns[index];
  return column?.elements.length === 1 ? group.columns[column.chunks[0]]?.meta_data?.statistics : undefined;
}

/** A bound of the file's values as a bound, below or above, of those that they are read as. */
function boundOf(
  statistic: Statistics["min_value"],
  side: -1 | 1,
  element: SchemaElement,
  type: SqlType,
  timeZone: string,
): Value | undefined {
  const { converted_type: converted, logical_type: logical } = element;
  const annotation: string | undefined = logical?.type ?? converted;
  const isNumber = typeof statistic === "number" || typeof statistic === "bigint";
  if (isString(type) || isBinary(type)) {
    return statistic instanceof Uint8Array && annotation !== "DECIMAL" && annotation !== "INTERVAL"
      ? statistic
      : undefined;
  }
  if (!isNumber) return undefined;
  if (isInteger(type) && (element.type === "INT32" || element.type === "INT64")) {
    return annotation === undefined || /^U?INT(EGER|_)/.test(annotation) ? BigInt(statistic) : undefined;
  }
  if (isFloating(type) && (element.type === "FLOAT" || element.type === "DOUBLE")) {
    return type.kind === "FLOAT" ? Math.fround(Number(statistic)) : statistic;
  }
  if (type.kind === "DATE") return annotation === "DATE" ? statistic : undefined;
  if (type.kind === "DECIMAL" && converted === "DECIMAL") {
    return decimalBound(Number(statistic), side);
  }
  if (isTimestamp(type) && annotation?.startsWith("TIMESTAMP") && typeof statistic === "bigint") {
    const holdsInstants = logical?.type !== "TIMESTAMP" || logical.isAdjustedToUTC;
    const moves = holdsInstants !== (type.kind === "TIMESTAMP_LTZ") && timeZoneOf(timeZone).fixedOffsetMs !== 0;
    return truncateNanos(statistic + (moves ? BigInt(side) * ZONE_SLACK_NANOS : 0n), type.precision);
  }
  return undefined;
}
