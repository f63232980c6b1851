/**
 * Values in Postgres's binary form, which is big-endian and counts time from the year 2000.
 *
 *   numeric:   digits:i16 | weight of the first:i16 | sign:u16 | scale:u16 | digit:u16... (in base 10,000)
 *   interval:  microseconds:i64 | days:i32 | months:i32
 *   array:     dimensions:i32 | has NULLs:i32 | element's OID:u32 | (length:i32 | lower bound:i32)... | element...
 *   element:   bytes:i32 (-1: NULL) | value
 */
import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { truncateNanos } from "../../types/calendar.ts";
import { formatDecimal } from "../../types/decimal.ts";
import { SHORT_TIMESTAMP_PRECISION, widthOf } from "../../types/physical.ts";
import { BYTES, FLOAT, isBinary, isFloating, isInteger, isString, type SqlType } from "../../types/sql-type.ts";
import { formatDate, formatTimestamp } from "../../types/temporal-text.ts";
import { formatValue } from "../../types/text.ts";
import { withCanonicalUuids } from "../../types/uuid-text.ts";
import type { Row, Value } from "../../types/value.ts";
import { MS_PER_DAY } from "../../units.ts";
import type { Part } from "../text/assemble.ts";
import { arrayText, postgresColumnWriter, postgresWriter, type TextStyle } from "./text-writer.ts";
import { type BuiltInType, oidOf, postgresTypeOf, type TypeName, widthOfType } from "./types.ts";

type BinaryWriter = (value: NonNullable<Value>) => Uint8Array;

const EPOCH_DAYS = 10_957;
const EPOCH_MICROS = BigInt(EPOCH_DAYS * MS_PER_DAY) * 1000n;
const NUMERIC_SIGNS = { positive: 0, negative: 0x4000 } as const;
const DECIMALS_PER_DIGIT = 4;
/** No type of ours holds more, and the text of a number with a huge weight would be huge. */
const MOST_NUMERIC_DIGITS = 100;

/** Puts a column in the kernel's arena as binary values. */
export function binaryColumnWriter(type: SqlType, style: TextStyle): Part["putText"] {
  if (isString(type)) return postgresColumnWriter(type, style);
  if (isBinary(type)) return (kernel, column) => kernel.putColumns([column]);
  if (isFloating(type) || (isInteger(type) && type.kind !== "TINYINT") || type.kind === "BOOLEAN") {
    return (kernel, column) => kernel.putColumns([bigEndian(column)]);
  }
  const write = binaryWriter(type, style);
  return (kernel, column) => {
    const read = cellReader(column);
    const written = buildColumn(BYTES, column.length, (row) => {
      const value = read(row);
      return value === null ? null : write(value);
    });
    return kernel.putColumns([written]);
  };
}

function bigEndian({ type, length, validity, values }: Column): Column {
  const width = widthOf(type);
  const bytes = Buffer.from(values.subarray(0, length * width));
  if (width > 1) bytes[width === 2 ? "swap16" : width === 4 ? "swap32" : "swap64"]();
  const offsets = new Int32Array(length + 1);
  for (let row = 1; row <= length; row++) offsets[row] = row * width;
  return { type: BYTES, length, validity, values: bytes, offsets };
}

function sized(bytes: number, write: (target: Buffer) => void): Buffer {
  const target = Buffer.allocUnsafe(bytes);
  write(target);
  return target;
}

const int16 = (value: number): Buffer => sized(2, (target) => target.writeInt16BE(value));
const int32 = (value: number): Buffer => sized(4, (target) => target.writeInt32BE(value));
const int64 = (value: bigint): Buffer => sized(8, (target) => target.writeBigInt64BE(value));

export function binaryWriter(type: SqlType, style: TextStyle): BinaryWriter {
  const { name, isArray } = postgresTypeOf(type);
  if (isArray && type.kind === "ARRAY") return arrayWriter(oidOf({ name }), binaryWriter(type.element, style));
  switch (type.kind) {
    case "BOOLEAN":
      return (value) => Uint8Array.of(Number(value));
    case "TINYINT":
    case "SMALLINT":
      return (value) => int16(value as number);
    case "INT":
      return (value) => int32(value as number);
    case "BIGINT":
      return (value) => int64(value as bigint);
    case "FLOAT":
      return (value) => sized(4, (target) => target.writeFloatBE(value as number));
    case "DOUBLE":
      return (value) => sized(8, (target) => target.writeDoubleBE(value as number));
    case "DECIMAL":
      return (value) => numericBytes(value as bigint, type.scale);
    case "BINARY":
    case "VARBINARY":
      return (value) => value as Uint8Array;
    case "DATE":
      return (value) => int32((value as number) - EPOCH_DAYS);
    case "TIME":
      return (value) => int64(BigInt(value as number) * 1000n);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return (value) => int64(truncateNanos(value as bigint, SHORT_TIMESTAMP_PRECISION) / 1000n - EPOCH_MICROS);
    case "INTERVAL_YEAR_MONTH":
      return (value) => intervalBytes(value as number, 0);
    case "INTERVAL_DAY_TIME":
      return (value) => intervalBytes(0, value as number);
    default: {
      const write = postgresWriter(type, style);
      return (value) => Buffer.from(write(value));
    }
  }
}

function intervalBytes(months: number, ms: number): Buffer {
  return Buffer.concat([int64(BigInt(ms % MS_PER_DAY) * 1000n), int32(Math.trunc(ms / MS_PER_DAY)), int32(months)]);
}

function numericBytes(unscaled: bigint, scale: number): Buffer {
  const fractionDigits = Math.ceil(scale / DECIMALS_PER_DIGIT);
  const decimals =
    String(unscaled < 0n ? -unscaled : unscaled) + "0".repeat(fractionDigits * DECIMALS_PER_DIGIT - scale);
  const digits: number[] = [];
  for (let end = decimals.length; end > 0; end -= DECIMALS_PER_DIGIT) {
    digits.unshift(Number(decimals.slice(Math.max(0, end - DECIMALS_PER_DIGIT), end)));
  }
  const weight = unscaled === 0n ? 0 : digits.length - fractionDigits - 1;
  while (digits.at(-1) === 0) digits.pop();
  const words = [
    digits.length,
    weight,
    unscaled < 0n ? NUMERIC_SIGNS.negative : NUMERIC_SIGNS.positive,
    scale,
    ...digits,
  ];
  return sized(2 * words.length, (target) => {
    for (const [index, word] of words.entries()) target.writeInt16BE(word, 2 * index);
  });
}

function arrayWriter(elementOid: number, write: BinaryWriter): BinaryWriter {
  return (value) => {
    const elements = (value as Row).map((element) => (element === null ? null : write(element)));
    const bounds = elements.length > 0 ? [elements.length, 1] : [];
    return Buffer.concat([
      ...[bounds.length / 2, Number(elements.includes(null)), elementOid, ...bounds].map(int32),
      ...elements.flatMap((bytes) => (bytes ? [int32(bytes.length), bytes] : [int32(-1)])),
    ]);
  };
}

const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const asText = (bytes: Buffer): string => UTF8.decode(bytes);
const timestampText = (bytes: Buffer): string => formatTimestamp((bytes.readBigInt64BE() + EPOCH_MICROS) * 1000n, 0);

const READERS: Readonly<Record<TypeName, (bytes: Buffer) => string>> = {
  bool: (bytes) => (bytes[0] ? "t" : "f"),
  int2: (bytes) => String(bytes.readInt16BE()),
  int4: (bytes) => String(bytes.readInt32BE()),
  oid: (bytes) => String(bytes.readUInt32BE()),
  int8: (bytes) => String(bytes.readBigInt64BE()),
  float4: (bytes) => formatValue(bytes.readFloatBE(), FLOAT, "UTC"),
  float8: (bytes) => (Object.is(bytes.readDoubleBE(), -0) ? "-0" : String(bytes.readDoubleBE())),
  numeric: numericText,
  bytea: (bytes) => `\\x${bytes.toString("hex")}`,
  ...{ name: asText, text: asText, bpchar: asText, varchar: asText, json: asText },
  jsonb: (bytes) => asText(bytes.subarray(1)),
  uuid: (bytes) => withCanonicalUuids(bytes.toString("hex")),
  date: (bytes) => formatDate(bytes.readInt32BE() + EPOCH_DAYS),
  time: (bytes) => formatTimestamp(bytes.readBigInt64BE() * 1000n, 0).replace("1970-01-01 ", ""),
  timestamp: timestampText,
  timestamptz: (bytes) => `${timestampText(bytes)}+00`,
  interval: (bytes) =>
    `${bytes.readInt32BE(12)} mons ${bytes.readInt32BE(8)} days ${bytes.readBigInt64BE()} microseconds`,
};

/** The text that stands for the same value, so that one reader has the rules for both forms. */
export function textOfBinary(type: BuiltInType, bytes: Buffer): string {
  try {
    return type.isArray ? arrayTextOfBinary(type.name, bytes) : scalarText(type.name, bytes);
  } catch (cause) {
    if (!(cause instanceof RangeError || cause instanceof TypeError)) throw cause;
    const name = `${type.name}${type.isArray ? "[] of one dimension" : ""}`;
    throw new UserError(`These bytes are not the binary form of ${name}.`, undefined, { cause, condition: "badValue" });
  }
}

function scalarText(name: TypeName, bytes: Buffer): string {
  if (bytes.length !== (widthOfType({ name }) ?? bytes.length)) throw new RangeError("The value has another length");
  return READERS[name](bytes);
}

function numericText(bytes: Buffer): string {
  const [count, weight, sign, scale] = [0, 2, 4, 6].map((offset) => bytes.readInt16BE(offset));
  if (sign !== NUMERIC_SIGNS.positive && sign !== NUMERIC_SIGNS.negative) return "NaN";
  const isSound = bytes.length === 8 + 2 * count && scale >= 0;
  if (!isSound || Math.max(count, Math.abs(weight), scale / DECIMALS_PER_DIGIT) > MOST_NUMERIC_DIGITS) {
    throw new RangeError("The number is malformed");
  }
  let digits = 0n;
  for (let index = 0; index < count; index++) digits = digits * 10_000n + BigInt(bytes.readUInt16BE(8 + 2 * index));
  const shift = (weight + 1 - count) * DECIMALS_PER_DIGIT + scale;
  const unscaled = shift < 0 ? digits / 10n ** BigInt(-shift) : digits * 10n ** BigInt(shift);
  return formatDecimal(sign === NUMERIC_SIGNS.negative ? -unscaled : unscaled, scale);
}

function arrayTextOfBinary(name: TypeName, bytes: Buffer): string {
  const dimensions = bytes.readInt32BE();
  if (dimensions === 0) return arrayText([]);
  if (dimensions !== 1) throw new RangeError("The array has several dimensions");
  const elements: (string | null)[] = [];
  let offset = 20;
  for (let left = bytes.readInt32BE(12); left > 0; left--) {
    const length = bytes.readInt32BE(offset);
    const start = offset + 4;
    offset = start + Math.max(0, length);
    elements.push(length < 0 ? null : scalarText(name, bytes.subarray(start, offset)));
  }
  if (offset !== bytes.length) throw new RangeError("The array has another length");
  return arrayText(elements);
}
