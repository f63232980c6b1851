/** Decides from a row group's statistics whether any of its rows could satisfy a predicate. In doubt, one could. */

import type { ParquetParsers, RowGroup, SchemaElement, Statistics } from "hyparquet";
import { keyBoundsOf } from "../../expression/key-filter.ts";
import { magnitudeOf, type Range } from "../../plan/cost/statistics.ts";
import { MIRRORED } from "../../plan/rewrite/terms.ts";
import { NANOS_PER_DAY, NANOS_PER_MS, truncateNanos } from "../../types/calendar.ts";
import { columnRef, type Expr, literal } from "../../types/expression.ts";
import { DOUBLE, isBinary, isFloating, isInteger, isString, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import { compareValues, type Value } from "../../types/value.ts";
import type { FileColumn } from "./excerpt.ts";

/** Keeps the statistics exact: hyparquet would make Dates, and strings of what may be half a character. */
export const STATISTICS_PARSERS: Partial<ParquetParsers> = {
  timestampFromMilliseconds: (ms) => ms * NANOS_PER_MS,
  timestampFromMicroseconds: (micros) => micros * 1000n,
  timestampFromNanoseconds: (nanos) => nanos,
  dateFromDays: (days) => days,
  stringFromBytes: (bytes) => bytes,
};

/** hyparquet gives a decimal as a double, so it is widened by more than that can be off. */
const DECIMAL_SLACK = 1e-12;
/** More than any time zone is from UTC. */
const ZONE_SLACK_NANOS = NANOS_PER_DAY;

export interface GroupView {
  readonly group: RowGroup;
  /** For each column that a predicate may read; undefined where the file lacks it. */
  readonly columns: readonly (FileColumn | undefined)[];
  readonly timeZone: string;
}

export function couldHold(predicate: Expr, view: GroupView): boolean {
  if (predicate.kind !== "call") return predicate.kind !== "literal" || predicate.value === true;
  const { name, args } = predicate;
  if (name === "AND") return args.every((arg) => couldHold(arg, view));
  if (name === "$MAY_BE_KEY") return keyBoundsOf(predicate).every((bound) => couldHold(bound, view));
  if (name === "OR") return args.some((arg) => couldHold(arg, view));
  if (name === "IN") return args.slice(1).some((item) => couldCompare(args[0], "=", item, view));
  if (name === "IS NULL" && args[0].kind === "column") return statisticsOf(args[0].index, view)?.null_count !== 0n;
  if (!Object.hasOwn(MIRRORED, name)) return true;
  const mirrored = MIRRORED[name as keyof typeof MIRRORED];
  return couldCompare(args[0], name, args[1], view) && couldCompare(args[1], mirrored, args[0], view);
}

/** Where the values of the view's first column lie from this one, if they are all on one side. NULLs alone are below it. */
export function sideOf(view: GroupView, type: SqlType, value: NonNullable<Value>): "below" | "above" | undefined {
  const could = (operator: string): boolean => couldCompare(columnRef(0, type), operator, literal(value, type), view);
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

function couldCompare(operand: Expr, operator: string, constant: Expr, view: GroupView): boolean {
  const column = withoutWidening(operand);
  if (column.kind !== "column" || constant.kind !== "literal" || constant.value === null) return true;
  const element = view.columns[column.index]?.elements[0];
  const statistics = statisticsOf(column.index, view);
  if (!element || !statistics || Number.isNaN(constant.value)) return true;
  if (statistics.null_count === view.group.num_rows) return false;

  const value = comparable(constant.value, constant.type);
  /** How a bound compares with the constant; as far to its side as can be if it is unknown. */
  const order = (statistic: Statistics["min_value"], side: -1 | 1): number => {
    const bound = boundOf(statistic, side, element, column.type, view.timeZone);
    return bound === undefined || Number.isNaN(bound) ? side : compareValues(bound, value);
  };
  const [low, high] = [order(statistics.min_value, -1), order(statistics.max_value, 1)];
  // The statistics leave NaN out, which sorts above every number.
  if (operator.startsWith(">")) return isFloating(column.type) || (operator === ">" ? high > 0 : high >= 0);
  if (operator.startsWith("<")) return operator === "<" ? low < 0 : low <= 0;
  return low <= 0 && high >= 0;
}

/** Looks through a cast that changes no value. */
export function withoutWidening(expr: Expr): Expr {
  if (expr.kind !== "call" || expr.name !== "CAST") return expr;
  const [{ type: from }] = expr.args;
  const { type: to } = expr;
  const widens =
    (isInteger(from) && to.kind === "BIGINT") ||
    (isTimestamp(from) && isTimestamp(to) && from.kind === to.kind && from.precision <= to.precision) ||
    (isString(from) && to.kind === "VARCHAR" && from.length <= to.length);
  return widens ? expr.args[0] : expr;
}

/** A constant in the form that `boundOf` gives. */
function comparable(value: Value, type: SqlType): Value {
  if (isInteger(type)) return BigInt(value as number | bigint);
  if (type.kind === "DECIMAL") return Number(value) / 10 ** type.scale;
  return typeof value === "string" ? Buffer.from(value) : value;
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
    return Number(statistic) + side * Math.abs(Number(statistic)) * DECIMAL_SLACK;
  }
  if (isTimestamp(type) && annotation?.startsWith("TIMESTAMP") && typeof statistic === "bigint") {
    const holdsInstants = logical?.type !== "TIMESTAMP" || logical.isAdjustedToUTC;
    const moves = holdsInstants !== (type.kind === "TIMESTAMP_LTZ") && timeZoneOf(timeZone).fixedOffsetMs !== 0;
    return truncateNanos(statistic + (moves ? BigInt(side) * ZONE_SLACK_NANOS : 0n), type.precision);
  }
  return undefined;
}
