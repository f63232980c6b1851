/**
 * One of Avro's scalars as a value of a SQL type. What the type plainly holds is taken as it is. Anything else is
 * written out as text and read by the rules of the text formats, so that it fails or is rounded as it would be there.
 */
import { isUtf8 } from "node:buffer";
import { NANOS_PER_DAY, NANOS_PER_MS, truncateNanos } from "../../types/calendar.ts";
import { fitDecimal } from "../../types/decimal.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import type { Semantics } from "../../types/semantics.ts";
import {
  DATE,
  DOUBLE,
  type Field,
  FLOAT,
  isBinary,
  isFloating,
  isInteger,
  isNumeric,
  isString,
  isTimestamp,
  type SqlType,
  time,
  timestamp,
} from "../../types/sql-type.ts";
import { formatValue, INTEGER_BITS, truncateTime } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";
import { decimalText, MAX_SCALE, unscaledOf } from "../cdc/binary-decimals.ts";
import { isPlausible, specialTime } from "../cdc/debezium-times.ts";
import { BadValue, defaultTextOptions, type TextOptions } from "../text/options.ts";
import { checkedValue, textReader } from "../text/values.ts";
import { AvroCursor } from "./cursor.ts";
import { type Counting, DECLINE, enumStep, Op, type Step } from "./program.ts";
import type { AvroType, Meaning } from "./schema.ts";

export interface AvroReader {
  read(cursor: AvroCursor): Value;
  /** What the kernel does instead. */
  readonly step: Step;
}

export interface ScalarReader extends AvroReader {
  /** From what was read elsewhere: a number, a boolean, a Decimal, bytes for a binary column, or else text. */
  convert(raw: unknown): Value;
}

export interface ScalarRules extends Semantics {
  /** For a string that stands for a value of another type, as Debezium writes a timestamp with a zone. */
  readonly textOptions: TextOptions;
}

interface Scalar<Raw> {
  read(cursor: AvroCursor): Raw;
  /** Undefined unless the type plainly holds it. */
  plain(raw: Raw): Value | undefined;
  text(raw: Raw): string;
  /** In place of the rules of the text formats. It throws a BadValue. */
  parse?(text: string): Value;
  /** Set if the kernel reads the usual values. */
  readonly step?: Step;
}

interface Decimal {
  readonly unscaled: bigint;
  readonly scale: number;
}

/** Years 1 to 9999, with a margin. */
const MAX_DAYS = 3_000_000;
const MAX_NANOS = BigInt(MAX_DAYS * MS_PER_DAY) * NANOS_PER_MS;
/** As milliseconds, it is clear of 1970. */
const LEAST_UNITLESS_COUNT = 10n ** 10n;
const MAX_DECIMAL_BYTES = 1024;
/** Protobuf's unsigned numbers may reach it. */
const LONG_LIMIT = 2n ** 63n;

const never = (): undefined => undefined;

/** Undefined if no value of the one is a value of the other. */
export function scalarReader(writer: AvroType, field: Field, rules: ScalarRules): ScalarReader | undefined {
  const scalar = scalarOf(writer, field.type, rules);
  if (!scalar) return undefined;
  const parse = scalar.parse ?? textReader(field.type, defaultTextOptions(rules.textOptions), rules);
  const convert = (raw: unknown, offset = 0): Value => {
    const value = scalar.plain(raw);
    if (value !== undefined) return value;
    const text = scalar.text(raw);
    return checkedValue(field, { text, offset }, false, () => parse(text));
  };
  return {
    read: (cursor) => convert(scalar.read(cursor), cursor.at),
    convert,
    step: { ...(scalar.step ?? DECLINE), size: writer.kind === "fixed" ? writer.size : undefined },
  };
}

function scalarOf(writer: AvroType, type: SqlType, rules: ScalarRules): Scalar<unknown> | undefined {
  if (isBinary(type)) {
    const hasBytes = writer.kind === "string" || writer.kind === "bytes" || writer.kind === "fixed";
    return hasBytes
      ? {
          read: bytesReader(writer),
          plain: (bytes: Buffer) => new Uint8Array(bytes),
          text: String,
          step: { op: Op.Bytes },
        }
      : undefined;
  }
  switch (writer.kind) {
    case "boolean":
      return {
        read: (cursor) => cursor.bytes[cursor.take(1)] !== 0,
        plain: (value: boolean) => (type.kind === "BOOLEAN" ? value : undefined),
        text: String,
        step: type.kind === "BOOLEAN" ? { op: Op.Boolean } : undefined,
      };
    case "float":
      return {
        read: (cursor) => cursor.bytes.readFloatLE(cursor.take(4)),
        plain: (value: number) => (isFloating(type) ? value : undefined),
        text: floatingText(FLOAT, type),
        step: isFloating(type) ? { op: Op.Float } : undefined,
      };
    case "double":
      return {
        read: (cursor) => cursor.bytes.readDoubleLE(cursor.take(8)),
        plain: (value: number) =>
          type.kind === "DOUBLE" || (type.kind === "FLOAT" && Number.isFinite(Math.fround(value))) ? value : undefined,
        text: floatingText(DOUBLE, type),
        step: isFloating(type) ? { op: Op.Double } : undefined,
      };
    case "int":
    case "long":
      return integerScalar(writer.meaning, type, rules);
    case "enum":
      return {
        ...textScalar((cursor) => cursor.choose(writer.symbols), type, rules),
        step: isString(type) ? enumStep(writer.symbols) : undefined,
      };
    case "string":
      return stringScalar((cursor) => cursor.sized(), type, rules);
    case "bytes":
    case "fixed":
      return bytesScalar(bytesReader(writer), writer.meaning, type, rules);
    case "record":
      return isVariableScaleDecimal(writer)
        ? decimalScalar(readVariableScale, type, { op: Op.ScaledDecimal })
        : undefined;
    default:
      return undefined;
  }
}

/** SQL's own notation has an exponent from 10^7 on, which an integer's must not. */
function floatingText(written: SqlType, type: SqlType): (value: number) => string {
  return isInteger(type) ? String : (value) => formatValue(value, written, "UTC");
}

function textScalar(read: (cursor: AvroCursor) => string, type: SqlType, rules: ScalarRules): Scalar<string> {
  const parse = textReader(type, rules.textOptions, rules);
  return {
    read,
    plain: (text) => (isString(type) ? text : undefined),
    text: String,
    parse: (text) => specialTime(text, type, rules.textOptions) ?? parse(text),
  };
}

function stringScalar(bytesOf: (cursor: AvroCursor) => Buffer, type: SqlType, rules: ScalarRules): Scalar<string> {
  const isSpelled = isNumeric(type) || isTimestamp(type) || ["BOOLEAN", "DATE", "TIME"].includes(type.kind);
  return {
    ...textScalar((cursor) => textOf(cursor, bytesOf(cursor)), type, rules),
    step: isString(type) ? { op: Op.String } : isSpelled ? { op: Op.Text } : undefined,
  };
}

function bytesReader(writer: AvroType): (cursor: AvroCursor) => Buffer {
  return (cursor) => cursor.sized(writer.kind === "fixed" ? writer.size : undefined);
}

function bytesScalar(
  bytesOf: (cursor: AvroCursor) => Buffer,
  { logicalType, scale }: Meaning,
  type: SqlType,
  rules: ScalarRules,
): Scalar<unknown> | undefined {
  const scaled = (fixedScale: number): Scalar<Decimal> =>
    decimalScalar((cursor) => decimalOf(cursor, bytesOf(cursor), fixedScale), type, {
      op: Op.Decimal,
      scale: fixedScale,
    });
  switch (logicalType) {
    case "decimal":
      return scaled(scale);
    case "big-decimal":
      return decimalScalar((cursor) => {
        const inner = new AvroCursor(bytesOf(cursor));
        return decimalOf(cursor, inner.sized(), Number(inner.long()));
      }, type);
    case "uuid":
      return textScalar(
        (cursor) =>
          bytesOf(cursor)
            .toString("hex")
            .replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
        type,
        rules,
      );
    case "duration":
      return undefined;
    default:
      if (type.kind === "DECIMAL") return scaled(type.scale);
      return isString(type) ? stringScalar(bytesOf, type, rules) : undefined;
  }
}

function decimalScalar(read: (cursor: AvroCursor) => Decimal, type: SqlType, step?: Step): Scalar<Decimal> {
  return {
    read,
    step: type.kind === "DECIMAL" ? step : undefined,
    plain: type.kind === "DECIMAL" ? ({ unscaled, scale }) => fitDecimal(unscaled, scale, type) ?? undefined : never,
    text: ({ unscaled, scale }) => decimalText(unscaled, scale),
  };
}

/** Debezium's encoding of a column with no fixed scale. */
export function isVariableScaleDecimal({ fields }: AvroType & { kind: "record" }): boolean {
  return fields.map(({ name, type }) => `${name} ${type.kind}`).join() === "scale int,value bytes";
}

function readVariableScale(cursor: AvroCursor): Decimal {
  const scale = Number(cursor.long());
  return decimalOf(cursor, cursor.sized(), scale);
}

export function decimalOf(cursor: Pick<AvroCursor, "damaged">, bytes: Buffer, scale: number): Decimal {
  if (bytes.length > MAX_DECIMAL_BYTES || Math.abs(scale) > MAX_SCALE) throw cursor.damaged("a decimal is too long");
  return { unscaled: unscaledOf(bytes), scale };
}

/** A column of numbers takes the integer itself, whatever it counts. */
function integerScalar(meaning: Meaning, type: SqlType, rules: ScalarRules): Scalar<number | bigint> {
  const read = (cursor: AvroCursor): number | bigint => cursor.long();
  if (type.kind === "INTERVAL_DAY_TIME") {
    return { read, plain: (count) => Number((BigInt(count) * meaning.nanosPerUnit) / NANOS_PER_MS), text: String };
  }
  const counted = isNumeric(type) ? undefined : countedType(meaning, type);
  if (!counted) return { read, plain: plainInteger(type), text: String, step: integerStep(type) };
  const isZoned = meaning.logicalType === "local-timestamp" && type.kind === "TIMESTAMP_LTZ";
  const isSame = counted.kind === type.kind || (isTimestamp(counted) && isTimestamp(type) && !isZoned);
  const parse = textReader(type, defaultTextOptions(rules.textOptions), rules);
  return {
    read,
    plain: isSame ? (count) => timeAt(count, meaning, type) : never,
    step: isSame ? { op: Op.Integer, counting: timeCounting(meaning, type) } : undefined,
    text(count) {
      const value = timeAt(count, meaning, counted);
      return value === undefined ? String(count) : formatValue(value, counted, "UTC");
    },
    parse(text) {
      const value = specialTime(text, type, rules.textOptions);
      if (value !== undefined || !/^-?\d+$/.test(text)) return value ?? parse(text);
      const problem = meaning.logicalType
        ? "It is out of range."
        : "The schema gives it no unit, and the usual one does not fit.";
      throw new BadValue(`${problem} Declare it BIGINT, and convert it, for instance with TO_TIMESTAMP_LTZ.`);
    },
  };
}

function plainInteger(type: SqlType): (integer: number | bigint) => Value | undefined {
  if (type.kind === "BIGINT") return (integer) => (integer < LONG_LIMIT ? BigInt(integer) : undefined);
  if (isFloating(type)) return Number;
  if (type.kind === "DECIMAL") return (integer) => fitDecimal(BigInt(integer), 0, type) ?? undefined;
  const limit = isInteger(type) ? 2 ** (INTEGER_BITS[type.kind] - 1) : 0;
  return (integer) => (integer >= -limit && integer < limit ? Number(integer) : undefined);
}

function integerStep(type: SqlType): Step | undefined {
  if (type.kind === "BIGINT") return { op: Op.Long };
  if (isFloating(type)) return { op: Op.IntegerAsFloating };
  if (type.kind === "DECIMAL") return { op: Op.IntegerAsDecimal };
  if (!isInteger(type)) return undefined;
  const limit = 2n ** BigInt(INTEGER_BITS[type.kind] - 1);
  return { op: Op.Integer, counting: { least: -limit, most: limit - 1n, divisor: 1n, factor: 1n } };
}

/** What `timeAt` does, to counts that are surely plausible. */
function timeCounting({ logicalType, nanosPerUnit }: Meaning, type: SqlType): Counting {
  if (!("precision" in type))
    return { least: BigInt(1 - MAX_DAYS), most: BigInt(MAX_DAYS - 1), divisor: 1n, factor: 1n };
  const isTime = type.kind === "TIME";
  const storedNanos = isTime ? NANOS_PER_MS : type.precision <= SHORT_TIMESTAMP_PRECISION ? 1000n : 1n;
  const keptNanos = [10n ** BigInt(9 - type.precision), storedNanos, nanosPerUnit].reduce((a, b) => (a > b ? a : b));
  const most = ((isTime ? NANOS_PER_DAY : MAX_NANOS) - 1n) / nanosPerUnit;
  const least = isTime ? 0n : logicalType ? -most : LEAST_UNITLESS_COUNT;
  return { least, most, divisor: keptNanos / nanosPerUnit, factor: keptNanos / storedNanos };
}

/** The type whose values the integer counts. If the schema does not say, that is the column's own. */
function countedType({ logicalType, nanosPerUnit }: Meaning, type: SqlType): SqlType | undefined {
  if (logicalType === "date") return DATE;
  if (logicalType === "time") return time(3);
  if (logicalType?.endsWith("timestamp")) return timestamp(10 - String(nanosPerUnit).length);
  return type.kind === "DATE" || type.kind === "TIME" || isTimestamp(type) ? type : undefined;
}

/** Undefined if it is out of range, or if it has no unit and would be next to 1970 in milliseconds. */
function timeAt(count: number | bigint, { logicalType, nanosPerUnit }: Meaning, type: SqlType): Value | undefined {
  if (type.kind === "DATE") return count > -MAX_DAYS && count < MAX_DAYS ? Number(count) : undefined;
  const nanos = BigInt(count) * nanosPerUnit;
  if (type.kind === "TIME") {
    const ms = Number(nanos / NANOS_PER_MS);
    return nanos >= 0n && ms < MS_PER_DAY ? truncateTime(ms, type.precision) : undefined;
  }
  const fits = nanos > -MAX_NANOS && nanos < MAX_NANOS && (logicalType || isPlausible(BigInt(count), "milliseconds"));
  return fits && isTimestamp(type) ? truncateNanos(nanos, type.precision) : undefined;
}

export function textOf(cursor: Pick<AvroCursor, "damaged">, bytes: Buffer): string {
  if (!isUtf8(bytes)) throw cursor.damaged("a string is not UTF-8");
  return bytes.toString();
}
