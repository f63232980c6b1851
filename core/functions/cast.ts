/** CAST and TRY_CAST. Integers wrap, floats saturate, and a number too large for a DECIMAL becomes NULL. */
import { UserError } from "../errors.ts";
import type { Call } from "../plan/expression.ts";
import { floorMod, MS_PER_DAY, msFromNanos, nanosFromMs, truncateNanos } from "../types/calendar.ts";
import { childTypes, digitsOf } from "../types/coercion.ts";
import { fitDecimal, formatDecimal, parseDecimal, powerOfTen } from "../types/decimal.ts";
import { physicalOf, SHORT_DECIMAL_PRECISION } from "../types/physical.ts";
import {
  type IntegerKind,
  isBinary,
  isFloating,
  isInteger,
  isNested,
  isString,
  isTimestamp,
  type SqlType,
  type TypeOf,
} from "../types/sql-type.ts";
import {
  fitBytes,
  fitString,
  formatValue,
  INTEGER_BITS,
  parseValue,
  truncateTime,
  tryParseValue,
} from "../types/text.ts";
import { timeZoneOf } from "../types/time-zone.ts";
import type { Row, Value } from "../types/value.ts";
import type { FunctionContext, RowFunction, ScalarFunction } from "./definition.ts";

/** It is never given a NULL. */
type Conversion = (value: Value) => Value;

const unchanged: Conversion = (value) => value;

/** Converts values between two types that `canCast` accepts. */
export function castFunction(from: SqlType, to: SqlType, timeZone: string): (value: Value) => Value {
  const convert = conversion(from, to, timeZone);
  return (value) => (value === null ? null : convert(value));
}

function conversion(from: SqlType, to: SqlType, timeZone: string): Conversion {
  if (from.kind === "NULL" || keepsBytes(from, to)) return unchanged;
  if (isString(from)) return (value) => parseValue(value as string, to, timeZone);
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
      return toInteger(from, to.kind);
    case "FLOAT":
      return toFloat(from);
    case "DOUBLE":
      return toDouble(from);
    case "DECIMAL":
      return toDecimal(from, to);
    case "DATE":
    case "TIME":
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return toTemporal(from, to, timeZone);
    default:
      return toNested(from, to, timeZone);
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

function toInteger(from: SqlType, kind: IntegerKind): Conversion {
  const wrap = (value: bigint): Value => {
    const wrapped = BigInt.asIntN(INTEGER_BITS[kind], value);
    return kind === "BIGINT" ? wrapped : Number(wrapped);
  };
  if (from.kind === "DECIMAL") return (value) => wrap((value as bigint) / powerOfTen(from.scale));
  if (!isFloating(from)) return (value) => wrap(BigInt(value as bigint | number | boolean));
  // Java saturates at INT or BIGINT, and only then wraps to the smaller types.
  const limit = kind === "BIGINT" ? 2 ** 63 : 2 ** 31;
  return (value) => {
    const whole = Math.trunc(value as number) || 0;
    return wrap(whole >= limit ? BigInt(limit) - 1n : BigInt(Math.max(whole, -limit)));
  };
}

function toDouble(from: SqlType): Conversion {
  if (from.kind !== "DECIMAL") return Number;
  if (from.precision > SHORT_DECIMAL_PRECISION) return (value) => Number(formatDecimal(value as bigint, from.scale));
  const unit = Number(powerOfTen(from.scale));
  return (value) => Number(value) / unit;
}

function toFloat(from: SqlType): Conversion {
  const widen = from.kind === "BIGINT" ? roundToOdd : toDouble(from);
  return (value) => Math.fround(widen(value) as number);
}

/** A double that rounds to the same float as the integer does: the bits that it lacks leave a mark in its last. */
function roundToOdd(value: Value): number {
  const integer = value as bigint;
  if (Number.isSafeInteger(Number(integer))) return Number(integer);
  return Number((integer >> 11n) | ((integer & 2047n) === 0n ? 0n : 1n)) * 2048;
}

function toDecimal(from: SqlType, to: TypeOf<"DECIMAL">): Conversion {
  if (!isFloating(from)) {
    const scale = from.kind === "DECIMAL" ? from.scale : 0;
    return (value) => fitDecimal(BigInt(value as bigint | number | boolean), scale, to);
  }
  return (value) => {
    // Like Java, this rounds the digits that the double prints as, so 1.005 goes up.
    const unscaled = parseDecimal(String(value), to);
    if (unscaled === undefined) throw new UserError(`${value} cannot be a DECIMAL.`);
    return unscaled;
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

function toNested(from: SqlType, to: SqlType, timeZone: string): Conversion {
  const casts = childTypes(from).map((child, index) => castFunction(child, childTypes(to)[index], timeZone));
  // A MULTISET's count has no cast.
  const castEntry = (entry: Value): Value => (entry as Row).map((item, index) => (casts[index] ?? unchanged)(item));
  if (to.kind === "ROW") return castEntry;
  return (value) => (value as Row).map(to.kind === "ARRAY" ? casts[0] : castEntry);
}

function castCanFail(from: SqlType, to: SqlType): boolean {
  if (isString(to) || isBinary(to)) return false;
  if (isNested(from)) return childTypes(from).some((child, index) => castCanFail(child, childTypes(to)[index]));
  return isString(from) || (isFloating(from) && to.kind === "DECIMAL");
}

/** Whether some value is too large for the target, and so becomes NULL. */
export function castCanOverflow(from: SqlType, to: SqlType): boolean {
  if (to.kind !== "DECIMAL" || isString(from)) return false;
  if (!isInteger(from) && from.kind !== "DECIMAL") return true;
  const { precision, scale } = digitsOf(from);
  const carry = scale > to.scale ? 1 : 0;
  return precision - scale + carry > to.precision - to.scale;
}

function compileTryCast({ args: [{ type: from }], type: to }: Call, { timeZone }: FunctionContext): RowFunction {
  if (isString(from)) return (value) => tryParseValue(value as string, to, timeZone) ?? null;
  const convert = conversion(from, to, timeZone);
  return (value) => {
    try {
      return convert(value);
    } catch (error) {
      if (error instanceof UserError) return null;
      throw error;
    }
  };
}

/** The target is no argument, so these have no signature: `castTo` and `tryCastTo` make their calls. */
export const CASTS: readonly ScalarFunction[] = [
  {
    name: "CAST",
    usage: "CAST(value AS type)",
    summary: "The value in another type. Text that is no value of that type is an error.",
    signature: () => undefined,
    compile: ({ args, type }, { timeZone }) => conversion(args[0].type, type, timeZone),
    canFail: ({ args, type }) => castCanFail(args[0].type, type),
  },
  {
    name: "TRY_CAST",
    usage: "TRY_CAST(value AS type)",
    summary: "As CAST, but NULL where that fails.",
    signature: () => undefined,
    compile: compileTryCast,
  },
];
