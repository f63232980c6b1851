/**
 * Single values, as the metadata holds them. A **stored** value is in its Iceberg type's own unit: a time or a timestamp
 * is a bigint of microseconds, or of nanoseconds where the type says so, and any other is as SQL has it.
 */
import { UserError } from "../../../../core/errors.ts";
import { twosComplement, unscaledOf } from "../../../../core/formats/cdc/binary-decimals.ts";
import { NANOS_PER_DAY } from "../../../../core/types/calendar.ts";
import { formatTimestamp } from "../../../../core/types/temporal-text.ts";
import { parseValue } from "../../../../core/types/text.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { TypeJson } from "./json.ts";
import { type Primitive, partsOf, primitiveOf } from "./types.ts";

const PER_THOUSAND = 1000n;

export function fromStored({ kind }: Primitive, stored: Value): Value {
  if (stored === null) return null;
  if (kind === "time") return Number((stored as bigint) / PER_THOUSAND);
  return kind === "timestamp" || kind === "timestamptz" ? (stored as bigint) * PER_THOUSAND : stored;
}

export function toStored({ kind }: Primitive, value: Value): Value {
  if (value === null) return null;
  if (kind === "time") return BigInt(value as number) * PER_THOUSAND;
  if (kind === "timestamp" || kind === "timestamptz") return (value as bigint) / PER_THOUSAND;
  if (kind.endsWith("_ns") && BigInt.asIntN(64, value as bigint) !== value) {
    throw new UserError(
      `Iceberg's timestamps of nanoseconds reach from 1677 to 2262, so none holds ${formatTimestamp(value as bigint, 9)}. ` +
        "CAST it to TIMESTAMP(6).",
    );
  }
  return value;
}

/** A stored value in the binary form of bounds. */
export function encodeSingle({ kind, type }: Primitive, stored: NonNullable<Value>): Uint8Array {
  if (kind === "decimal") return twosComplement(stored as bigint, 1);
  if (typeof stored === "string") return Buffer.from(stored);
  if (typeof stored === "boolean") return Uint8Array.of(Number(stored));
  if (typeof stored === "bigint") return new Uint8Array(BigInt64Array.of(stored).buffer);
  if (typeof stored !== "number") return stored as Uint8Array;
  const Words = type.kind === "DOUBLE" ? Float64Array : type.kind === "FLOAT" ? Float32Array : Int32Array;
  return new Uint8Array(Words.of(stored).buffer);
}

/** Four bytes for a wider type were written before the column was promoted. Undefined if the bytes are no such value. */
export function decodeSingle({ kind, type }: Primitive, given: Uint8Array): Value | undefined {
  const bytes = Buffer.from(given.buffer, given.byteOffset, given.length);
  if (kind === "string") return bytes.toString();
  if (["binary", "fixed", "uuid"].includes(kind)) return bytes;
  if (kind === "decimal") return unscaledOf(bytes);
  if (kind === "boolean") return bytes[0] !== 0;
  const isNarrow = bytes.length === 4;
  if ((!isNarrow && bytes.length !== 8) || kind.startsWith("geo")) return undefined;
  if (kind === "float" || kind === "double") return isNarrow ? bytes.readFloatLE() : bytes.readDoubleLE();
  if (kind === "int" || kind === "date") return bytes.readInt32LE();
  if (!isNarrow) return bytes.readBigInt64LE();
  const narrow = BigInt(bytes.readInt32LE());
  return type.kind === "BIGINT" ? narrow : toStored({ kind, type }, narrow * NANOS_PER_DAY);
}

/** A default, in its JSON form, as an SQL value. */
export function defaultOf(json: TypeJson, given: unknown): Value {
  if (given === null || given === undefined) return null;
  const primitive = primitiveOf(json);
  if (primitive) return primitiveDefault(primitive, given);
  const parts = partsOf(json);
  const items = (part: number, list: unknown): Value[] =>
    (list as unknown[]).map((one) => defaultOf(parts[part].type, one));
  const members = given as Readonly<Record<string, unknown>>;
  if (Array.isArray(given)) return items(0, given);
  if (!("keys" in members))
    return parts.map((part) => defaultOf(part.type, members[part.id] ?? part["initial-default"]));
  const values = items(1, members.values);
  return items(0, members.keys).map((key, index) => [key, values[index]]);
}

function primitiveDefault({ kind, type }: Primitive, given: unknown): Value {
  const text = String(given);
  if (["binary", "fixed", "uuid"].includes(kind)) return Uint8Array.fromHex(text.replaceAll("-", ""));
  if (!kind.startsWith("time")) return parseValue(text, type, "UTC");
  return parseValue(
    text
      .replace("T", " ")
      .replace(/(?:Z|\+00:00)$/, "")
      .replace(/^\d+:\d+$|(?<= )\d+:\d+$/, "$&:00"),
    type,
    "UTC",
  );
}
