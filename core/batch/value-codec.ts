/**
 * The bytes of one value. A nested value is a single run of bytes too, so the kernel can hash, compare
 * and store it like a string. That encoding is part of the format on disk:
 *
 *   ARRAY            count:u32  item...
 *   MAP, MULTISET    count:u32  (key item, value item)...
 *   ROW              item...
 *   item             0:u8  |  1:u8 fixed-width value  |  1:u8 length:u32 bytes
 *
 * Whatever writes an item gives every NaN the same bits, or equal values would fall into different groups.
 */
import { Physical, physicalOf, widthOf } from "../types/physical.ts";
import { INT, isBinary, isText, isTimestamp, type SqlType } from "../types/sql-type.ts";
import type { Value } from "../types/value.ts";

export type ValueReader = (bytes: Buffer, start: number, end: number) => Value;
export type ValueWriter = (output: ByteWriter, value: Value) => void;

export class ByteWriter {
  bytes: Buffer;
  length = 0;

  constructor(capacity: number) {
    this.bytes = Buffer.alloc(Math.max(16, capacity));
  }

  /** Makes room for `count` more bytes and returns where they start. It may replace `bytes`. */
  claim(count: number): number {
    const start = this.length;
    this.length += count;
    if (this.length > this.bytes.length) {
      const grown = Buffer.alloc(Math.max(this.length, this.bytes.length * 2));
      grown.set(this.bytes);
      this.bytes = grown;
    }
    return start;
  }

  finish(): Uint8Array {
    return new Uint8Array(this.bytes.buffer, this.bytes.byteOffset, this.length);
  }
}

export function readerOf(type: SqlType): ValueReader {
  if (type.kind === "BOOLEAN") return (bytes, start) => bytes[start] !== 0;
  if (type.kind === "INTERVAL_DAY_TIME") return (bytes, start) => Number(bytes.readBigInt64LE(start));
  if (isText(type)) return (bytes, start, end) => bytes.toString("utf8", start, end);
  if (isBinary(type)) return (bytes, start, end) => new Uint8Array(bytes.subarray(start, end));
  switch (physicalOf(type)) {
    case Physical.I8:
      return (bytes, start) => bytes.readInt8(start);
    case Physical.I16:
      return (bytes, start) => bytes.readInt16LE(start);
    case Physical.I32:
      return (bytes, start) => bytes.readInt32LE(start);
    case Physical.I64:
      if (isTimestamp(type)) return (bytes, start) => bytes.readBigInt64LE(start) * 1000n;
      return (bytes, start) => bytes.readBigInt64LE(start);
    case Physical.I128:
      return (bytes, start) => (bytes.readBigInt64LE(start + 8) << 64n) | bytes.readBigUInt64LE(start);
    case Physical.F32:
      return (bytes, start) => bytes.readFloatLE(start);
    case Physical.F64:
      return (bytes, start) => bytes.readDoubleLE(start);
    case Physical.Bytes:
      return nestedReader(type);
  }
}

export function writerOf(type: SqlType): ValueWriter {
  if (isText(type)) {
    return (output, value) => {
      const start = output.claim((value as string).length * 3);
      output.length = start + output.bytes.write(value as string, start);
    };
  }
  if (isBinary(type)) {
    return (output, value) => {
      const start = output.claim((value as Uint8Array).length);
      output.bytes.set(value as Uint8Array, start);
    };
  }
  const width = widthOf(type);
  if (width === 0) return nestedWriter(type);
  const store = fixedWriter(type);
  return (output, value) => {
    const start = output.claim(width);
    store(output.bytes, start, value);
  };
}

function fixedWriter(type: SqlType): (bytes: Buffer, start: number, value: Value) => void {
  const store64 = (bytes: Buffer, start: number, value: bigint): number =>
    bytes.writeBigInt64LE(BigInt.asIntN(64, value), start);
  if (type.kind === "INTERVAL_DAY_TIME") return (bytes, start, value) => store64(bytes, start, BigInt(value as number));
  switch (physicalOf(type)) {
    case Physical.I8:
      return (bytes, start, value) => bytes.writeUInt8(Number(value) & 0xff, start);
    case Physical.I16:
      return (bytes, start, value) => bytes.writeUInt16LE((value as number) & 0xffff, start);
    case Physical.I32:
      return (bytes, start, value) => bytes.writeInt32LE((value as number) | 0, start);
    case Physical.F32:
      return (bytes, start, value) => bytes.writeFloatLE(withOneNaN(value), start);
    case Physical.F64:
      return (bytes, start, value) => bytes.writeDoubleLE(withOneNaN(value), start);
    case Physical.I128:
      return (bytes, start, value) => {
        store64(bytes, start, value as bigint);
        store64(bytes, start + 8, (value as bigint) >> 64n);
      };
    default:
      if (isTimestamp(type)) return (bytes, start, value) => store64(bytes, start, wholeMicros(value as bigint));
      return (bytes, start, value) => store64(bytes, start, value as bigint);
  }
}

function withOneNaN(value: Value): number {
  return Number.isNaN(value) ? Number.NaN : (value as number);
}

function wholeMicros(nanos: bigint): bigint {
  return (nanos < 0n ? nanos - 999n : nanos) / 1000n;
}

/** The types of the items that make one entry of a nested value. */
export function itemTypes(type: SqlType): SqlType[] {
  if (type.kind === "ROW") return type.fields.map((field) => field.type);
  if (type.kind === "MAP") return [type.key, type.value];
  if (type.kind === "MULTISET") return [type.element, INT];
  if (type.kind === "ARRAY") return [type.element];
  throw new Error(`${type.kind} is not a nested type`);
}

function nestedReader(type: SqlType): ValueReader {
  const readers = itemTypes(type).map(readerOf);
  const widths = itemTypes(type).map(widthOf);
  let position = 0;
  const readItem = (bytes: Buffer, index: number): Value => {
    if (bytes[position++] === 0) return null;
    const start = widths[index] > 0 ? position : position + 4;
    position = start + (widths[index] || bytes.readUInt32LE(position));
    return readers[index](bytes, start, position);
  };
  const readEntry = (bytes: Buffer): Value[] => {
    const entry: Value[] = [];
    for (let index = 0; index < readers.length; index++) entry.push(readItem(bytes, index));
    return entry;
  };
  return (bytes, start) => {
    position = type.kind === "ROW" ? start : start + 4;
    if (type.kind === "ROW") return readEntry(bytes);
    const entries: Value[] = [];
    for (let left = bytes.readUInt32LE(start); left > 0; left--) {
      entries.push(type.kind === "ARRAY" ? readItem(bytes, 0) : readEntry(bytes));
    }
    return entries;
  };
}

function nestedWriter(type: SqlType): ValueWriter {
  const writers = itemTypes(type).map(writerOf);
  const widths = itemTypes(type).map(widthOf);
  const writeItem = (output: ByteWriter, value: Value, index: number): void => {
    const hasLength = value !== null && widths[index] === 0;
    const start = output.claim(hasLength ? 5 : 1);
    output.bytes[start] = value === null ? 0 : 1;
    if (value !== null) writers[index](output, value);
    if (hasLength) output.bytes.writeUInt32LE(output.length - start - 5, start + 1);
  };
  const writeEntry = (output: ByteWriter, entry: Value): void => {
    for (let index = 0; index < writers.length; index++) writeItem(output, (entry as readonly Value[])[index], index);
  };
  if (type.kind === "ROW") return writeEntry;
  return (output, value) => {
    const entries = value as readonly Value[];
    const start = output.claim(4);
    output.bytes.writeUInt32LE(entries.length, start);
    for (const entry of entries) {
      if (type.kind === "ARRAY") writeItem(output, entry, 0);
      else writeEntry(output, entry);
    }
  };
}
