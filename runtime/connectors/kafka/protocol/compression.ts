/** Kafka's four codecs, framed as the Java client frames them. */
import { compress, decompress } from "../../../../core/formats/format/codecs.ts";

/** In the order of their numbers in a record batch. */
export const CODECS = ["none", "gzip", "snappy", "lz4", "zstd"] as const;
export type Codec = (typeof CODECS)[number];

/** Its magic bytes, its version, and the least version that can read it. Blocks follow, each after its length. */
const XERIAL_HEADER = Buffer.from("82534e41505059000000000100000001", "hex");
const XERIAL_MAGIC = XERIAL_HEADER.subarray(0, 8);

/** A frame of independent blocks of at most 64 KB, which is the only kind that every Kafka version reads. */
const LZ4_HEADER = Buffer.from("04224d18604082", "hex");
const LZ4_BLOCK_BYTES = 1 << 16;
const LZ4_STORED = 2 ** 31;

export function compressRecords(codec: Codec, bytes: Uint8Array): Uint8Array {
  if (codec === "none") return bytes;
  if (codec === "lz4") return lz4Frame(bytes);
  const block = compress(codec, bytes);
  if (codec !== "snappy") return block;
  const length = Buffer.alloc(4);
  length.writeUInt32BE(block.length);
  return Buffer.concat([XERIAL_HEADER, length, block]);
}

export function decompressRecords(codec: Codec, bytes: Buffer): Uint8Array {
  return codec === "none" ? bytes : decompress(codec, codec === "snappy" ? snappyBlocks(bytes) : [bytes]);
}

/** librdkafka writes one bare block. */
function snappyBlocks(bytes: Buffer): Buffer[] {
  if (!XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length))) return [bytes];
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER.length; at < bytes.length; ) {
    const start = at + 4;
    at = start + bytes.readUInt32BE(at);
    blocks.push(bytes.subarray(start, at));
  }
  return blocks;
}

/** The library's own frames link their blocks, which a broker refuses. */
function lz4Frame(bytes: Uint8Array): Uint8Array {
  const parts: Uint8Array[] = [LZ4_HEADER];
  for (let start = 0; start < bytes.length; start += LZ4_BLOCK_BYTES) {
    const block = bytes.subarray(start, start + LZ4_BLOCK_BYTES);
    const packed = compress("lz4-block", block);
    const isStored = packed.length >= block.length;
    const length = Buffer.alloc(4);
    length.writeUInt32LE(isStored ? LZ4_STORED + block.length : packed.length);
    parts.push(length, isStored ? block : packed);
  }
  return Buffer.concat([...parts, Buffer.alloc(4)]);
}
