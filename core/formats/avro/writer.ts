/** Writes the values of SQL types as a schema describes them. Fields are matched by name. */
import type { ByteWriter } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import { NANOS_PER_MS } from "../../types/calendar.ts";
import { rescale } from "../../types/decimal.ts";
import {
  type Field,
  isBinary,
  isFloating,
  isInteger,
  isString,
  isTimestamp,
  quoteName,
  type SqlType,
  typeName,
} from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { type AvroType, type Meaning, mapValueType } from "./schema.ts";

export type AvroWriter = (output: ByteWriter, value: Value) => void;

/** Throws a UserError if the schema cannot hold the fields. */
export function avroRowWriter(schema: AvroType, fields: readonly Field[]): AvroWriter {
  return writerOf(schema, { name: "record", type: { kind: "ROW", fields, nullable: false } });
}

export function writeLong(output: ByteWriter, value: number | bigint): void {
  const put = (byte: number): void => {
    const at = output.claim(1);
    output.bytes[at] = byte;
  };
  let rest = value;
  if (typeof value === "bigint" && BigInt.asIntN(52, value) !== value) {
    let wide = (value << 1n) ^ (value >> 63n);
    for (; wide >= 2n ** 52n; wide >>= 7n) put(Number(wide & 0x7fn) | 0x80);
    rest = Number(wide);
  } else {
    rest = value < 0 ? -2 * Number(value) - 1 : 2 * Number(value);
  }
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) put((rest & 0x7f) | 0x80);
  put(rest);
}

export function writeBytes(output: ByteWriter, bytes: Uint8Array): void {
  const at = output.claim(bytes.length);
  output.bytes.set(bytes, at);
}

export function writeSized(output: ByteWriter, bytes: Uint8Array): void {
  writeLong(output, bytes.length);
  writeBytes(output, bytes);
}

function writerOf(schema: AvroType, field: Field): AvroWriter {
  const branches = schema.kind === "union" ? schema.branches : [schema];
  const nullBranch = branches.findIndex(({ kind }) => kind === "null");
  const writers = branches.map((branch) => valueWriter(branch, field));
  const branch = writers.findIndex((writer) => writer !== undefined);
  const write = writers[branch];
  if (!write)
    throw new UserError(`The Avro schema cannot hold ${typeName(field.type)}, in the column ${quoteName(field.name)}.`);
  return (output, value) => {
    if (value === null && nullBranch < 0) throw refusal(field, "NULL");
    if (schema.kind === "union") writeLong(output, value === null ? nullBranch : branch);
    if (value !== null) write(output, value);
  };
}

function valueWriter(schema: AvroType, field: Field): AvroWriter | undefined {
  const { name, type } = field;
  const fixedWidth =
    (width: number, put: (bytes: Buffer, value: number, at: number) => void): AvroWriter =>
    (output, value) => {
      const at = output.claim(width);
      put(output.bytes, Number(value), at);
    };
  switch (schema.kind) {
    case "boolean":
      return type.kind === "BOOLEAN" ? fixedWidth(1, (bytes, value, at) => bytes.writeUInt8(value, at)) : undefined;
    case "float":
      if (!isFloating(type)) return undefined;
      return fixedWidth(4, (bytes, value, at) => {
        if (Number.isFinite(value) && !Number.isFinite(Math.fround(value))) throw refusal(field, `${value}`);
        bytes.writeFloatLE(value, at);
      });
    case "double":
      return isFloating(type) ? fixedWidth(8, (bytes, value, at) => bytes.writeDoubleLE(value, at)) : undefined;
    case "int":
    case "long": {
      const convert = integerOf(type, schema.meaning);
      const limit = schema.kind === "int" ? 2 ** 31 : 2 ** 63;
      return (
        convert &&
        ((output, value) => {
          const integer = convert(value);
          if (integer < -limit || integer >= limit) throw refusal(field, `${integer}`);
          writeLong(output, integer);
        })
      );
    }
    case "string":
      return isString(type) ? (output, value) => writeSized(output, Buffer.from(value as string)) : undefined;
    case "enum":
      if (!isString(type)) return undefined;
      return (output, value) => {
        if (!schema.symbols.includes(value as string)) throw refusal(field, `'${value}'`);
        writeLong(output, schema.symbols.indexOf(value as string));
      };
    case "bytes":
    case "fixed": {
      const { logicalType = "", scale } = schema.meaning;
      if (!isBinary(type) && !(type.kind === "DECIMAL" && ["", "decimal"].includes(logicalType))) return undefined;
      const size = schema.kind === "fixed" ? schema.size : undefined;
      return (output, value) => {
        const bytes =
          type.kind === "DECIMAL"
            ? twosComplement(rescale(value as bigint, type.scale, logicalType ? scale : type.scale), size ?? 1)
            : (value as Uint8Array);
        if (size !== undefined && bytes.length !== size) throw refusal(field, `${bytes.length} bytes`);
        (size === undefined ? writeSized : writeBytes)(output, bytes);
      };
    }
    case "array":
      return type.kind === "ARRAY" ? itemsWriter(writerOf(schema.item, { name, type: type.element })) : undefined;
    case "map": {
      const valueType = mapValueType(type);
      if (!valueType) return undefined;
      const write = writerOf(schema.item, { name, type: valueType });
      return itemsWriter((output, entry) => {
        const [key, value] = entry as Row;
        if (key === null) throw refusal(field, "a NULL key");
        writeSized(output, Buffer.from(key as string));
        write(output, value);
      });
    }
    case "record":
      return type.kind === "ROW" ? recordWriter(schema, type.fields) : undefined;
    case "null":
    case "union":
      return undefined;
  }
}

function recordWriter(schema: AvroType & { kind: "record" }, fields: readonly Field[]): AvroWriter {
  const [written, given] = [schema.fields, fields].map((members) => members.map(({ name }) => name));
  const [odd] = new Set(written).symmetricDifference(new Set(given));
  if (odd !== undefined) throw new UserError(`The Avro schema and the table do not both have ${quoteName(odd)}.`);
  const steps = schema.fields.map(({ name, type }) => {
    const index = given.indexOf(name);
    return { index, write: writerOf(type, fields[index]) };
  });
  return (output, row) => {
    for (const { index, write } of steps) write(output, (row as Row)[index]);
  };
}

function itemsWriter(write: AvroWriter): AvroWriter {
  return (output, value) => {
    const items = value as Row;
    if (items.length > 0) writeLong(output, items.length);
    for (const item of items) write(output, item);
    writeLong(output, 0);
  };
}

function integerOf(
  type: SqlType,
  { logicalType, nanosPerUnit }: Meaning,
): ((value: Value) => number | bigint) | undefined {
  // A count of days, of the time of day and of the time since 1970 are not each other's.
  const counted = isTimestamp(type) ? "timestamp" : type.kind.toLowerCase();
  if (logicalType && !isInteger(type) && !logicalType.endsWith(counted)) return undefined;
  if (isInteger(type) || type.kind === "DATE") return (value) => value as number | bigint;
  if (type.kind === "TIME") return (value) => (BigInt(value as number) * NANOS_PER_MS) / nanosPerUnit;
  if (!isTimestamp(type)) return undefined;
  return (value) => ((value as bigint) - ((value as bigint) < 0n ? nanosPerUnit - 1n : 0n)) / nanosPerUnit;
}

/** Big-endian, in as few bytes as it needs but at least `leastBytes`. */
function twosComplement(value: bigint, leastBytes: number): Buffer {
  let length = leastBytes;
  while (BigInt.asIntN(length * 8, value) !== value) length++;
  return Buffer.from(
    BigInt.asUintN(length * 8, value)
      .toString(16)
      .padStart(length * 2, "0"),
    "hex",
  );
}

function refusal({ name }: Field, what: string): UserError {
  return new UserError(`The Avro schema cannot hold ${what}, in the column ${quoteName(name)}.`);
}
