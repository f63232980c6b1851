/**
 * Kafka's record batch, version 2. Fixed-width fields are big-endian; `v` is a zigzag varint, and a length of -1 is null.
 *
 *   batch:   base offset:i64 | bytes that follow:i32 | leader epoch:i32 | version:i8 | CRC-32C of the rest:u32 |
 *            attributes:i16 | last offset delta:i32 | base timestamp:i64 | greatest timestamp:i64 |
 *            producer id:i64 | producer epoch:i16 | base sequence:i32 | count:i32 | record... (perhaps compressed)
 *   record:  length:v | attributes:i8 | timestamp delta:v | offset delta:v | key length:v | key |
 *            value length:v | value | count:v | header...
 *   header:  name length:v | name | value length:v | value
 */
export const Field = {
  BaseOffset: 0,
  Length: 8,
  LeaderEpoch: 12,
  Version: 16,
  Crc: 17,
  Attributes: 21,
  LastOffsetDelta: 23,
  BaseTimestamp: 27,
  GreatestTimestamp: 35,
  ProducerId: 43,
  ProducerEpoch: 51,
  BaseSequence: 53,
  Count: 57,
  Records: 61,
} as const;

export const BATCH_VERSION = 2;

export const Attribute = { Codec: 0x07, AppendTime: 0x08, Transactional: 0x10, Control: 0x20 } as const;

export type Header = readonly [name: string, value: Uint8Array | null];

/** Offsets, times and producer ids stay far below 2^53. */
export function readLong(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}
