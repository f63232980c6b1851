/**
 * Arrow's numbers as those of a declared type. An array that fits is converted whole. Any other goes a value at a time,
 * by way of its decimal text, and `table.exec.lossy-values` decides about each that does not fit.
 */
import * as arrow from "apache-arrow";
import type { Column } from "../../batch/batch.ts";
import { buildColumn } from "../../batch/values.ts";
import { formatDecimal, parseDecimal } from "../../types/decimal.ts";
import { widthOf } from "../../types/physical.ts";
import { BIGINT, DOUBLE, FLOAT, isInteger, isString, type SqlType } from "../../types/sql-type.ts";
import { formatValue, INTEGER_BITS } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { fitsDouble, hasDigitsPast } from "../text/numbers.ts";
import { fixedBytes, flatColumn, validityOf } from "./buffers.ts";
import { type ColumnContext, checkExact, checkLoss, refuse } from "./import-context.ts";
import { type Integers, integerReader, type Rescaling, rangeOfWidth, rescale, resize, shift } from "./integers.ts";

const { DataType } = arrow;
/** No decimal of Arrow's has more digits than this. */
const MAX_SCALE = 128;

export function isNumberArray({ type }: arrow.Data): boolean {
  return (
    DataType.isInt(type) || DataType.isFloat(type) || (DataType.isDecimal(type) && Math.abs(type.scale) <= MAX_SCALE)
  );
}

/** `type` is numeric, or a string. */
export function numbers(data: arrow.Data, type: SqlType, context: ColumnContext): Column {
  if (!isNumberArray(data)) refuse(context);
  const values = wholeArray(data, type);
  if (values instanceof Uint8Array) return flatColumn(data, type, values);
  const read = DataType.isFloat(data.type) ? fromFloats(data, type, context) : fromExact(data, type, context);
  return buildColumn(type, data.length, (row) => (data.getValid(row) ? read(row) : null));
}

/** Integers, or counts of time, in the type's width and unit; or else the first that does not fit. */
export function rescaled(data: arrow.Data, type: SqlType, rules: Partial<Rescaling>): Uint8Array | bigint {
  const source = integersOf(data);
  const width = widthOf(type);
  const rescaling = { width, divisor: 1n, multiplier: 1n, exact: true, ...rangeOfWidth(width), ...rules };
  if (source.signed && rescaling.divisor === 1n && rescaling.multiplier === 1n && rules.max === undefined) {
    if (source.width === width) return new Uint8Array(source.bytes);
    if (source.width >= 4 && source.width < width) return resize(source.bytes, data.length, source.width, width);
  }
  return rescale(source, rescaling);
}

function integersOf(data: arrow.Data): Integers {
  const signed = !DataType.isInt(data.type) || data.type.isSigned;
  return { ...fixedBytes(data), length: data.length, signed, validity: validityOf(data) };
}

function scaleOf({ type }: arrow.Data): number {
  return DataType.isDecimal(type) ? type.scale : 0;
}

function floatsOf(data: arrow.Data): ArrayLike<number> {
  const { bytes, width } = fixedBytes(data);
  const Floats = width === 2 ? Float16Array : width === 4 ? Float32Array : Float64Array;
  return new Floats(bytes.buffer as ArrayBuffer, bytes.byteOffset, data.length);
}

/** Anything but bytes means that the values must go one by one. */
function wholeArray(data: arrow.Data, type: SqlType): Uint8Array | bigint | undefined {
  if (DataType.isFloat(data.type)) {
    const { bytes, width } = fixedBytes(data);
    if ((type.kind !== "FLOAT" && type.kind !== "DOUBLE") || width > widthOf(type)) return undefined;
    if (width === widthOf(type)) return new Uint8Array(bytes);
    return new Uint8Array(new (type.kind === "FLOAT" ? Float32Array : Float64Array)(floatsOf(data)).buffer);
  }
  if (isInteger(type)) return rescaled(data, type, shift(scaleOf(data), 0));
  if (type.kind === "DECIMAL") {
    const max = 10n ** BigInt(type.precision) - 1n;
    return rescaled(data, type, { ...shift(scaleOf(data), type.scale), min: -max, max });
  }
  if (type.kind !== "DOUBLE" || !DataType.isInt(data.type)) return undefined;
  const longs = rescaled(data, BIGINT, { min: -(2n ** 53n), max: 2n ** 53n });
  if (typeof longs === "bigint") return longs;
  const words = new Int32Array(longs.buffer);
  const doubles = new Float64Array(data.length).map((_, row) => words[2 * row + 1] * 2 ** 32 + (words[2 * row] >>> 0));
  return new Uint8Array(doubles.buffer);
}

function fromExact(data: arrow.Data, type: SqlType, context: ColumnContext): (row: number) => Value {
  const [unscaledAt, scale] = [integerReader(integersOf(data)), scaleOf(data)];
  const { divisor, multiplier } = shift(scale, 0);
  return (row) => {
    const unscaled = unscaledAt(row);
    const text = formatDecimal(unscaled * multiplier, Math.max(0, scale));
    const lose = (): void => checkLoss(text, type, data, row, context);
    if (isString(type)) return text;
    if (isInteger(type)) {
      if (unscaled % divisor !== 0n) lose();
      return wrapped((unscaled * multiplier) / divisor, type.kind, lose);
    }
    if (type.kind === "DECIMAL") {
      const value = parseDecimal(text, type) ?? null;
      if (value === null || hasDigitsPast(text, type.scale)) lose();
      return value;
    }
    // A fraction is rounded, as it is from text, but an integer counts or names something.
    const value = type.kind === "FLOAT" ? Math.fround(Number(text)) : Number(text);
    if (!Number.isFinite(value) || (scale <= 0 && BigInt(value) !== unscaled * multiplier)) lose();
    else if (!fitsDouble(text)) checkExact(context);
    return value;
  };
}

function fromFloats(data: arrow.Data, type: SqlType, context: ColumnContext): (row: number) => Value {
  const floats = floatsOf(data);
  const source = fixedBytes(data).width === 8 ? DOUBLE : FLOAT;
  return (row) => {
    const value = floats[row];
    const text = (): string => formatValue(value, source, "UTC");
    const lose = (): void => checkLoss(text(), type, data, row, context);
    if (isString(type)) return text();
    if (type.kind === "FLOAT") {
      // The float nearest to 0.1 is not that double, but it is written and read as 0.1.
      const float = Math.fround(value);
      if (!Object.is(float, value) && Number(formatValue(float, FLOAT, "UTC")) !== value) lose();
      return float;
    }
    if (!Number.isFinite(value)) {
      lose();
      return null;
    }
    if (isInteger(type)) {
      if (!Number.isInteger(value)) lose();
      return wrapped(BigInt(Math.trunc(value)), type.kind, lose);
    }
    if (type.kind !== "DECIMAL") return refuse(context);
    const decimal = parseDecimal(text(), type) ?? null;
    if (decimal === null) lose();
    else if (hasDigitsPast(text(), type.scale)) checkExact(context);
    return decimal;
  };
}

function wrapped(value: bigint, kind: keyof typeof INTEGER_BITS, lose: () => void): Value {
  const fitting = BigInt.asIntN(INTEGER_BITS[kind], value);
  if (fitting !== value) lose();
  return kind === "BIGINT" ? fitting : Number(fitting);
}
