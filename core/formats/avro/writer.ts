/** Writes the values of SQL types as a schema describes them. Fields are matched by name. */

import type { ByteWriter } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import { NANOS_PER_MS } from "../../types/calendar.ts";
import { rescale } from "../../types/decimal.ts";
import { Physical, physicalOf, SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import {
  type Field,
  isBinary,
  isFloating,
  isInteger,
  isString,
  isTimestamp,
  quoteName,
  typeName,
} from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { twosComplement } from "../cdc/binary-decimals.ts";
import { type Counting, DECLINE, enumStep, FIRST_WIDE_BRANCH, Op, type Step } from "./program.ts";
import { type AvroType, type Meaning, mapValueType } from "./schema.ts";

type Write = (output: ByteWriter, value: Value) => void;

export interface AvroWriter {
  readonly write: Write;
  /** What the kernel does instead. */
  readonly step: Step;
  /** Of a record, in the schema's order. */
  readonly members?: readonly AvroWriter[];
}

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
  const writer = writers[branch];
  if (!writer)
    throw new UserError(`The Avro schema cannot hold ${typeName(field.type)}, in the column ${quoteName(field.name)}.`);
  const isNarrow = branches.length <= FIRST_WIDE_BRANCH;
  const tags = schema.kind === "union" && {
    valueBranch: branch,
    nullBranch: nullBranch >= 0 && isNarrow ? nullBranch : undefined,
  };
  return {
    write(output, value) {
      if (value === null && nullBranch < 0) throw refusal(field, "NULL");
      if (schema.kind === "union") writeLong(output, value === null ? nullBranch : branch);
      if (value !== null) writer.write(output, value);
    },
    step: { ...(isNarrow ? writer.step : DECLINE), ...tags, physical: physicalOf(field.type) },
    members: writer.members,
  };
}

function valueWriter(schema: AvroType, field: Field): AvroWriter | undefined {
  const { name, type } = field;
  const fixedWidth = (
    op: Step["op"],
    width: number,
    put: (bytes: Buffer, value: number, at: number) => void,
  ): AvroWriter => ({
    write(output, value) {
      const at = output.claim(width);
      put(output.bytes, Number(value), at);
    },
    step: { op },
  });
  switch (schema.kind) {
    case "boolean":
      return type.kind === "BOOLEAN"
        ? fixedWidth(Op.Boolean, 1, (bytes, value, at) => bytes.writeUInt8(value, at))
        : undefined;
    case "float":
      if (!isFloating(type)) return undefined;
      return fixedWidth(Op.Float, 4, (bytes, value, at) => {
        if (Number.isFinite(value) && !Number.isFinite(Math.fround(value))) throw refusal(field, `${value}`);
        bytes.writeFloatLE(value, at);
      });
    case "double":
      return isFloating(type)
        ? fixedWidth(Op.Double, 8, (bytes, value, at) => bytes.writeDoubleLE(value, at))
        : undefined;
    case "int":
    case "long":
      return integerWriter(field, schema.meaning, schema.kind === "int" ? 2n ** 31n : 2n ** 63n);
    case "string":
      return isString(type) ? STRING_WRITER : undefined;
    case "enum":
      if (!isString(type)) return undefined;
      return {
        write(output, value) {
          if (!schema.symbols.includes(value as string)) throw refusal(field, `'${value}'`);
          writeLong(output, schema.symbols.indexOf(value as string));
        },
        step: enumStep(schema.symbols),
      };
    case "bytes":
    case "fixed":
      return bytesWriter(field, schema.meaning, schema.kind === "fixed" ? schema.size : undefined);
    case "array": {
      if (type.kind !== "ARRAY") return undefined;
      const { write, step } = writerOf(schema.item, { name, type: type.element });
      return { write: itemsWriter(write), step: { op: Op.Array, children: [step] } };
    }
    case "map": {
      const valueType = mapValueType(type);
      if (!valueType) return undefined;
      const { write, step } = writerOf(schema.item, { name, type: valueType });
      return {
        write: itemsWriter((output, entry) => {
          const [key, value] = entry as Row;
          if (key === null) throw refusal(field, "a NULL key");
          STRING_WRITER.write(output, key);
          write(output, value);
        }),
        step: { op: Op.Map, children: [STRING_WRITER.step, step] },
      };
    }
    case "record":
      return type.kind === "ROW" ? recordWriter(schema, type.fields) : undefined;
    case "null":
    case "union":
      return undefined;
  }
}

const STRING_WRITER: AvroWriter = {
  write: (output, value) => writeSized(output, Buffer.from(value as string)),
  step: { op: Op.Bytes, physical: Physical.Bytes },
};

function bytesWriter(field: Field, meaning: Meaning, size: number | undefined): AvroWriter | undefined {
  const { type } = field;
  const writeFitting = (output: ByteWriter, bytes: Uint8Array): void => {
    if (size !== undefined && bytes.length !== size) throw refusal(field, `${bytes.length} bytes`);
    (size === undefined ? writeSized : writeBytes)(output, bytes);
  };
  if (isBinary(type)) return { write: writeFitting as Write, step: { op: Op.Bytes, size } };
  if (type.kind !== "DECIMAL" || (meaning.logicalType ?? "decimal") !== "decimal") return undefined;
  const scale = meaning.logicalType ? meaning.scale : type.scale;
  return {
    write: (output, value) =>
      writeFitting(output, twosComplement(rescale(value as bigint, type.scale, scale), size ?? 1)),
    step: scale === type.scale ? { op: Op.Decimal, size } : DECLINE,
  };
}

function recordWriter(schema: AvroType & { kind: "record" }, fields: readonly Field[]): AvroWriter {
  const [written, given] = [schema.fields, fields].map((members) => members.map(({ name }) => name));
  const [odd] = new Set(written).symmetricDifference(new Set(given));
  if (odd !== undefined) throw new UserError(`The Avro schema and the table do not both have ${quoteName(odd)}.`);
  const members = schema.fields.map(({ name, type }) => {
    const slot = given.indexOf(name);
    const writer = writerOf(type, fields[slot]);
    return { ...writer, step: { ...writer.step, slot } };
  });
  // The kernel takes a ROW's items as they come.
  const isInOrder = members.every(({ step }, index) => step.slot === index);
  return {
    write(output, row) {
      for (const { write, step } of members) write(output, (row as Row)[step.slot]);
    },
    step: isInOrder ? { op: Op.Record, children: members.map(({ step }) => step) } : DECLINE,
    members,
  };
}

function itemsWriter(write: Write): Write {
  return (output, value) => {
    const items = value as Row;
    if (items.length > 0) writeLong(output, items.length);
    for (const item of items) write(output, item);
    writeLong(output, 0);
  };
}

function integerWriter(field: Field, { logicalType, nanosPerUnit }: Meaning, limit: bigint): AvroWriter | undefined {
  const { type } = field;
  // A count of days, of the time of day and of the time since 1970 are not each other's.
  const counted = isTimestamp(type) ? "timestamp" : type.kind.toLowerCase();
  if (logicalType && !isInteger(type) && !logicalType.endsWith(counted)) return undefined;
  const hasUnit = type.kind === "TIME" || isTimestamp(type);
  if (!hasUnit && !isInteger(type) && type.kind !== "DATE") return undefined;
  /** From a count of units of this many nanoseconds. */
  const countingFrom = (nanos: bigint): Counting => {
    const [divisor, factor] = hasUnit ? [nanosPerUnit / nanos || 1n, nanos / nanosPerUnit || 1n] : [1n, 1n];
    return { least: -limit / factor, most: (limit - 1n) / factor, divisor, factor };
  };
  const valueNanos = type.kind === "TIME" ? NANOS_PER_MS : 1n;
  const { divisor, factor } = countingFrom(valueNanos);
  const isMicros = isTimestamp(type) && type.precision <= SHORT_TIMESTAMP_PRECISION;
  return {
    write(output, value) {
      const count = BigInt(value as number | bigint);
      const integer = ((count < 0n ? count - divisor + 1n : count) / divisor) * factor;
      if (integer < -limit || integer >= limit) throw refusal(field, `${integer}`);
      writeLong(output, integer);
    },
    step: { op: Op.Integer, counting: countingFrom(isMicros ? 1000n : valueNanos) },
  };
}

function refusal({ name }: Field, what: string): UserError {
  return new UserError(`The Avro schema cannot hold ${what}, in the column ${quoteName(name)}.`);
}
