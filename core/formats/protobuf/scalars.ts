/** One of Protobuf's scalars, or a well-known message that stands for one, as a value of a SQL type. It is converted as Avro's like is. */
import { daysFromCivil, daysInMonth, NANOS_PER_MS } from "../../types/calendar.ts";
import { type Field, isBinary, isNumeric, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { DECLINE, Op } from "../avro/program.ts";
import { decimalOf, type ScalarRules, scalarReader, textOf } from "../avro/scalars.ts";
import type { AvroType } from "../avro/schema.ts";
import { encodingOf, type ProtoStep, symbolsStep } from "./program.ts";
import type { ProtoType } from "./schema.ts";
import type { ScalarMessage } from "./well-known.ts";
import { type Datum, damaged, fieldsIn, integerRange, unzigzag, Wire } from "./wire.ts";

export interface DatumReader {
  read(datum: Datum): Value;
  /** What the kernel does instead. */
  readonly step: ProtoStep;
}

/** A type of Avro's that holds the same values, and the value of a datum as Avro's reader would have it. */
interface Likeness {
  readonly like: AvroType;
  raw(datum: Datum): unknown;
  readonly nanosPerUnit?: bigint;
}

export const NANOS_PER_SECOND = 1000n * NANOS_PER_MS;

/** Undefined if no value of the one is a value of the other. */
export function protoScalarReader(type: ProtoType, field: Field, rules: ScalarRules): DatumReader | undefined {
  const likeness = likenessOf(type, field.type);
  const scalar = likeness && scalarReader(likeness.like, field, rules);
  if (!scalar) return undefined;
  const { op } = scalar.step;
  const step = op !== Op.Enum ? scalar.step : type.kind === "enum" ? symbolsStep(type.numbers) : DECLINE;
  return {
    read: (datum) => scalar.convert(likeness.raw(datum)),
    step: { ...step, encoding: encodingOf(type), size: Number(likeness.nanosPerUnit ?? 1n) },
  };
}

function countOf(logicalType: string | undefined, nanosPerUnit = NANOS_PER_MS): AvroType {
  return { kind: "long", meaning: { logicalType, nanosPerUnit, scale: 0 } };
}

function likenessOf(type: ProtoType, column: SqlType): Likeness | undefined {
  const bitsOf = (datum: Datum): ArrayBuffer => BigUint64Array.of(datum as bigint).buffer;
  switch (type.kind) {
    case "message":
      return type.standsFor && !isBinary(column) ? messageLikeness(type.standsFor, column) : undefined;
    case "bool":
      return { like: { kind: "boolean" }, raw: (datum) => datum !== 0n };
    case "double":
      return { like: { kind: "double" }, raw: (datum) => new Float64Array(bitsOf(datum))[0] };
    case "float":
      return { like: { kind: "float" }, raw: (datum) => new Float32Array(bitsOf(datum))[0] };
    case "string":
    case "bytes":
      return {
        like: { kind: "string" },
        raw: (datum) => (isBinary(column) ? datum : textOf({ damaged }, datum as Buffer)),
      };
    case "enum": {
      if (isNumeric(column)) return likenessOf({ kind: "int32" }, column);
      // Of two names for one number, the first counts. A number that the schema does not know is its digits.
      const symbols = new Map(Array.from(type.numbers, ([symbol, number]) => [number, symbol] as const).reverse());
      const symbolOf = (number: number): string => symbols.get(number) ?? String(number);
      return {
        like: { kind: "enum", symbols: [] },
        raw: (datum) => symbolOf(Number(BigInt.asIntN(32, datum as bigint))),
      };
    }
    default: {
      const { bits, isSigned } = integerRange(type);
      const isZigzag = type.kind.startsWith("sint");
      const raw = (datum: Datum): bigint => {
        const kept = BigInt.asUintN(bits, datum as bigint);
        return isZigzag ? unzigzag(kept) : isSigned ? BigInt.asIntN(bits, kept) : kept;
      };
      return { like: countOf(undefined), raw };
    }
  }
}

/** A column of numbers takes a time as its milliseconds, and a date as its days. */
function messageLikeness(kind: ScalarMessage, column: SqlType): Likeness {
  if (kind === "decimal") {
    return {
      like: { kind: "bytes", meaning: { logicalType: "decimal", nanosPerUnit: 1n, scale: 0 } },
      raw(datum) {
        const [digits = Buffer.of(), , scale = 0n] = partsOf(datum, Wire.Sized);
        return decimalOf({ damaged }, digits as Buffer, Number(BigInt.asIntN(32, scale as bigint)));
      },
    };
  }
  const numbersOf = (datum: Datum): bigint[] =>
    Array.from(partsOf(datum, Wire.Varint), (part = 0n) => BigInt.asIntN(64, part as bigint));
  if (kind === "date") return { like: countOf("date"), raw: (datum) => daysOf(numbersOf(datum).map(Number)) };
  const precision = isTimestamp(column) ? column.precision : isNumeric(column) || kind === "time" ? 3 : 9;
  const nanosPerUnit = precision <= 3 ? NANOS_PER_MS : precision <= 6 ? 1000n : 1n;
  const raw = (datum: Datum): bigint => {
    const parts = numbersOf(datum);
    const [seconds, nanos] = kind === "timestamp" ? parts : [secondsOfDay(parts), parts[3]];
    if (nanos < 0n || nanos >= NANOS_PER_SECOND) throw damaged("a time's nanoseconds are out of range");
    return seconds * (NANOS_PER_SECOND / nanosPerUnit) + nanos / nanosPerUnit;
  };
  return { like: countOf(kind, nanosPerUnit), raw, nanosPerUnit };
}

/** Its first four fields, of which all but the first are varints. */
function partsOf(message: Datum, firstWire: number): (Datum | undefined)[] {
  const parts = new Array<Datum | undefined>(4).fill(undefined);
  for (const { number, wire, datum } of fieldsIn(message as Buffer)) {
    if (number > parts.length) continue;
    if (wire !== (number === 1 ? firstWire : Wire.Varint)) throw damaged("a well-known message has another form");
    parts[number - 1] = datum;
  }
  return parts;
}

function daysOf([year, month, day]: readonly number[]): number {
  const isWhole = year >= 1 && year <= 9999 && month >= 1 && month <= 12 && day >= 1 && day <= daysInMonth(year, month);
  if (!isWhole) throw damaged(`${year}-${month}-${day} is no whole date`);
  return daysFromCivil(year, month, day);
}

function secondsOfDay([hours, minutes, seconds]: readonly bigint[]): bigint {
  const isValid = [hours, minutes, seconds].every((part, index) => part >= 0n && part < (index === 0 ? 24n : 60n));
  if (!isValid) throw damaged(`${hours}:${minutes}:${seconds} is no time of day`);
  return (hours * 60n + minutes) * 60n + seconds;
}
