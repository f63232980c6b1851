/** A value of a SQL type as the datum of one of Protobuf's scalars, or of a well-known message that stands for one. */
import { ByteWriter } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import { civilFromDays, NANOS_PER_MS } from "../../types/calendar.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { type Field, isBinary, isFloating, isInteger, isString, isTimestamp, quoteName } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { type Counting, Op } from "../avro/program.ts";
import { twosComplement } from "../cdc/binary-decimals.ts";
import { encodingOf, type ProtoStep, symbolsStep } from "./program.ts";
import { NANOS_PER_SECOND } from "./scalars.ts";
import type { ProtoMessage, ProtoType } from "./schema.ts";
import { type Datum, floatingDatum, integerDatum, integerRange, Wire, writeField } from "./wire.ts";

export interface DatumWriter {
  write(value: Value): Datum;
  /** What the kernel does instead. */
  readonly step: ProtoStep;
}

const ANY_COUNT: Counting = { least: -(2n ** 63n), most: 2n ** 63n - 1n, divisor: 1n, factor: 1n };

export function refusal({ name }: Field, what: string): UserError {
  return new UserError(`The Protobuf schema cannot hold ${what}, in the column ${quoteName(name)}.`);
}

export function bytesOf(write: (output: ByteWriter) => void): Buffer {
  const output = new ByteWriter(0);
  write(output);
  return output.bytes.subarray(0, output.length);
}

/** Undefined if the one cannot hold the values of the other. */
export function protoScalarWriter(type: ProtoType, column: Field): DatumWriter | undefined {
  const own = column.type;
  switch (type.kind) {
    case "message":
      return messageWriter(type, column);
    case "bool":
      return own.kind === "BOOLEAN" ? { write: (value) => (value ? 1n : 0n), step: { op: Op.Boolean } } : undefined;
    case "double":
    case "float": {
      const { kind } = type;
      const write = (value: Value): Datum => {
        const overflows = kind === "float" && Number.isFinite(value) && !Number.isFinite(Math.fround(value as number));
        if (overflows) throw refusal(column, `${value}`);
        return floatingDatum(kind, value as number);
      };
      return isFloating(own) ? { write, step: { op: kind === "float" ? Op.Float : Op.Double } } : undefined;
    }
    case "string":
    case "bytes":
      if (!isString(own) && !(type.kind === "bytes" && isBinary(own))) return undefined;
      return { write: (value) => Buffer.from(value as string), step: { op: Op.Bytes } };
    case "enum":
      if (!isString(own)) return integerWriter(type, column);
      return {
        write(value) {
          const number = type.numbers.get(value as string) ?? unnamedNumber(type.numbers, value as string);
          if (number === undefined) throw refusal(column, `'${value}'`);
          return integerDatum(type, BigInt(number));
        },
        step: symbolsStep(type.numbers),
      };
    default:
      return integerWriter(type, column);
  }
}

/** A number that the enum lacks is read as its digits, and must be written back as it came. */
function unnamedNumber(numbers: ReadonlyMap<string, number>, text: string): number | undefined {
  const number = Number(text) | 0;
  return String(number) === text && !numbers.values().some((named) => named === number) ? number : undefined;
}

/** A date is its days, and a time or a timestamp its milliseconds, as they are read. */
function integerWriter(type: ProtoType, column: Field): DatumWriter | undefined {
  const own = column.type;
  const isWhole = isInteger(own) || (own.kind === "DECIMAL" && own.scale === 0);
  if (!isWhole && !isTimestamp(own) && own.kind !== "DATE" && own.kind !== "TIME") return undefined;
  const { bits, isSigned } = integerRange(type);
  const [least, limit] = isSigned ? [-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1)] : [0n, 2n ** BigInt(bits)];
  const divisor = isTimestamp(own) ? NANOS_PER_MS / storedNanos(own.precision) : 1n;
  return {
    write(value) {
      const integer = isTimestamp(own) ? floorDivide(value as bigint, NANOS_PER_MS) : BigInt(value as number);
      if (integer < least || integer >= limit) throw refusal(column, `${integer}`);
      return integerDatum(type, integer);
    },
    step: { op: Op.Integer, encoding: encodingOf(type), counting: { least, most: limit - 1n, divisor, factor: 1n } },
  };
}

function messageWriter(type: ProtoMessage, { type: own }: Field): DatumWriter | undefined {
  const counted = (partsOf: (value: Value) => (bigint | number)[], nanosPerUnit = 1n): DatumWriter => ({
    write: (value) => messageOf(partsOf(value).map(BigInt)),
    step: { op: Op.Integer, encoding: encodingOf(type), counting: ANY_COUNT, size: Number(nanosPerUnit) },
  });
  if (type.standsFor === "timestamp" && isTimestamp(own)) {
    return counted((value) => {
      const seconds = floorDivide(value as bigint, NANOS_PER_SECOND);
      return [seconds, (value as bigint) - seconds * NANOS_PER_SECOND];
    }, storedNanos(own.precision));
  }
  if (type.standsFor === "date" && own.kind === "DATE") {
    return counted((days) => {
      const { year, month, day } = civilFromDays(days as number);
      return [year, month, day];
    });
  }
  if (type.standsFor === "time" && own.kind === "TIME") {
    return counted((value) => {
      const [ms, seconds] = [BigInt(value as number), BigInt(value as number) / 1000n];
      return [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n, (ms % 1000n) * NANOS_PER_MS];
    }, NANOS_PER_MS);
  }
  if (type.standsFor !== "decimal" || own.kind !== "DECIMAL") return undefined;
  const [precision, scale] = [BigInt(own.precision), BigInt(own.scale)];
  return {
    write: (value) => messageOf([twosComplement(value as bigint, 1), precision, scale]),
    step: { op: Op.Decimal, counting: { ...ANY_COUNT, most: precision, factor: scale } },
  };
}

/** Its fields are numbered from 1. */
function messageOf(parts: readonly Datum[]): Buffer {
  return bytesOf((output) => {
    for (const [index, datum] of parts.entries()) {
      const wire = typeof datum === "bigint" ? Wire.Varint : Wire.Sized;
      if (datum !== 0n) writeField(output, { number: index + 1, wire, datum });
    }
  });
}

function storedNanos(precision: number): bigint {
  return precision <= SHORT_TIMESTAMP_PRECISION ? 1000n : 1n;
}

function floorDivide(count: bigint, divisor: bigint): bigint {
  return (count < 0n ? count - divisor + 1n : count) / divisor;
}
