/**
 * Compression of blocks that are held whole, as Kafka, Avro and Arrow have them. The runtime brings zlib and zstd.
 * The other codecs are their reference libraries in WebAssembly, which a thread must load before it uses them.
 */
import {
  brotliDecompressSync,
  constants,
  deflateRawSync,
  gunzipSync,
  gzipSync,
  inflateRawSync,
  type ZlibOptions,
  zstdCompressSync,
  zstdDecompressSync,
} from "node:zlib";
import * as bzip2 from "compress-utils/bz2/decompress";
import * as lz4 from "compress-utils/lz4";
import * as lz4Block from "compress-utils/lz4_raw";
import * as snappy from "compress-utils/snappy";
import * as xz from "compress-utils/xz/decompress";
import { messageOf } from "../../errors.ts";
import { limit, pastLimit } from "../../limits.ts";

type Decompressor = (bytes: Uint8Array, mostBytes: number) => Uint8Array;

const FASTEST = { level: 1 };
/** How the libraries say that they have stopped at the size that they were given. */
const TOO_LARGE = /larger than|exceeds limit/;

/** `lz4` is LZ4's frame format, and `deflate` and `snappy` are bare blocks. */
const DECOMPRESSORS = {
  deflate: (bytes, maxOutputLength) => inflateRawSync(bytes, { maxOutputLength }),
  gzip: (bytes, maxOutputLength) => gunzipSync(bytes, { maxOutputLength }),
  zstd: (bytes, maxOutputLength) => zstdDecompressSync(bytes, { maxOutputLength }),
  bzip2: decompressorOf(bzip2),
  lz4: decompressorOf(lz4),
  snappy: decompressorOf(snappy),
  xz: decompressorOf(xz),
} satisfies Record<string, Decompressor>;

/** Where the size is known, the output is made in one piece. */
const SIZED_DECOMPRESSORS = {
  gzip: (bytes, size) => gunzipSync(bytes, sizedTo(size)),
  zstd: (bytes, size) => zstdDecompressSync(bytes, sizedTo(size)),
  brotli: (bytes, size) => brotliDecompressSync(bytes, sizedTo(size)),
  "lz4-block": (bytes, expectedSize) => lz4Block.decompressSync(bytes, { expectedSize }),
} satisfies Record<string, Decompressor>;

const COMPRESSORS = {
  deflate: (bytes) => deflateRawSync(bytes),
  gzip: (bytes) => gzipSync(bytes),
  zstd: (bytes) => zstdCompressSync(bytes),
  "lz4-block": (bytes) => lz4Block.compressSync(bytes, FASTEST),
  snappy: (bytes) => snappy.compressSync(bytes, FASTEST),
} satisfies Record<string, (bytes: Uint8Array) => Uint8Array>;

export type Codec = keyof typeof DECOMPRESSORS;
export type SizedCodec = keyof typeof SIZED_DECOMPRESSORS;

/** It takes some milliseconds the first time, so only work that may meet such a block calls it. */
export async function loadCodecs(): Promise<void> {
  await Promise.all([bzip2, lz4, lz4Block, snappy, xz].map((library) => library.preload()));
}

export function compress(codec: keyof typeof COMPRESSORS, bytes: Uint8Array): Uint8Array {
  return COMPRESSORS[codec](bytes);
}

/** Joins what the parts of one block hold, which may be no more than the limit `block-size`. */
export function decompress(codec: Codec, parts: readonly Uint8Array[]): Buffer {
  const tooLarge = (): Error => pastLimit("block-size", "a block is too large once decompressed");
  let bytesLeft = limit("block-size");
  const decompressPart = (part: Uint8Array): Uint8Array => {
    if (bytesLeft <= 0) throw tooLarge();
    const bytes = DECOMPRESSORS[codec](part, bytesLeft);
    bytesLeft -= bytes.length;
    return bytes;
  };
  try {
    return joined(parts.map(decompressPart));
  } catch (error) {
    throw TOO_LARGE.test(messageOf(error)) ? tooLarge() : error;
  }
}

/** For a block that says how large it is, as a page of Parquet does. It throws rather than give more. */
export function decompressSized(codec: SizedCodec, bytes: Uint8Array, size: number): Uint8Array {
  if (size > limit("block-size")) throw pastLimit("block-size", "a block is too large once decompressed");
  return SIZED_DECOMPRESSORS[codec](bytes, Math.max(1, size));
}

function sizedTo(size: number): Pick<ZlibOptions, "maxOutputLength" | "chunkSize"> {
  return { maxOutputLength: size, chunkSize: size + constants.Z_MIN_CHUNK };
}

function decompressorOf(library: Pick<typeof lz4, "createDecompressStreamSync">): Decompressor {
  return (bytes, maxOutput) => {
    using stream = library.createDecompressStreamSync({ maxOutput });
    return joined([stream.write(bytes), stream.finish()]);
  };
}

/** One part alone is not copied. */
function joined(parts: readonly Uint8Array[]): Buffer {
  const [first, ...rest] = parts.filter(({ length }) => length > 0);
  return first && rest.length === 0 ? Buffer.from(first.buffer, first.byteOffset, first.length) : Buffer.concat(parts);
}
