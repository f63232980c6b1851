/** The usual ways from a Parquet type to a SQL type, which the kernel takes. `arrow/import.ts` has them all, and their errors. */
import type { SchemaElement } from "hyparquet";
import { powerOfTen } from "../../types/decimal.ts";
import { widthOf } from "../../types/physical.ts";
import { isBinary, isInteger, isText, type SqlType, type TypeOf } from "../../types/sql-type.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import { rangeOfWidth } from "../arrow/integers.ts";

type Timestamp = TypeOf<"TIMESTAMP" | "TIMESTAMP_LTZ">;

/** The arguments of the kernel's `fitCells`. */
export interface Fitting {
  readonly divisor: bigint;
  readonly multiplier: bigint;
  readonly least: bigint;
  readonly most: bigint;
  /** The largest size of a value of more than 64 bits, or 0. */
  readonly largestWide: bigint;
}

export interface Conversion {
  /** Of a value as the kernel first decodes it. */
  readonly cellBytes: number;
  /** Absent if such a value is the column's. */
  readonly fitting?: Fitting;
}

const CELL_BYTES = { BOOLEAN: 1, INT32: 4, INT64: 8, INT96: 12, FLOAT: 4, DOUBLE: 8, BYTE_ARRAY: 8 };
const UNIT_DIGITS = { MILLIS: 3, MICROS: 6, NANOS: 9 };
const TEXTS = ["STRING", "UTF8", "ENUM", "JSON"];
const LONG = rangeOfWidth(8);
const LONG_DIGITS = 18;

/** Undefined if the kernel does not read such a column as this type. */
export function conversionOf(element: SchemaElement, type: SqlType, context: ImportContext): Conversion | undefined {
  const { type: stored, type_length: length = 0 } = element;
  if (!stored || element.repetition_type === "REPEATED") return undefined;
  const annotation = element.logical_type?.type ?? element.converted_type;
  if (stored === "FIXED_LEN_BYTE_ARRAY") {
    const fitting = length >= 1 && length <= 16 && annotation === "DECIMAL" && exactFitting(element, type);
    return fitting ? { cellBytes: length, fitting } : undefined;
  }
  const cellBytes = CELL_BYTES[stored];
  // Only our own files hold a VARIANT in its one spelling.
  if (type.kind === "VARIANT" && context.table) return undefined;
  if (isAsStored(element, type)) return { cellBytes };
  const fitting =
    type.kind === "TIMESTAMP" || type.kind === "TIMESTAMP_LTZ"
      ? timestampFitting(element, type as Timestamp, context)
      : (stored === "INT32" || stored === "INT64") && exactFitting(element, type);
  return fitting ? { cellBytes, fitting } : undefined;
}

function isAsStored(element: SchemaElement, type: SqlType): boolean {
  const annotation = element.logical_type?.type ?? element.converted_type;
  switch (element.type) {
    case "BYTE_ARRAY":
      return (isText(type) || isBinary(type)) && (!annotation || TEXTS.includes(annotation));
    case "INT32":
      if (type.kind === "DATE") return annotation === "DATE";
      if (type.kind === "TIME") return type.precision >= 3 && element.converted_type === "TIME_MILLIS";
      return (type.kind === "INT" || type.kind === "INTERVAL_YEAR_MONTH") && signedBitsOf(element) === 32;
    case "INT64":
      return type.kind === "BIGINT" && signedBitsOf(element) === 64;
    default:
      return element.type === type.kind && !annotation;
  }
}

/** Undefined unless the values are signed integers. */
function signedBitsOf({ type, logical_type: logical, converted_type: converted }: SchemaElement): number | undefined {
  if (logical) return logical.type === "INTEGER" && logical.isSigned ? logical.bitWidth : undefined;
  const bits = /^INT_?(\d+)$/.exec(converted ?? type ?? "")?.[1];
  return bits ? Number(bits) : undefined;
}

/** From an integer or a decimal, to one with as many digits after the point or more. */
function exactFitting(element: SchemaElement, type: SqlType): Fitting | undefined {
  const { logical_type: logical } = element;
  const isDecimal = (logical?.type ?? element.converted_type) === "DECIMAL";
  const bits = signedBitsOf(element);
  const { scale = 0 } = logical?.type === "DECIMAL" ? logical : element;
  const digits = (type.kind === "DECIMAL" ? type.scale : 0) - (isDecimal ? scale : 0);
  if ((!isDecimal && !bits) || !(digits >= 0 && digits <= LONG_DIGITS)) return undefined;
  if (!isInteger(type) && type.kind !== "DECIMAL") return undefined;
  const largest = type.kind === "DECIMAL" ? powerOfTen(type.precision) - 1n : rangeOfWidth(widthOf(type)).max;
  const multiplier = powerOfTen(digits);
  const most = [largest / multiplier, LONG.max / multiplier, bits ? rangeOfWidth(bits / 8).max : LONG.max].reduce(
    (least, bound) => (bound < least ? bound : least),
  );
  const least = isInteger(type) && digits === 0 ? -most - 1n : -most;
  return { divisor: 1n, multiplier, least, most, largestWide: digits === 0 && widthOf(type) > 8 ? largest : 0n };
}

function timestampFitting(
  { type: stored, logical_type: logical, converted_type: converted }: SchemaElement,
  type: Timestamp,
  { table, timeZone }: ImportContext,
): Fitting | undefined {
  const unit = logical?.type === "TIMESTAMP" ? logical.unit : !logical && /^TIMESTAMP_(\w+)/.exec(converted ?? "")?.[1];
  const digits = stored === "INT96" ? UNIT_DIGITS.NANOS : stored === "INT64" && UNIT_DIGITS[unit as "MILLIS"];
  const holdsInstants = logical?.type !== "TIMESTAMP" || logical.isAdjustedToUTC;
  const moves = holdsInstants !== (type.kind === "TIMESTAMP_LTZ") && timeZoneOf(timeZone).fixedOffsetMs !== 0;
  if (!digits || moves || (table?.strictOption && type.precision < digits)) return undefined;
  const kept = Math.min(digits, type.precision);
  const multiplier = powerOfTen((widthOf(type) === 8 ? UNIT_DIGITS.MICROS : UNIT_DIGITS.NANOS) - kept);
  const most = LONG.max / multiplier;
  return { divisor: powerOfTen(digits - kept), multiplier, least: -most, most, largestWide: 0n };
}
