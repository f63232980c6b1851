/** Debezium's own spellings: decimals as bytes in Base64, and times as counts of a unit. */
import { NANOS_PER_DAY, NANOS_PER_MS, truncateNanos } from "../types/calendar.ts";
import { fitDecimal, parseDecimal } from "../types/decimal.ts";
import { isTimestamp, type SqlType, type TypeOf } from "../types/sql-type.ts";
import { truncateTime } from "../types/text.ts";
import type { Value } from "../types/value.ts";
import type { Json } from "./json-parser.ts";
import { memberOf, textOf } from "./json-values.ts";
import { BadValue } from "./spelling.ts";
import { readBase64 } from "./text-values.ts";

export type DecimalEncoding = "base64" | "text" | undefined;

/** The years 1 to 9999. */
const [FIRST_DAY, END_DAY] = [-719_162n, 2_932_897n];
/** More than any database has. */
const MAX_SCALE = 20_000;

export function debeziumValue(
  json: Json,
  type: SqlType,
  schema: Json | undefined,
  encoding: DecimalEncoding,
): Value | undefined {
  if (type.kind === "DECIMAL") return readDecimalBytes(json, type, schema, encoding);
  if (json.kind !== "number" || !(type.kind === "DATE" || type.kind === "TIME" || isTimestamp(type))) return undefined;
  if (!/^-?\d+$/.test(json.text)) throw new BadValue();
  const nanos = BigInt(json.text) * unitNanos(type, textOf(memberOf(schema, "name")));
  if (type.kind === "TIME") {
    if (nanos < 0n || nanos >= NANOS_PER_DAY) throw wrongUnit();
    return truncateTime(Number(nanos / NANOS_PER_MS), type.precision);
  }
  if (nanos < FIRST_DAY * NANOS_PER_DAY || nanos >= END_DAY * NANOS_PER_DAY) throw wrongUnit();
  if (isTimestamp(type)) return truncateNanos(nanos, type.precision);
  return Number((nanos - FIRST_DAY * NANOS_PER_DAY) / NANOS_PER_DAY + FIRST_DAY);
}

function wrongUnit(): BadValue {
  return new BadValue("A number counts milliseconds up to precision 3, microseconds up to 6, and else nanoseconds.");
}

/** The schema's name says it, as in `io.debezium.time.MicroTimestamp`; without one, the declared type does. */
function unitNanos(type: SqlType, schemaName: string | undefined): bigint {
  const [name, prefix] = /\.(Micro|Nano|)(?:Date|Time|Timestamp)$/.exec(schemaName ?? "") ?? [];
  if (name ? name.endsWith("Date") : type.kind === "DATE") return NANOS_PER_DAY;
  const declared = "precision" in type ? type.precision : 0;
  const precision = name ? (prefix === "Nano" ? 9 : prefix === "Micro" ? 6 : 3) : declared;
  return precision <= 3 ? NANOS_PER_MS : precision <= 6 ? 1000n : 1n;
}

function readDecimalBytes(
  json: Json,
  type: TypeOf<"DECIMAL">,
  schema: Json | undefined,
  encoding: DecimalEncoding,
): Value | undefined {
  // A column with no fixed scale sends one with each value.
  const isScaled = json.kind === "object";
  const text = textOf(isScaled ? memberOf(json, "value") : json.kind === "string" ? json : undefined);
  if (text === undefined) return undefined;
  const saysBytes = encoding ? encoding === "base64" : schema && textOf(memberOf(schema, "type")) === "bytes";
  const mayBeText = !/^[A-Za-z0-9+/]+=*$/.test(text) || parseDecimal(text, type) !== undefined;
  if (!isScaled && !(saysBytes ?? !mayBeText)) return undefined;
  const bytes = Buffer.from(readBase64(text));
  const scale = Number(textOf(memberOf(isScaled ? json : memberOf(schema, "parameters"), "scale")) ?? type.scale);
  if (bytes.length === 0 || !Number.isInteger(scale) || Math.abs(scale) > MAX_SCALE) throw new BadValue();
  const value = fitDecimal(BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString("hex")}`)), scale, type);
  if (value === null) throw new BadValue("Read as Base64, it is out of range.");
  return value;
}
