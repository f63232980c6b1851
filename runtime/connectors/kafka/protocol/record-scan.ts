/** Finds the records in what a fetch returned, without an object for any of them. */
import { BATCH_ROWS } from "../../../../core/batch/batch.ts";
import { messageOf, UserError } from "../../../../core/errors.ts";
import type { Spans } from "../../../../core/formats/format/decoder.ts";
import type { Messages } from "../../../../core/formats/rows/messages.ts";
import { CODECS, decompressRecords } from "./compression.ts";
import { partitionName, type TopicPartition } from "./protocol.ts";
import { Attribute, BATCH_VERSION, Field, type Header, readLong } from "./record-batch.ts";

/** How much is decompressed at a time. */
const GROUP_BYTES = 1 << 20;
/** Of the tenth byte, the last that a 64-bit number has. */
const LAST_VARINT_SCALE = 2 ** 62;

export interface AbortedTransaction {
  readonly producerId: number;
  readonly firstOffset: number;
}

/** At most BATCH_ROWS records of one partition, in order. */
export interface Records {
  readonly keys: Messages;
  readonly values: Messages;
  readonly offsets: Float64Array;
  readonly timestampsMs: Float64Array;
  readonly leaderEpochs: Int32Array;
  readonly hasAppendTime: Uint8Array;
}

export class CorruptBatchError extends Error {
  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}

export function explained(error: unknown, partition: TopicPartition): unknown {
  if (!(error instanceof CorruptBatchError)) return error;
  return new UserError(
    `Cannot read the batch at offset ${error.offset} in ${partitionName(partition)}: ${error.message}.`,
  );
}

/** The whole batches of a response. */
export interface Arrival {
  /** Those that hold data to be read. The other fields count markers and aborted batches too. */
  readonly batches: readonly Buffer[];
  readonly nextOffset: number;
  /** Of the leaders that wrote the first and the last. */
  readonly firstEpoch: number;
  readonly lastEpoch: number;
}

/** Undefined if not even one batch is whole. */
export function wantedBatches(bytes: Buffer, aborted: readonly AbortedTransaction[]): Arrival | undefined {
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<number>();
  const batches: Buffer[] = [];
  let [nextOffset, lastEpoch] = [Number.NaN, -1];
  for (let at = 0; at + Field.Version < bytes.length; ) {
    const end = at + Field.LeaderEpoch + bytes.readInt32BE(at + Field.Length);
    if (end > bytes.length) break;
    const batch = bytes.subarray(at, Math.max(at, end));
    if (batch[Field.Version] !== BATCH_VERSION || batch.length < Field.Records) {
      throw new CorruptBatchError("it is damaged, or in a format from before Kafka 0.11", readLong(bytes, at));
    }
    at = end;
    nextOffset = readLong(batch, Field.BaseOffset) + batch.readInt32BE(Field.LastOffsetDelta) + 1;
    lastEpoch = batch.readInt32BE(Field.LeaderEpoch);
    while (upcoming.length > 0 && upcoming[upcoming.length - 1].firstOffset < nextOffset) {
      aborting.add((upcoming.pop() as AbortedTransaction).producerId);
    }
    const [attributes, producerId] = [batch.readInt16BE(Field.Attributes), readLong(batch, Field.ProducerId)];
    if (attributes & Attribute.Control) aborting.delete(producerId);
    else if (!(attributes & Attribute.Transactional && aborting.has(producerId))) batches.push(batch);
  }
  if (Number.isNaN(nextOffset)) return undefined;
  return { batches, nextOffset, firstEpoch: bytes.readInt32BE(Field.LeaderEpoch), lastEpoch };
}

export function isCompressed(batch: Buffer): boolean {
  return (batch.readInt16BE(Field.Attributes) & Attribute.Codec) !== 0;
}

export interface ScanRange {
  readonly fromOffset: number;
  /** Exclusive. */
  readonly toOffset: number;
  /** If it is given, each batch is checked with it. */
  readonly crc32c?: (bytes: Uint8Array) => number;
}

export function* scanRecords(batches: readonly Buffer[], range: ScanRange): Generator<Records> {
  for (let next = 0; next < batches.length; ) {
    const first = next;
    const bodies: Uint8Array[] = [];
    for (let size = 0; next < batches.length && size < GROUP_BYTES; next++) {
      bodies.push(bodyOf(batches[next], range));
      size += bodies[next - first].length;
    }
    const group = batches.slice(first, next);
    const { bytes, starts } = inOneBuffer(bodies);
    const cursor = new Cursor(bytes);
    const count = group.reduce((sum, batch) => sum + batch.readInt32BE(Field.Count), 0);
    const capacity = Math.max(1, Math.min(BATCH_ROWS, count));
    let table = new RecordTable(cursor.bytes, capacity);
    for (let index = 0; index < group.length; index++) {
      cursor.at = starts[index];
      const end = cursor.at + bodies[index].length;
      while (cursor.at < end) {
        table.fill(cursor, end, group[index], range);
        if (table.count < capacity) continue;
        yield table.finish();
        table = new RecordTable(cursor.bytes, capacity);
      }
    }
    if (table.count > 0) yield table.finish();
  }
}

/** Bodies that were not compressed already lie in the response, in order, and are not copied. */
function inOneBuffer(bodies: readonly Uint8Array[]): { bytes: Buffer; starts: number[] } {
  const { buffer } = bodies[0];
  const isShared = bodies.every(
    (body, index) => body.buffer === buffer && body.byteOffset >= (bodies[index - 1]?.byteOffset ?? 0),
  );
  if (isShared) return { bytes: Buffer.from(buffer), starts: bodies.map(({ byteOffset }) => byteOffset) };
  const starts = [0];
  for (const [index, { length }] of bodies.entries()) starts.push(starts[index] + length);
  return { bytes: Buffer.concat(bodies), starts };
}

function bodyOf(batch: Buffer, { crc32c }: ScanRange): Uint8Array {
  try {
    if (crc32c && crc32c(batch.subarray(Field.Attributes)) !== batch.readUInt32BE(Field.Crc)) {
      throw new Error("its checksum is wrong");
    }
    const codec = CODECS.at(batch.readInt16BE(Field.Attributes) & Attribute.Codec);
    if (!codec) throw new Error("its compression is unknown");
    return decompressRecords(codec, batch.subarray(Field.Records));
  } catch (error) {
    throw new CorruptBatchError(messageOf(error), readLong(batch, Field.BaseOffset));
  }
}

class Cursor {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  /** NaN if it is too long. Past the end of the bytes it reads zeros. */
  varint(): number {
    const { bytes } = this;
    const first = bytes[this.at++] | 0;
    if (first < 0x80) return (first >>> 1) ^ -(first & 1);
    const second = bytes[this.at++] | 0;
    let magnitude = ((first & 0x7f) >>> 1) | ((second & 0x7f) << 6);
    for (let byte = second, scale = 1 << 13; byte >= 0x80; scale *= 0x80) {
      if (scale > LAST_VARINT_SCALE) return Number.NaN;
      byte = bytes[this.at++] | 0;
      magnitude += (byte & 0x7f) * scale;
    }
    return first & 1 ? -magnitude - 1 : magnitude;
  }

  /** Whether they are well formed, and reach exactly to `end`. */
  passHeaders(end: number): boolean {
    let parts = 2 * this.varint();
    for (; parts > 0 && this.at < end; parts--) {
      const length = this.varint();
      if (!(length >= -(parts % 2))) return false;
      this.at += Math.max(0, length);
    }
    return parts === 0 && this.at === end;
  }

  /** Passes a header's name, and returns whether it is this one. */
  passName(name: Uint8Array): boolean {
    const length = this.varint();
    let same = 0;
    if (length === name.length) while (same < length && this.bytes[this.at + same] === name[same]) same++;
    this.at += length;
    return same === name.length;
  }

  /** Bytes after their length. */
  sized(): Buffer | null {
    const length = this.varint();
    if (length < 0) return null;
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }
}

/** Room for `capacity` records, filled from the start. */
class RecordTable {
  count = 0;
  private readonly room: Records;

  constructor(bytes: Buffer, capacity: number) {
    const messages = (): Messages => ({ bytes, starts: new Int32Array(capacity), lengths: new Int32Array(capacity) });
    this.room = {
      keys: messages(),
      values: messages(),
      offsets: new Float64Array(capacity),
      timestampsMs: new Float64Array(capacity),
      leaderEpochs: new Int32Array(capacity),
      hasAppendTime: new Uint8Array(capacity),
    };
  }

  /** Takes records of the batch, whose body ends at `end`, until it or the table's room runs out. */
  fill(cursor: Cursor, end: number, batch: Buffer, { fromOffset, toOffset }: ScanRange): void {
    const { keys, values, offsets, timestampsMs } = this.room;
    const baseOffset = readLong(batch, Field.BaseOffset);
    const lastOffset = baseOffset + batch.readInt32BE(Field.LastOffsetDelta);
    const hasAppendTime = (batch.readInt16BE(Field.Attributes) & Attribute.AppendTime) !== 0;
    const baseMs = readLong(batch, hasAppendTime ? Field.GreatestTimestamp : Field.BaseTimestamp);
    let row = this.count;
    while (cursor.at < end && row < offsets.length) {
      const recordEnd = cursor.varint() + cursor.at;
      cursor.at++;
      const deltaMs = cursor.varint();
      const offset = baseOffset + cursor.varint();
      const keyLength = cursor.varint();
      keys.starts[row] = cursor.at;
      if (keyLength > 0) cursor.at += keyLength;
      const valueLength = cursor.varint();
      values.starts[row] = cursor.at;
      cursor.at += Math.max(0, valueLength);
      if (
        !(
          recordEnd <= end &&
          cursor.passHeaders(recordEnd) &&
          Number.isFinite(deltaMs) &&
          Number.isSafeInteger(offset) &&
          offset >= baseOffset &&
          offset <= lastOffset &&
          Math.min(keyLength, valueLength) >= -1
        )
      ) {
        throw new CorruptBatchError("a record in it is malformed", baseOffset);
      }
      keys.lengths[row] = keyLength;
      values.lengths[row] = valueLength;
      offsets[row] = offset;
      timestampsMs[row] = hasAppendTime ? baseMs : baseMs + deltaMs;
      if (offset >= fromOffset && offset < toOffset) row++;
    }
    this.room.leaderEpochs.fill(batch.readInt32BE(Field.LeaderEpoch), this.count, row);
    this.room.hasAppendTime.fill(Number(hasAppendTime), this.count, row);
    this.count = row;
  }

  finish(): Records {
    return sliceRecords(this.room, 0, this.count);
  }
}

export function headersOf({ values }: Records, record: number): Header[] {
  const cursor = new Cursor(values.bytes, values.starts[record] + Math.max(0, values.lengths[record]));
  const headers: Header[] = [];
  for (let left = cursor.varint(); left > 0; left--) {
    headers.push([cursor.sized()?.toString() ?? "", cursor.sized()]);
  }
  return headers;
}

/** Where the value of each record's last header of this name lies, with a length of -1 for none. Undefined if no record has one. */
export function headerValues({ values: { bytes, starts, lengths } }: Records, name: Uint8Array): Spans | undefined {
  const cursor = new Cursor(bytes);
  let found: Spans | undefined;
  for (let record = 0; record < starts.length; record++) {
    cursor.at = starts[record] + Math.max(0, lengths[record]);
    for (let left = cursor.varint(); left > 0; left--) {
      const isNamed = cursor.passName(name);
      const length = cursor.varint();
      if (isNamed) {
        found ??= { starts: new Int32Array(starts.length), lengths: new Int32Array(starts.length).fill(-1) };
        found.starts[record] = cursor.at;
        found.lengths[record] = length;
      }
      cursor.at += Math.max(0, length);
    }
  }
  return found;
}

export function sliceRecords(records: Records, start: number, end: number): Records {
  const slice = ({ bytes, starts, lengths }: Messages): Messages => ({
    bytes,
    starts: starts.subarray(start, end),
    lengths: lengths.subarray(start, end),
  });
  return {
    keys: slice(records.keys),
    values: slice(records.values),
    offsets: records.offsets.subarray(start, end),
    timestampsMs: records.timestampsMs.subarray(start, end),
    leaderEpochs: records.leaderEpochs.subarray(start, end),
    hasAppendTime: records.hasAppendTime.subarray(start, end),
  };
}
