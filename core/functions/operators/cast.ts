/** CAST and TRY_CAST. A number that does not fit is an error. In Flink integers wrap, floats saturate and DECIMALs become NULL. */

import { UserError } from "../../errors.ts";
import { LimitError } from "../../limits.ts";
import { floorMod, msFromNanos, nanosFromMs, truncateNanos } from "../../types/calendar.ts";
import { childTypes, digitsOf } from "../../types/coercion.ts";
import { formatDecimal, parseDecimal, powerOfTen, rescale } from "../../types/decimal.ts";
import type { Call } from "../../types/expression.ts";
import { physicalOf, SHORT_DECIMAL_PRECISION } from "../../types/physical.ts";
import { LOSSY_VALUES_KEY, type Semantics } from "../../types/semantics.ts";
import {
  bareTypeName,
  type IntegerKind,
  isBinary,
  isFloating,
  isInteger,
  isInterval,
  isNested,
  isString,
  isText,
  isTimestamp,
  type SqlType,
  type TypeOf,
} from "../../types/sql-type.ts";
import {
  fitBytes,
  fitString,
  formatDouble,
  formatValue,
  INTEGER_BITS,
  parseValue,
  quoteText,
  truncateTime,
  tryParseValue,
} from "../../types/text.ts";
import { timeZoneOf } from "../../types/time-zone.ts";
import type { Row, Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";
import type { FunctionContext, RowFunction, ScalarFunction } from "../definition.ts";
import { canPassInteger, fitDigits, fitFloat, fitInteger, refuseLoss } from "../overflow.ts";
import { printJson } from "./json-text.ts";
import { toJson } from "./json-values.ts";
import { fromVariant } from "./variant-cast.ts";

/** It is never given a NULL. */
type Conversion = (value: Value) => Value;

const unchanged: Conversion = (value) => value;

/** Converts values between two types that `canCast` accepts. */
export function castFunction(from: SqlType, to: SqlType, semantics: Semantics): (value: Value) => Value {
  const convert = conversion(from, to, semantics);
  return (value) => (value === null ? null : convert(value));
}

function conversion(from: SqlType, to: SqlType, semantics: Semantics): Conversion {
  const { timeZone } = semantics;
  if (from.kind === "NULL" || keepsBytes(from, to)) return unchanged;
  if (to.kind === "VARIANT") return (value) => printJson(toJson(value, from, true));
  if (from.kind === "VARIANT") return fromVariant(to, (source, target) => conversion(source, target, semantics));
  if (isString(from)) return fromText(to, semantics);
  switch (to.kind) {
    case "CHAR":
    case "VARCHAR":
      return (value) => fitString(formatValue(value, from, timeZone), to.length, to.kind === "CHAR");
    case "BINARY":
    case "VARBINARY":
      return (value) => fitBytes(value as Uint8Array, to.length, to.kind === "BINARY");
    case "BOOLEAN":
      return (value) => Number(value) !== 0;
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
      return toInteger(from, to as TypeOf<IntegerKind>, semantics);
    case "FLOAT":
      return toFloat(from, semantics);
    case "DOUBLE":
      return toDouble(from);
    case "DECIMAL":
      return toDecimal(from, to, semantics);
    case "DATE":
    case "TIME":
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return toTemporal(from, to, timeZone);
    case "INTERVAL_YEAR_MONTH":
    case "INTERVAL_DAY_TIME":
      return toInterval(to);
    default:
      return partByPart(from, to, (part, target) => castFunction(part, target, semantics));
  }
}

/** Whether the cast only renames the type, so that a column's buffers serve as they are. */
export function keepsBytes(from: SqlType, to: SqlType): boolean {
  if ((isString(from) && isString(to)) || (isBinary(from) && isBinary(to))) {
    const pads = to.kind === "CHAR" || to.kind === "BINARY";
    return pads ? from.kind === to.kind && from.length === to.length : from.length <= to.length;
  }
  if (from.kind !== to.kind) return false;
  if (isNested(from)) return childTypes(from).every((child, index) => keepsBytes(child, childTypes(to)[index]));
  if (!("precision" in from && "precision" in to)) return true;
  const keepsScale = from.kind !== "DECIMAL" || from.scale === digitsOf(to).scale;
  return keepsScale && from.precision <= to.precision && physicalOf(from) === physicalOf(to);
}

function fromText(to: SqlType, semantics: Semantics): Conversion {
  return (value) => {
    const text = value as string;
    const parsed = tryParseValue(text, to, semantics.timeZone);
    if (parsed === undefined && isTooLarge(text.trim(), to)) {
      const problem = `${quoteText(text)} is not a valid ${bareTypeName(to)}`;
      throw new UserError(`${problem}: it is too large, under either value of '${LOSSY_VALUES_KEY}'.`);
    }
    const isInfinite = parsed === Infinity || parsed === -Infinity;
    if (isInfinite && !text.includes("Infinity")) refuseLoss(semantics, to, quoteText(text));
    return parsed ?? parseValue(text, to, semantics.timeZone);
  };
}

/** Tells whether text that is no value of the type is a number that is only too large for it. */
function isTooLarge(text: string, to: SqlType): boolean {
  return to.kind === "DECIMAL" ? parseDecimal(text, to) === null : isInteger(to) && /^[+-]?\d+(?:\.\d*)?$/.test(text);
}

function toInteger(from: SqlType, to: TypeOf<IntegerKind>, semantics: Semantics): Conversion {
  const fit = (exact: bigint): Value => fitInteger(exact, to, semantics);
  if (from.kind === "DECIMAL") return (value) => fit((value as bigint) / powerOfTen(from.scale));
  if (!isFloating(from)) return (value) => fit(BigInt(value as bigint | number | boolean));
  // Java saturates at INT or BIGINT, and only then wraps to the smaller types.
  const limit = to.kind === "BIGINT" ? 2 ** 63 : 2 ** 31;
  return (value) => {
    const whole = Math.trunc(value as number);
    if (whole >= -limit && whole < limit) return fit(BigInt(whole));
    refuseLoss(semantics, to, formatValue(value, from, semantics.timeZone));
    return fit(whole > 0 ? BigInt(limit) - 1n : BigInt(whole < 0 ? -limit : 0));
  };
}

function toDouble(from: SqlType): Conversion {
  if (from.kind !== "DECIMAL") return Number;
  if (from.precision > SHORT_DECIMAL_PRECISION) return (value) => Number(formatDecimal(value as bigint, from.scale));
  const unit = Number(powerOfTen(from.scale));
  return (value) => Number(value) / unit;
}

function toFloat(from: SqlType, semantics: Semantics): Conversion {
  const widen = from.kind === "BIGINT" ? roundToOdd : toDouble(from);
  return (value) => fitFloat(widen(value) as number, semantics);
}

/** A double that rounds to the same float as the integer does: the bits that it lacks leave a mark in its last. */
function roundToOdd(value: Value): number {
  const integer = value as bigint;
  if (Number.isSafeInteger(Number(integer))) return Number(integer);
  return Number((integer >> 11n) | ((integer & 2047n) === 0n ? 0n : 1n)) * 2048;
}

function toDecimal(from: SqlType, to: TypeOf<"DECIMAL">, semantics: Semantics): Conversion {
  if (!isFloating(from)) {
    const scale = from.kind === "DECIMAL" ? from.scale : 0;
    return (value) => fitDigits(rescale(BigInt(value as bigint | number | boolean), scale, to.scale), to, semantics);
  }
  return (value) => {
    // Like Java, this rounds the digits that the double prints as, so 1.005 goes up.
    const unscaled = parseDecimal(String(value), to);
    if (unscaled === undefined) throw new UserError(`${value} cannot be a DECIMAL.`);
    if (unscaled === null) refuseLoss(semantics, to, formatDouble(value as number));
    return unscaled;
  };
}

/** As in Flink, the integer counts months or milliseconds, whatever unit the type was written with. */
function toInterval(to: SqlType): Conversion {
  const greatest = to.kind === "INTERVAL_YEAR_MONTH" ? 2 ** 31 - 1 : Number.MAX_SAFE_INTEGER;
  return (value) => {
    if (Math.abs(Number(value)) <= greatest) return Number(value);
    throw new UserError(`${value} is too large for an ${bareTypeName(to)}.`);
  };
}

/** Goes by way of the wall-clock time, but from one TIMESTAMP_LTZ to another. */
function toTemporal(from: SqlType, to: SqlType, timeZone: string): Conversion {
  if (from.kind === "TIMESTAMP_LTZ" && to.kind === "TIMESTAMP_LTZ") {
    return (value) => truncateNanos(value as bigint, to.precision);
  }
  const zone = timeZoneOf(timeZone);
  return (value) => {
    let local = isTimestamp(from)
      ? (value as bigint)
      : nanosFromMs((value as number) * (from.kind === "DATE" ? MS_PER_DAY : 1));
    if (from.kind === "TIMESTAMP_LTZ") local = zone.toLocalNanos(local);
    if (to.kind === "TIME") return truncateTime(floorMod(msFromNanos(local), MS_PER_DAY), to.precision);
    if (!isTimestamp(to)) return Math.floor(msFromNanos(local) / MS_PER_DAY);
    return truncateNanos(to.kind === "TIMESTAMP" ? local : zone.toInstantNanos(local), to.precision);
  };
}

/** Converts a nested value, or a NULL, by converting each of its parts. */
export function partByPart(
  from: SqlType,
  to: SqlType,
  converter: (from: SqlType, to: SqlType) => Conversion,
): Conversion {
  const casts = childTypes(from).map((child, index) => converter(child, childTypes(to)[index]));
  // A MULTISET's count has no cast.
  const castEntry = (entry: Value): Value => (entry as Row).map((item, index) => (casts[index] ?? unchanged)(item));
  if (to.kind === "ROW") return (value) => value && castEntry(value);
  return (value) => value && (value as Row).map(to.kind === "ARRAY" ? casts[0] : castEntry);
}

export function castCanFail(from: SqlType, to: SqlType): boolean {
  if (from.kind === "VARIANT") return !isText(to);
  // A key of a map may be NULL.
  if (to.kind === "VARIANT") return isNested(from);
  if (isString(to) || isBinary(to)) return false;
  if (isNested(from)) return childTypes(from).some((child, index) => castCanFail(child, childTypes(to)[index]));
  if (isInterval(to)) return from.kind === "BIGINT";
  return isString(from) || (isFloating(from) && to.kind === "DECIMAL");
}

/** Whether some number is too large for the target. */
export function castCanOverflow(from: SqlType, to: SqlType): boolean {
  if (isNested(from) && isNested(to)) {
    return childTypes(from).some((child, index) => castCanOverflow(child, childTypes(to)[index]));
  }
  if (to.kind === "FLOAT") return from.kind === "DOUBLE";
  if (isInteger(to) && isInteger(from)) return INTEGER_BITS[from.kind] > INTEGER_BITS[to.kind];
  if (isInteger(to) && from.kind === "DECIMAL") return from.precision - from.scale >= digitsOf(to).precision;
  if (isInteger(to)) return isFloating(from);
  if (to.kind !== "DECIMAL" || isString(from)) return false;
  if (!isInteger(from) && from.kind !== "DECIMAL") return true;
  const { precision, scale } = digitsOf(from);
  const carry = scale > to.scale ? 1 : 0;
  return precision - scale + carry > to.precision - to.scale;
}

function compileTryCast({ args: [{ type: from }], type: to }: Call, context: FunctionContext): RowFunction {
  // Bad text is common here, and an exception for each would be slow.
  const parsesText = isString(from) && to.kind !== "VARIANT";
  const reads = (text: Value): boolean => tryParseValue(text as string, to, context.timeZone) !== undefined;
  if (parsesText && !isFloating(to)) return (text) => tryParseValue(text as string, to, context.timeZone) ?? null;
  const convert = conversion(from, to, context);
  return (value) => {
    try {
      return !parsesText || reads(value) ? convert(value) : null;
    } catch (error) {
      if (error instanceof UserError && !(error instanceof LimitError)) return null;
      throw error;
    }
  };
}

/** The target is no argument, so these have no signature: `castTo` and `tryCastTo` make their calls. */
export const CASTS: readonly ScalarFunction<"CAST" | "TRY_CAST">[] = [
  {
    name: "CAST",
    usage: "CAST(value AS type)",
    summary:
      "The value in another type. Text that is no value of that type is an error, and so is a number that does not fit.",
    signature: () => undefined,
    compile: ({ args, type }, context) => conversion(args[0].type, type, context),
    canFail: ({ args, type }) => castCanFail(args[0].type, type),
    canOverflow(call) {
      const [{ type: from }] = call.args;
      return castCanOverflow(from, call.type) && (!isInteger(from) || !isInteger(call.type) || canPassInteger(call));
    },
  },
  {
    name: "TRY_CAST",
    usage: "TRY_CAST(value AS type)",
    summary: "As CAST, but NULL where that fails.",
    signature: () => undefined,
    compile: compileTryCast,
  },
];
