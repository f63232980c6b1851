/**
 * The types of Kafka's protocol, for the requests and responses that kafkajs does not code for us. Integers are
 * big-endian. A text or a list follows its length; in the "compact" forms of newer versions that is a varint, plus one.
 */
import { type ByTopic, byTopic, type TopicPartition } from "./protocol.ts";
import { readLong } from "./record-batch.ts";

export function integer(value: number, bytes: 1 | 2 | 4): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeIntBE(value, 0, bytes);
  return buffer;
}

export function text(value: string | undefined): Buffer[] {
  return value === undefined ? [integer(-1, 2)] : [integer(Buffer.byteLength(value), 2), Buffer.from(value)];
}

export function varint(value: number): Buffer {
  return value < 0x80 ? Buffer.of(value) : Buffer.concat([Buffer.of(value | 0x80), varint(value >>> 7)]);
}

/** count:i32 | (topic:text | count:i32 | (partition:i32 | fields)...)... */
export function partitionList<Entry extends TopicPartition>(
  entries: readonly Entry[],
  fieldsOf: (entry: Entry) => Buffer[],
): Buffer[] {
  const topics: ByTopic<Entry> = byTopic(entries);
  return [
    integer(topics.length, 4),
    ...topics.flatMap(({ topic, partitions }) => [
      ...text(topic),
      integer(partitions.length, 4),
      ...partitions.flatMap((entry) => [integer(entry.partition, 4), ...fieldsOf(entry)]),
    ]),
  ];
}

export class WireReader {
  #at = 0;

  constructor(private readonly payload: Buffer) {}

  /** A negative length, which stands for null, gives none. */
  bytes(length: number): Buffer {
    const start = this.#at;
    this.#at += Math.max(0, length);
    return this.payload.subarray(start, this.#at);
  }

  boolean(): boolean {
    return this.bytes(1).readInt8() !== 0;
  }

  short(): number {
    return this.bytes(2).readInt16BE();
  }

  int(): number {
    return this.bytes(4).readInt32BE();
  }

  long(): number {
    return readLong(this.bytes(8), 0);
  }

  varint(): number {
    const byte = this.bytes(1).readUInt8();
    return byte < 0x80 ? byte : byte - 0x80 + 0x80 * this.varint();
  }

  text(): string {
    return this.bytes(this.short()).toString();
  }

  list<Item>(item: () => Item): Item[] {
    return Array.from({ length: Math.max(0, this.int()) }, item);
  }

  compactText(): string {
    return this.bytes(this.varint() - 1).toString();
  }

  compactList<Item>(item: () => Item): Item[] {
    return Array.from({ length: Math.max(0, this.varint() - 1) }, item);
  }

  /** In the newer versions, the header and every structure end with optional fields, each after its tag and size. */
  passTaggedFields(): void {
    for (let left = this.varint(); left > 0; left--) {
      this.varint();
      this.bytes(this.varint());
    }
  }
}
