/** Kafka's four codecs, framed as the Java client frames them. */

import { gunzipSync, gzipSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import * as lz4 from "lz4js";
import * as snappy from "snappyjs";
import { ByteWriter } from "../../../core/batch/value-codec.ts";
import { unpackBlock } from "../../../core/formats/blocks.ts";

/** In the order of their numbers in a record batch. */
export const CODECS = ["none", "gzip", "snappy", "lz4", "zstd"] as const;
export type Codec = (typeof CODECS)[number];

/** Its magic bytes, its version, and the least version that can read it. Blocks follow, each after its length. */
const XERIAL_HEADER = Buffer.from("82534e41505059000000000100000001", "hex");
const XERIAL_MAGIC = XERIAL_HEADER.subarray(0, 8);

const LZ4_MAGIC = 0x184d2204;
const Lz4Flag = { ContentSize: 0x08, BlockChecksum: 0x10 } as const;
/** A frame of independent blocks of at most 64 KB, which is the only kind that every Kafka version reads. */
const LZ4_HEADER = Buffer.from("04224d18604082", "hex");
/** lz4js may start a match closer to the end than the format allows, which a decoder minds if the block is full. */
const LZ4_BLOCK_BYTES = (1 << 16) - 64;
const LZ4_STORED = 2 ** 31;

export function compress(codec: Codec, bytes: Uint8Array): Uint8Array {
  switch (codec) {
    case "none":
      return bytes;
    case "gzip":
      return gzipSync(bytes);
    case "snappy": {
      const block = snappy.compress(bytes);
      const length = Buffer.alloc(4);
      length.writeUInt32BE(block.length);
      return Buffer.concat([XERIAL_HEADER, length, block]);
    }
    case "lz4":
      return compressLz4(bytes);
    case "zstd":
      return zstdCompressSync(bytes);
  }
}

export function decompress(codec: Codec, bytes: Buffer): Uint8Array {
  return unpackBlock((mostBytes) => decompressUpTo(codec, bytes, mostBytes));
}

function decompressUpTo(codec: Codec, bytes: Buffer, mostBytes: number): Uint8Array {
  switch (codec) {
    case "none":
      return bytes;
    case "gzip":
      return gunzipSync(bytes, { maxOutputLength: mostBytes });
    case "snappy":
      return decompressSnappy(bytes, mostBytes);
    case "lz4":
      return decompressLz4(bytes, mostBytes);
    case "zstd":
      return zstdDecompressSync(bytes, { maxOutputLength: mostBytes });
  }
}

/** librdkafka writes one bare block. */
function decompressSnappy(bytes: Buffer, mostBytes: number): Uint8Array {
  if (!XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length))) return snappy.uncompress(bytes, mostBytes);
  const blocks: Uint8Array[] = [];
  for (let at = XERIAL_HEADER.length, left = mostBytes; at < bytes.length; ) {
    const start = at + 4;
    at = start + bytes.readUInt32BE(at);
    const block = snappy.uncompress(bytes.subarray(start, at), left);
    left -= block.length;
    blocks.push(block);
  }
  return Buffer.concat(blocks);
}

function compressLz4(bytes: Uint8Array): Uint8Array {
  const parts: Uint8Array[] = [LZ4_HEADER];
  const table = new Uint32Array(1 << 16);
  for (let start = 0; start < bytes.length; start += LZ4_BLOCK_BYTES) {
    const block = bytes.subarray(start, start + LZ4_BLOCK_BYTES);
    const packed = new Uint8Array(lz4.compressBound(block.length));
    const size = lz4.compressBlock(block, packed, 0, block.length, table.fill(0));
    const isStored = size === 0 || size >= block.length;
    const length = Buffer.alloc(4);
    length.writeUInt32LE(isStored ? LZ4_STORED + block.length : size);
    parts.push(length, isStored ? block : packed.subarray(0, size));
  }
  return Buffer.concat([...parts, Buffer.alloc(4)]);
}

/** lz4js's own frame reader looks for a block's checksum before the block. */
function decompressLz4(bytes: Buffer, mostBytes: number): Uint8Array {
  if (bytes.readUInt32LE(0) !== LZ4_MAGIC) throw new Error("it is not an LZ4 frame");
  const flags = bytes[4];
  const blockBytes = 1 << (8 + 2 * ((bytes[5] >> 4) & 7));
  const output = new ByteWriter(blockBytes);
  for (let at = flags & Lz4Flag.ContentSize ? 15 : 7; bytes.readUInt32LE(at) !== 0; ) {
    const [size, isStored] = [bytes.readUInt32LE(at) % LZ4_STORED, bytes.readUInt32LE(at) >= LZ4_STORED];
    at += 4;
    if (at + size > bytes.length) throw new Error("an LZ4 block is cut short");
    if (output.length > mostBytes) throw new Error("the LZ4 frame is too large");
    const start = output.claim(blockBytes);
    output.length = isStored
      ? start + bytes.copy(output.bytes, start, at, at + size)
      : lz4.decompressBlock(bytes, output.bytes, at, size, start);
    at += size + (flags & Lz4Flag.BlockChecksum ? 4 : 0);
  }
  return output.finish();
}
