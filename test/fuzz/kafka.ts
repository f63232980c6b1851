/** Kafka's record batches, against kafkajs's own reader. */
import { expect } from "bun:test";
import Decoder from "kafkajs/src/protocol/decoder.js";
import decodeRecord from "kafkajs/src/protocol/recordBatch/record/v0/decoder.js";
import Long from "kafkajs/src/utils/long.js";
import { loadCodecs } from "../../core/formats/format/codecs.ts";
import { CODECS, decompressRecords } from "../../runtime/connectors/kafka/protocol/compression.ts";
import { Attribute, Field } from "../../runtime/connectors/kafka/protocol/record-batch.ts";
import { CorruptBatchError, wantedBatches } from "../../runtime/connectors/kafka/protocol/record-scan.ts";
import { mutated } from "../support/random.ts";
import { batchAt, EVERYTHING, recordsIn } from "../support/record-batches.ts";

await loadCodecs();

const MARKS = [0x00, 0x01, 0x02, 0x7e, 0x7f, 0x80, 0xff];
const copyOf = (bytes) => bytes && new Uint8Array(bytes);

function peerRecords(batch) {
  const codec = CODECS[batch.readInt16BE(Field.Attributes) & Attribute.Codec];
  const body = new Decoder(Buffer.from(decompressRecords(codec, batch.subarray(Field.Records))));
  const context = { firstOffset: Long.fromValue(batch.readBigInt64BE(Field.BaseOffset)), firstTimestamp: 0 };
  const records = [];
  while (body.offset < body.buffer.length) {
    const { offset, key, value } = decodeRecord(new Decoder(body.readVarIntBytes()), context);
    if (Number(offset) >= 0) records.push({ offset: Number(offset), key: copyOf(key), value: copyOf(value) });
  }
  return records;
}

function run(random) {
  const bytesOf = () =>
    random.chance(0.1)
      ? null
      : Buffer.from(Array.from({ length: random.pick([0, 3, 9, 70]) }, () => random.below(256)));
  const record = () => ({ key: bytesOf(), value: bytesOf(), headers: random.chance(0.5) ? [["name", bytesOf()]] : [] });
  const codec = random.chance(0.6) ? "none" : random.pick(CODECS);
  const whole = Buffer.concat([0, 3].map((offset) => batchAt(offset, [record(), record(), record()], { codec })));
  // An overwrite leaves the lengths right, and so gets further than a cut.
  const at = random.below(whole.length);
  const overwritten = Buffer.from(whole).fill(
    random.pick(MARKS),
    at,
    Math.min(whole.length, at + 1 + random.below(12)),
  );
  const bytes = random.chance(0.5) ? mutated(whole, MARKS, random) : overwritten;
  let [batches, records] = [[], []];
  try {
    batches = wantedBatches(bytes, [])?.batches ?? [];
    records = recordsIn(batches, { ...EVERYTHING, crc32c: undefined });
  } catch (error) {
    if (error instanceof CorruptBatchError) return;
    throw error;
  }
  expect(records.every(({ timeMs }) => Number.isFinite(timeMs))).toBe(true);
  expect(records.map(({ offset, key, value }) => ({ offset, key, value }))).toEqual(batches.flatMap(peerRecords));
}

export const KAFKA_FUZZERS = [{ name: "Kafka's record batches", rounds: 1500, leastKernelRows: 0, run }];
