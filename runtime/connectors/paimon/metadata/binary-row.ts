/**
 * Paimon's form of a flat row, in which its manifests hold partitions, keys and bounds. Numbers are little-endian.
 *
 *   stored     fields:u32 BE | row
 *   row        kind:u8, then a bit for each NULL, up to a multiple of 8 bytes | a slot of 8 bytes for each field | the rest
 *   slot       the value, if it fits | up to 7 bytes, and 0x80 + their number in the last | size:u32 offset:u32
 *
 * A DECIMAL of over 18 digits has 16 bytes in the rest, big-endian. A timestamp finer than milliseconds has its milliseconds
 * there, and its nanoseconds in the place of the size.
 */
import { type Column, isValid } from "../../../../core/batch/batch.ts";
import { integerColumn } from "../../../../core/batch/integers.ts";
import { millisecondsOf } from "../../../../core/batch/times.ts";
import { ByteWriter, readerOf } from "../../../../core/batch/value-codec.ts";
import { cellReader, columnOf } from "../../../../core/batch/values.ts";
import { twosComplement, unscaledOf } from "../../../../core/formats/cdc/binary-decimals.ts";
import { msFromNanos, NANOS_PER_MS } from "../../../../core/types/calendar.ts";
import { widthOf } from "../../../../core/types/physical.ts";
import { BIGINT, isNested, isTimestamp, type SqlType } from "../../../../core/types/sql-type.ts";
import type { Row, Value } from "../../../../core/types/value.ts";

const SLOT_BYTES = 8;
const ARITY_BYTES = 4;
const KIND_BITS = 8;
const INLINE_MARK = 0x80;
const WIDE_DECIMAL_BYTES = 16;
export const MILLISECOND_PRECISION = 3;

type FieldWriter = (output: ByteWriter, slot: number, row: number) => void;

function headerBytes(fields: number): number {
  return SLOT_BYTES * Math.ceil((fields + KIND_BITS) / 64);
}

export function decodeRow(stored: Uint8Array, types: readonly SqlType[]): Row {
  return types.map((type, index) => decodeField(stored, index, type));
}

export function decodeField(stored: Uint8Array, index: number, type: SqlType): Value {
  const whole = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
  const [fields, row] = [whole.readUInt32BE(0), whole.subarray(ARITY_BYTES)];
  const bit = index + KIND_BITS;
  if (index >= fields || isNested(type) || row[bit >> 3] & (1 << (bit & 7))) return null;
  const slot = headerBytes(fields) + SLOT_BYTES * index;
  const [size, offset] = [row.readUInt32LE(slot), row.readUInt32LE(slot + 4)];
  if (isTimestamp(type)) {
    if (type.precision <= MILLISECOND_PRECISION) return row.readBigInt64LE(slot) * NANOS_PER_MS;
    return row.readBigInt64LE(offset) * NANOS_PER_MS + BigInt(size);
  }
  const width = widthOf(type);
  if (width > SLOT_BYTES) return unscaledOf(row.subarray(offset, offset + size));
  const mark = row[slot + SLOT_BYTES - 1];
  if (width === 0 && mark < INLINE_MARK) return readerOf(type)(row, offset, offset + size);
  return readerOf(type)(row, slot, slot + (width || mark - INLINE_MARK));
}

export function encodeRow(values: Row, types: readonly SqlType[]): Uint8Array {
  const write = rowWriter(types.map((type, index) => columnOf(type, [values[index]])));
  const { bytes, length } = write(0);
  const stored = Buffer.alloc(ARITY_BYTES + length);
  bytes.copy(stored, stored.writeUInt32BE(types.length), 0, length);
  return stored;
}

/** For each row, the hash by which Paimon finds its bucket: MurmurHash3 of its bytes, with the seed 42. */
export function hashRows(columns: readonly Column[], length: number): Int32Array {
  const write = rowWriter(columns);
  const hashes = new Int32Array(length);
  for (let row = 0; row < length; row++) {
    const output = write(row);
    const { bytes } = output;
    let hash = 42;
    for (let at = 0; at < output.length; at += 4) {
      const mixed = Math.imul(bytes.readInt32LE(at), 0xcc9e2d51);
      hash ^= Math.imul((mixed << 15) | (mixed >>> 17), 0x1b873593);
      hash = (Math.imul((hash << 13) | (hash >>> 19), 5) + 0xe6546b64) | 0;
    }
    hash ^= output.length;
    hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
    hashes[row] = hash ^ (hash >>> 16);
  }
  return hashes;
}

/** Each call writes one row of the columns, over the one before. */
function rowWriter(columns: readonly Column[]): (row: number) => ByteWriter {
  const header = headerBytes(columns.length);
  const writers = columns.map(fieldWriter);
  const output = new ByteWriter(256);
  return (row) => {
    for (let at = 0; at < output.length; at++) output.bytes[at] = 0;
    output.length = 0;
    output.claim(header + SLOT_BYTES * columns.length);
    for (let index = 0; index < columns.length; index++) {
      if (!isValid(columns[index], row)) output.bytes[(index + KIND_BITS) >> 3] |= 1 << ((index + KIND_BITS) & 7);
      writers[index](output, header + SLOT_BYTES * index, row);
    }
    return output;
  };
}

function fieldWriter(column: Column): FieldWriter {
  const { type, offsets } = column;
  if (isTimestamp(type) ? type.precision > MILLISECOND_PRECISION : widthOf(type) > SLOT_BYTES)
    return wideWriter(column);
  const times = isTimestamp(type) ? millisecondsOf(column) : undefined;
  const { values } = times ? integerColumn(BIGINT, column.length, (row) => times[row]) : column;
  const width = widthOf(type);
  return (output, slot, row) => {
    if (!isValid(column, row)) return;
    const start = offsets ? offsets[row] : row * width;
    const size = offsets ? offsets[row + 1] - start : width;
    let target = slot;
    if (offsets && size >= SLOT_BYTES)
      target = claimRest(output, slot, SLOT_BYTES * Math.ceil(size / SLOT_BYTES), size);
    else if (offsets) output.bytes[slot + SLOT_BYTES - 1] = INLINE_MARK + size;
    const { bytes } = output;
    for (let at = 0; at < size; at++) bytes[target + at] = values[start + at];
  };
}

/** Such a field has its room in the rest even if it is NULL. */
function wideWriter(column: Column): FieldWriter {
  const read = cellReader(column);
  return (output, slot, row) => {
    const value = read(row) as bigint | null;
    if (column.type.kind === "DECIMAL") {
      const bytes = value === null ? new Uint8Array() : twosComplement(value, 1);
      const target = claimRest(output, slot, WIDE_DECIMAL_BYTES, bytes.length);
      output.bytes.set(bytes, target);
    } else {
      const ms = BigInt(msFromNanos(value ?? 0n));
      const target = claimRest(output, slot, SLOT_BYTES, Number((value ?? 0n) - ms * NANOS_PER_MS));
      output.bytes.writeBigInt64LE(ms, target);
    }
  };
}

function claimRest(output: ByteWriter, slot: number, bytes: number, size: number): number {
  const offset = output.claim(bytes);
  output.bytes.writeUInt32LE(size, slot);
  output.bytes.writeUInt32LE(offset, slot + 4);
  return offset;
}
