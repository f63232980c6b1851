/** Arrow's dates, times and intervals as those of a declared type. A time loses the digits past its precision. */
import * as arrow from "apache-arrow";
import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { NANOS_PER_DAY, NANOS_PER_MS, truncateNanos } from "../../types/calendar.ts";
import { formatDecimal } from "../../types/decimal.ts";
import { widthOf } from "../../types/physical.ts";
import { isString, type SqlType, type TypeOf } from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import { MS_PER_DAY } from "../../units.ts";
import { fixedBytes, flatColumn } from "./buffers.ts";
import { type ColumnContext, checkExact, refuse } from "./import-context.ts";
import { type Rescaling, rangeOfWidth, shift } from "./integers.ts";
import { rescaled } from "./numbers.ts";
import { Int96, ParquetDuration, ParquetInterval } from "./types.ts";

type TimestampType = TypeOf<"TIMESTAMP" | "TIMESTAMP_LTZ">;

interface Interval {
  readonly months: number;
  readonly days: number;
  readonly nanos: bigint;
}

const { DataType, DateUnit, IntervalUnit } = arrow;
const JULIAN_DAY_OF_1970 = 2_440_588;

export function dates(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  const source = data.type;
  if (DataType.isDate(source)) {
    return counts(data, type, context, { divisor: source.unit === DateUnit.DAY ? 1n : BigInt(MS_PER_DAY) });
  }
  // A data frame keeps dates as timestamps of midnight.
  if (!DataType.isTimestamp(source) || source.timezone) return refuse(context);
  return counts(data, type, context, { divisor: NANOS_PER_DAY / 1000n ** BigInt(3 - source.unit) });
}

export function times(
  data: arrow.Data,
  type: SqlType & { readonly precision: number },
  context: ColumnContext,
): Column {
  if (!DataType.isTime(data.type)) return refuse(context);
  const scale = 3 * data.type.unit;
  const kept = Math.min(scale, 3, context.table ? type.precision : 3);
  return counts(data, type, context, { ...shift(scale, kept), multiplier: shift(kept, 3).multiplier, exact: false });
}

export function timestamps(data: arrow.Data, type: TimestampType, context: ColumnContext): Column {
  const source = data.type;
  const ownScale = widthOf(type) === 8 ? 6 : 9;
  const fromScale = (scale: number, secondsPerCount = 1n): Column => {
    const kept = Math.min(scale, type.precision);
    const rules = { ...shift(scale, kept), multiplier: secondsPerCount * shift(kept, ownScale).multiplier };
    if (context.table?.strictOption && kept < scale && typeof rescaled(data, type, rules) === "bigint")
      checkExact(context);
    return counts(data, type, context, { ...rules, exact: false });
  };
  if (DataType.isDecimal(source) && source.scale === 9) return fromScale(9);
  if (source instanceof Int96) return inZone(int96Timestamps(data, type, context), true, context);
  if (DataType.isTimestamp(source)) return inZone(fromScale(3 * source.unit), Boolean(source.timezone), context);
  if (!DataType.isDate(source)) return refuse(context);
  return inZone(source.unit === DateUnit.DAY ? fromScale(0, BigInt(MS_PER_DAY / 1000)) : fromScale(3), false, context);
}

export function isIntervalArray({ type }: arrow.Data): boolean {
  return DataType.isInterval(type) || type instanceof ParquetInterval;
}

/** No SQL interval holds both months and days, so `type` may be a string too, which takes ISO 8601's form. */
export function intervals(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  if (DataType.isDuration(data.type) || data.type instanceof ParquetDuration) {
    return type.kind === "INTERVAL_DAY_TIME"
      ? counts(data, type, context, shift(3 * data.type.unit, 3))
      : refuse(context);
  }
  if (DataType.isInt(data.type)) return counts(data, type, context, {});
  if (!isIntervalArray(data)) refuse(context);
  const intervalAt = intervalReader(data);
  return buildColumn(type, data.length, (row) => {
    if (!data.getValid(row)) return null;
    const interval = intervalAt(row);
    const { months, days, nanos } = interval;
    if (isString(type)) return intervalText(interval);
    if (type.kind === "INTERVAL_YEAR_MONTH" && days === 0 && nanos === 0n) return months;
    const ms = days * MS_PER_DAY + Number(nanos / NANOS_PER_MS);
    if (type.kind === "INTERVAL_DAY_TIME" && months === 0 && nanos % NANOS_PER_MS === 0n && Number.isSafeInteger(ms))
      return ms;
    return refuse(context, `: the value ${intervalText(interval)} does not fit. A STRING holds any interval`);
  });
}

function counts(data: arrow.Data, type: SqlType, context: ColumnContext, rules: Partial<Rescaling>): Column {
  const values = rescaled(data, type, rules);
  return typeof values === "bigint"
    ? refuse(context, `: the value ${values} does not fit`)
    : flatColumn(data, type, values);
}

function viewOf(data: arrow.Data): { view: DataView; width: number } {
  const { bytes, width } = fixedBytes(data);
  return { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), width };
}

function intervalReader(data: arrow.Data): (row: number) => Interval {
  const { view, width } = viewOf(data);
  const unit = DataType.isInterval(data.type) ? data.type.unit : undefined;
  return (row) => {
    const word = (index: number): number => view.getInt32(row * width + 4 * index, true);
    if (unit === IntervalUnit.YEAR_MONTH) return { months: word(0), days: 0, nanos: 0n };
    if (unit === IntervalUnit.DAY_TIME) return { months: 0, days: word(0), nanos: BigInt(word(1)) * NANOS_PER_MS };
    const nanos = unit === undefined ? BigInt(word(2) >>> 0) * NANOS_PER_MS : view.getBigInt64(row * width + 8, true);
    return { months: word(0), days: word(1), nanos };
  };
}

function intervalText({ months, days, nanos }: Interval): string {
  const date = `${months === 0 ? "" : `${months}M`}${days === 0 ? "" : `${days}D`}`;
  const seconds = formatDecimal(nanos, 9).replace(/\.?0+$/, "");
  return `P${date}${nanos === 0n && date ? "" : `T${seconds}S`}`;
}

function int96Timestamps(data: arrow.Data, type: TimestampType, context: ColumnContext): Column {
  const { view, width } = viewOf(data);
  const { min, max } = rangeOfWidth(8);
  return buildColumn(type, data.length, (row) => {
    if (!data.getValid(row)) return null;
    const days = BigInt(view.getInt32(row * width + 8, true) - JULIAN_DAY_OF_1970);
    const nanos = days * NANOS_PER_DAY + view.getBigInt64(row * width, true);
    if (nanos / 1000n < min || nanos / 1000n > max) refuse(context, `: the day ${days} since 1970 does not fit`);
    const kept = truncateNanos(nanos, type.precision);
    if (kept !== nanos) checkExact(context);
    return kept;
  });
}

function inZone(column: Column, holdsInstants: boolean, { timeZone }: ColumnContext): Column {
  const zone = timeZoneOf(timeZone);
  if (holdsInstants === (column.type.kind === "TIMESTAMP_LTZ") || zone.fixedOffsetMs === 0) return column;
  const read = cellReader(column);
  return buildColumn(column.type, column.length, (row) => {
    const nanos = read(row) as bigint | null;
    if (nanos === null) return null;
    return holdsInstants ? zone.toLocalNanos(nanos) : zone.toInstantNanos(nanos);
  });
}
