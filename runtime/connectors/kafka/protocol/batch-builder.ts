/** Gathers the records for one partition into a record batch, whose layout is in `record-batch.ts`. */
import { type Column, isValid } from "../../../../core/batch/batch.ts";
import { ByteWriter } from "../../../../core/batch/value-codec.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { CODECS, type Codec, compressRecords } from "./compression.ts";
import { foldedCrc32c } from "./hashes.ts";
import { Attribute, BATCH_VERSION, Field, type Header } from "./record-batch.ts";
import { headersOf, scanRecords } from "./record-scan.ts";

const MAX_VARINT_BYTES = 10;
/** A call to copy costs as much as a loop over this many bytes. */
const SHORT_BYTES = 24;

export const NO_HEADERS: Uint8Array = Uint8Array.of(0);

/** One message for each row, where a length of -1 is null. */
export interface Bodies {
  readonly bytes: Buffer;
  readonly starts: Int32Array;
  readonly lengths: Int32Array;
}

/** Who writes a transaction's batch, and how many records it has sent to the partition before. */
export interface Producer {
  readonly producerId: string;
  readonly producerEpoch: number;
  readonly sequence: number;
}

export class BatchBuilder {
  count = 0;
  readonly #output = new ByteWriter(1 << 10);
  #baseMs = 0;
  #greatestMs = -1;

  get bytes(): number {
    return this.#output.length;
  }

  add(keys: Bodies, values: Bodies, row: number, timeMs: number, headers: Uint8Array): void {
    if (this.count === 0) this.#baseMs = timeMs;
    this.#greatestMs = Math.max(this.#greatestMs, timeMs);
    const deltaMs = timeMs - this.#baseMs;
    const length =
      1 +
      varintBytes(deltaMs) +
      varintBytes(this.count) +
      sizedBytes(keys.lengths[row]) +
      sizedBytes(values.lengths[row]) +
      headers.length;
    const output = this.#output;
    let at = output.claim(MAX_VARINT_BYTES + length);
    const target = output.bytes;
    at = putVarint(target, at, length);
    target[at++] = 0;
    at = putVarint(target, putVarint(target, at, deltaMs), this.count++);
    at = putBody(target, putBody(target, at, keys, row), values, row);
    for (let byte = 0; byte < headers.length; byte++) target[at++] = headers[byte];
    output.length = at;
  }

  finish(kernel: Kernel, codec: Codec, producer: Producer | undefined): Buffer {
    const batch = Buffer.concat([Buffer.alloc(Field.Records), compressRecords(codec, this.#output.finish())]);
    batch.writeInt32BE(batch.length - Field.LeaderEpoch, Field.Length);
    batch.writeInt32BE(-1, Field.LeaderEpoch);
    batch.writeInt8(BATCH_VERSION, Field.Version);
    batch.writeInt16BE(CODECS.indexOf(codec) | (producer ? Attribute.Transactional : 0), Field.Attributes);
    batch.writeInt32BE(this.count - 1, Field.LastOffsetDelta);
    batch.writeBigInt64BE(BigInt(this.#baseMs), Field.BaseTimestamp);
    batch.writeBigInt64BE(BigInt(this.#greatestMs), Field.GreatestTimestamp);
    batch.writeBigInt64BE(BigInt(producer?.producerId ?? -1), Field.ProducerId);
    batch.writeInt16BE(producer?.producerEpoch ?? -1, Field.ProducerEpoch);
    batch.writeInt32BE(producer?.sequence ?? -1, Field.BaseSequence);
    batch.writeInt32BE(this.count, Field.Count);
    batch.writeUInt32BE(foldedCrc32c(kernel, batch.subarray(Field.Attributes)), Field.Crc);
    return batch;
  }
}

/** The records of a batch of ours, which has at least two, as two. */
export function halvesOf(batch: Buffer): [BatchBuilder, BatchBuilder] {
  const halves: [BatchBuilder, BatchBuilder] = [new BatchBuilder(), new BatchBuilder()];
  const middle = batch.readInt32BE(Field.Count) / 2;
  for (const records of scanRecords([batch], { fromOffset: 0, toOffset: Infinity })) {
    const { keys, values, offsets, timestampsMs } = records;
    for (const [row, offset] of offsets.entries()) {
      halves[Number(offset >= middle)].add(
        keys,
        values,
        row,
        timestampsMs[row],
        encodeHeaders(headersOf(records, row)),
      );
    }
  }
  return halves;
}

/** From an encoder's column. */
export function bodiesOf(column: Column): Bodies {
  const { values, length } = column;
  const starts = column.offsets as Int32Array;
  const lengths = new Int32Array(length);
  for (let row = 0; row < length; row++) lengths[row] = isValid(column, row) ? starts[row + 1] - starts[row] : -1;
  return { bytes: Buffer.from(values.buffer, values.byteOffset, values.length), starts, lengths };
}

export function encodeHeaders(headers: readonly Header[]): Uint8Array {
  const varint = (value: number): Buffer => {
    const bytes = Buffer.alloc(varintBytes(value));
    putVarint(bytes, 0, value);
    return bytes;
  };
  const parts = headers.flatMap(([name, value]) => [Buffer.from(name), value]);
  return Buffer.concat([
    varint(headers.length),
    ...parts.flatMap((part) => (part ? [varint(part.length), part] : [varint(-1)])),
  ]);
}

const zigzag = (value: number): number => (value < 0 ? -2 * value - 1 : 2 * value);

function varintBytes(value: number): number {
  let bytes = 1;
  for (let rest = zigzag(value); rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes++;
  return bytes;
}

function sizedBytes(length: number): number {
  return varintBytes(length) + Math.max(0, length);
}

function putVarint(target: Buffer, start: number, value: number): number {
  let at = start;
  let rest = zigzag(value);
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) target[at++] = (rest & 0x7f) | 0x80;
  target[at] = rest;
  return at + 1;
}

function putBody(target: Buffer, start: number, { bytes, starts, lengths }: Bodies, row: number): number {
  const length = lengths[row];
  const from = starts[row];
  const at = putVarint(target, start, length);
  if (length > SHORT_BYTES) bytes.copy(target, at, from, from + length);
  else for (let byte = 0; byte < length; byte++) target[at + byte] = bytes[from + byte];
  return at + Math.max(0, length);
}
