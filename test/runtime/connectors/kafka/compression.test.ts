import { expect, onTestFinished, test } from "bun:test";
import { loadCodecs } from "../../../../core/formats/format/codecs.ts";
import { readLimits, setLimits } from "../../../../core/limits.ts";
import {
  CODECS,
  compressRecords,
  decompressRecords,
} from "../../../../runtime/connectors/kafka/protocol/compression.ts";

await loadCodecs();

test.each(CODECS.slice(1))("a batch in %s is unpacked only up to block-size", (codec) => {
  setLimits(readLimits({ "block-size": "256 KB" }));
  onTestFinished(() => setLimits(readLimits({})));
  const unpacked = (bytes) => decompressRecords(codec, Buffer.from(compressRecords(codec, Buffer.alloc(bytes))));
  expect(unpacked(200 << 10)).toHaveLength(200 << 10);
  expect(() => unpacked(1 << 20)).toThrow("the limit block-size is 256 KB");
});
