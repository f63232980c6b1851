/**
 * Protobuf's binary encoding. Values stay as the wire has them until a column gives them a type.
 *
 *   message:  field...          field:  (number << 3 | wire type):varint | datum
 */
import type { ByteWriter } from "../../batch/value-codec.ts";
import { writeBytes } from "../avro/writer.ts";
import { DecodeError } from "../format/decoder.ts";
import type { ProtoField, ProtoType } from "./schema.ts";

export const Wire = { Varint: 0, Fixed64: 1, Sized: 2, Group: 3, GroupEnd: 4, Fixed32: 5 } as const;

/** A number of up to 64 bits, without a sign, or the bytes of a string, a message or a packed list. */
export type Datum = bigint | Buffer;

export interface Occurrence {
  readonly number: number;
  readonly wire: number;
  readonly datum: Datum;
}

const MAX_VARINT_BYTES = 10;
const MAX_GROUP_DEPTH = 100;
const MAX_TAG = 2n ** 32n - 1n;

export function wireOf({ kind }: ProtoType): number {
  if (kind === "message" || kind === "string" || kind === "bytes") return Wire.Sized;
  if (kind === "double" || kind.endsWith("fixed64")) return Wire.Fixed64;
  return kind === "float" || kind.endsWith("fixed32") ? Wire.Fixed32 : Wire.Varint;
}

export function tagOf({ number, type, isGroup }: ProtoField, wire = isGroup ? Wire.Group : wireOf(type)): number {
  return 8 * number + wire;
}

export const unzigzag = (bits: bigint): bigint => (bits >> 1n) ^ -(bits & 1n);

export function damaged(problem: string): DecodeError {
  return new DecodeError(`the Protobuf data is damaged, or has another schema: ${problem}.`, 0);
}

export class ProtoCursor {
  at = 0;

  constructor(private readonly bytes: Buffer) {}

  get isAtEnd(): boolean {
    return this.at === this.bytes.length;
  }

  #take(length: number): Buffer {
    if (this.at + length > this.bytes.length) throw damaged("it is cut short");
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  varint(): bigint {
    let value = 0n;
    for (let index = 0, byte = 0x80; byte >= 0x80; index++) {
      if (this.isAtEnd) throw damaged("it is cut short");
      byte = this.bytes[this.at++];
      // The last byte holds the 64th bit alone.
      if (index === MAX_VARINT_BYTES - 1 && byte > 1) throw damaged("a number is too long");
      value |= BigInt(byte & 0x7f) << BigInt(7 * index);
    }
    return value;
  }

  datum(wire: number): Datum {
    if (wire === Wire.Varint) return this.varint();
    if (wire === Wire.Sized) return this.#take(Number(this.varint()));
    if (wire === Wire.Fixed64) return this.#take(8).readBigUInt64LE();
    if (wire === Wire.Fixed32) return BigInt(this.#take(4).readUInt32LE());
    throw damaged("a field has no such wire type");
  }

  field(depth = 0): Occurrence {
    const tag = this.varint();
    if (tag < 8n || tag > MAX_TAG) throw damaged("a field has no valid number");
    const [number, wire] = [Number(tag >> 3n), Number(tag & 7n)];
    if (wire === Wire.GroupEnd && depth > 0) return { number, wire, datum: 0n };
    return { number, wire, datum: wire === Wire.Group ? this.#group(number, depth + 1) : this.datum(wire) };
  }

  #group(number: number, depth: number): Buffer {
    if (depth > MAX_GROUP_DEPTH) throw damaged("it is nested too deeply");
    for (const start = this.at; ; ) {
      const end = this.at;
      const inner = this.field(depth);
      if (inner.wire !== Wire.GroupEnd) continue;
      if (inner.number !== number) throw damaged("a group does not end");
      return this.bytes.subarray(start, end);
    }
  }
}

export function fieldsIn(message: Buffer): Occurrence[] {
  const [cursor, fields] = [new ProtoCursor(message), [] as Occurrence[]];
  while (!cursor.isAtEnd) fields.push(cursor.field());
  return fields;
}

/** A negative number takes all 64 bits. */
export function writeVarint(output: ByteWriter, value: bigint | number): void {
  let rest = BigInt.asUintN(64, BigInt(value));
  do {
    const at = output.claim(1);
    output.bytes[at] = Number(rest & 0x7fn) | (rest >= 0x80n ? 0x80 : 0);
    rest >>= 7n;
  } while (rest > 0n);
}

export function writeDatum(output: ByteWriter, wire: number, datum: Datum): void {
  if (wire === Wire.Sized) writeVarint(output, (datum as Buffer).length);
  if (typeof datum !== "bigint") writeBytes(output, datum);
  else if (wire === Wire.Varint) writeVarint(output, datum);
  else writeBytes(output, new Uint8Array(BigUint64Array.of(datum).buffer, 0, wire === Wire.Fixed64 ? 8 : 4));
}

export function writeField(output: ByteWriter, { number, wire, datum }: Occurrence): void {
  writeVarint(output, 8 * number + wire);
  writeDatum(output, wire, datum);
  if (wire === Wire.Group) writeVarint(output, 8 * number + Wire.GroupEnd);
}

/** The datum of a field's preset value, or of zero. */
export function presetOf({ type, preset }: ProtoField): Datum {
  if (wireOf(type) === Wire.Sized) return Buffer.from((preset as string | undefined) ?? "");
  if (preset === undefined) return 0n;
  return type.kind === "double" || type.kind === "float"
    ? floatingDatum(type.kind, Number(preset))
    : integerDatum(type, BigInt(preset as number));
}

export function floatingDatum(kind: "double" | "float", value: number): bigint {
  if (kind === "double") return new BigUint64Array(Float64Array.of(value).buffer)[0];
  return BigInt(new Uint32Array(Float32Array.of(value).buffer)[0]);
}

export function integerDatum({ kind }: ProtoType, value: bigint): bigint {
  return BigInt.asUintN(64, kind.startsWith("sint") ? (value << 1n) ^ (value >> 63n) : value);
}

/** Of an integer or an enum. */
export function integerRange({ kind }: ProtoType): { bits: number; isSigned: boolean } {
  return { bits: kind.endsWith("64") ? 64 : 32, isSigned: !/^(?:u|fixed)/.test(kind) };
}
