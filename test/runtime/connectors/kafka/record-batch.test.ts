import { expect, test } from "bun:test";
import fc from "fast-check";
import { loadCodecs } from "../../../../core/formats/format/codecs.ts";
import {
  CODECS,
  compressRecords,
  decompressRecords,
} from "../../../../runtime/connectors/kafka/protocol/compression.ts";
import { crc32c, foldedCrc32c, murmur2 } from "../../../../runtime/connectors/kafka/protocol/hashes.ts";
import { Field } from "../../../../runtime/connectors/kafka/protocol/record-batch.ts";
import {
  CorruptBatchError,
  scanRecords,
  wantedBatches,
} from "../../../../runtime/connectors/kafka/protocol/record-scan.ts";
import { seeded } from "../../../support/random.ts";
import { batchAt, EVERYTHING, recordsIn } from "../../../support/record-batches.ts";
import { kernel } from "../../../support/sources.ts";

await loadCodecs();

test("the hashes give the values that Kafka's own tests expect", () => {
  expect(crc32c(Buffer.from("123456789"))).toBe(0xe3069283);
  const hash = (text) => murmur2(Buffer.from(`..${text}..`), 2, 2 + text.length);
  expect(["21", "foobar", "a-little-bit-long-string", "abc"].map(hash)).toEqual([
    -973932308, -790332482, -985981536, 479470107,
  ]);
});

test("a message that the kernel has folded has the same checksum", () => {
  const random = seeded(1);
  for (const length of [0, 5999, 6000, 6001, 6015, 16_384, 100_003]) {
    const bytes = Uint8Array.from({ length }, () => random.below(256));
    expect(foldedCrc32c(kernel, bytes)).toBe(crc32c(bytes));
  }
});

test("records are found as they were built, in every codec", () => {
  const bytes = fc.option(fc.uint8Array({ maxLength: 300, size: "max" }));
  const record = fc.record({
    key: bytes,
    value: bytes,
    timeMs: fc.integer({ min: 0, max: 2 ** 47 }),
    headers: fc.array(fc.tuple(fc.string(), bytes), { maxLength: 2 }),
  });
  const property = fc.property(fc.array(record, { minLength: 1 }), fc.constantFrom(...CODECS), (records, codec) => {
    expect(recordsIn([batchAt(2 ** 40, records, { codec })])).toEqual(
      records.map((one, index) => ({ ...one, offset: 2 ** 40 + index })),
    );
  });
  fc.assert(property, { numRuns: 60, seed: 1 });
});

test.each(CODECS)("%s restores input of several blocks, whether or not it shrinks", (codec) => {
  const input = Buffer.concat([
    Buffer.from("abc".repeat(50_000)),
    crypto.getRandomValues(new Uint8Array(65_536)),
    Buffer.alloc(70_000),
  ]);
  expect(input.equals(decompressRecords(codec, Buffer.from(compressRecords(codec, input))))).toBe(true);
});

test("a range is cut out of large batches in pieces", () => {
  const batches = [0, 6000].map((offset) => batchAt(offset, Array(6000).fill({})));
  const pieces = [...scanRecords(batches, { ...EVERYTHING, fromOffset: 5, toOffset: 9000 })];
  expect(pieces.map(({ offsets }) => [offsets[0], offsets.at(-1)])).toEqual([
    [5, 4100],
    [4101, 8196],
    [8197, 8999],
  ]);
});

test("markers, aborted transactions and a batch that is cut short are left out", () => {
  const kinds = [
    { producerId: "1" },
    { producerId: "1", isControl: true },
    { producerId: "1" },
    { producerId: "2" },
    {},
    { producerId: "1", isControl: true },
    { producerId: "1" },
    {},
  ];
  const bytes = Buffer.concat(kinds.map((kind, offset) => batchAt(offset, [{}], kind)));
  const { batches, nextOffset } = wantedBatches(bytes.subarray(0, -1), [{ producerId: 1, firstOffset: 2 }]);
  expect([recordsIn(batches).map(({ offset }) => offset), nextOffset]).toEqual([[0, 3, 4, 6], 7]);
});

test("a damaged batch is an error, or gives records that lie within it", () => {
  const whole = batchAt(0, Array(5).fill({ key: Buffer.from("key"), value: Buffer.from("value") }));
  for (let at = Field.Records; at < whole.length; at++) {
    for (const byte of [0x01, 0x7e, 0xff]) {
      const damaged = Buffer.from(whole).fill(byte, at, at + 2 > whole.length ? at + 1 : at + 2);
      expect(() => recordsIn([damaged])).toThrow("checksum");
      try {
        for (const { values } of scanRecords([damaged], { ...EVERYTHING, crc32c: undefined })) {
          expect(values.starts.every((start, row) => start + values.lengths[row] < values.bytes.length)).toBe(true);
        }
      } catch (error) {
        expect(error).toBeInstanceOf(CorruptBatchError);
      }
    }
  }
});

test("a negative length is an error", () => {
  const response = Buffer.concat([batchAt(0, [{}]), batchAt(1, [{}])]);
  response.writeInt32BE(-20, Field.Length);
  expect(() => wantedBatches(response, [])).toThrow(CorruptBatchError);
});

test("a record whose offset lies outside its batch is malformed", () => {
  const record = { key: null, value: Buffer.from("v"), headers: [] };
  const batch = Buffer.from(batchAt(0, [record, record], { codec: "none" }));
  batch.writeInt32BE(0, Field.LastOffsetDelta);
  expect(() => recordsIn([batch], { ...EVERYTHING, crc32c: undefined })).toThrow("malformed");
});
