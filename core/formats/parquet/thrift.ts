/** Thrift's compact protocol, in which a Parquet footer is. */
import { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";

/** A number is an i32 and a bigint an i64. A list holds one type, and an empty one structs. */
export type ThriftValue = boolean | number | bigint | string | Uint8Array | ThriftStruct | readonly ThriftValue[];

/** The ids that one byte can reach from any other. No field that is written has a higher one. */
type FieldId = 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9 | 10 | 11 | 12 | 13 | 14 | 15;

export type ThriftStruct = { readonly [Id in FieldId]?: ThriftValue };

const TYPE_CODES = { true: 1, false: 2, number: 5, bigint: 6, string: 8, list: 9, struct: 12 };
/** The most that four bits say of a list's size or a step between field ids. */
const NIBBLE = 15;

export function encodeThrift(struct: ThriftStruct): Uint8Array {
  const bytes: number[] = [];
  writeValue(bytes, struct);
  return new Uint8Array(bytes);
}

/** An i8 or an i16 is read as an i32, so a struct that has one cannot be written again as it is. */
export function decodeThrift({ buffer, byteOffset, length }: Uint8Array): ThriftStruct {
  const byId = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
    if (Array.isArray(value)) return value.map(byId);
    return Object.fromEntries(Object.entries(value).map(([key, member]) => [key.replace("field_", ""), byId(member)]));
  };
  return byId(
    deserializeTCompactProtocol({ view: new DataView(buffer, byteOffset, length), offset: 0 }),
  ) as ThriftStruct;
}

function typeCode(value: ThriftValue): number {
  if (typeof value === "boolean") return TYPE_CODES[`${value}`];
  if (value instanceof Uint8Array) return TYPE_CODES.string;
  if (typeof value === "object") return Array.isArray(value) ? TYPE_CODES.list : TYPE_CODES.struct;
  return TYPE_CODES[typeof value as "number" | "bigint" | "string"];
}

function writeValue(bytes: number[], value: ThriftValue): void {
  // A boolean field is all in its type code.
  if (typeof value === "boolean") return;
  if (typeof value === "number" || typeof value === "bigint") {
    const integer = Number(value);
    writeVarint(bytes, integer < 0 ? -2 * integer - 1 : 2 * integer);
  } else if (typeof value === "string" || value instanceof Uint8Array) {
    const text = typeof value === "string" ? Buffer.from(value) : value;
    writeVarint(bytes, text.length);
    for (const byte of text) bytes.push(byte);
  } else if (Array.isArray(value)) {
    bytes.push((Math.min(value.length, NIBBLE) << 4) | typeCode(value[0] ?? {}));
    if (value.length >= NIBBLE) writeVarint(bytes, value.length);
    for (const item of value) writeValue(bytes, item);
  } else {
    writeStruct(bytes, value as ThriftStruct);
  }
}

function writeStruct(bytes: number[], struct: ThriftStruct): void {
  let previous = 0;
  for (let id = 1; id <= NIBBLE; id++) {
    const value = struct[id as FieldId];
    if (value === undefined) continue;
    bytes.push(((id - previous) << 4) | typeCode(value));
    writeValue(bytes, value);
    previous = id;
  }
  bytes.push(0);
}

function writeVarint(bytes: number[], value: number): void {
  let rest = value;
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) | 128);
  bytes.push(rest);
}
