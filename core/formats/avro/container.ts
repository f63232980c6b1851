/**
 * Avro's object container file.
 *
 *   file:   "Obj" 1 | map of settings | marker (16 bytes) | block...
 *   block:  count:long | length:long | records, perhaps compressed | marker
 */

import { crc32 } from "node:zlib";
import { ByteWriter } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";
import { compress, decompress } from "../format/codecs.ts";
import { DecodeError } from "../format/decoder.ts";
import type { Records } from "../format/encoder.ts";
import type { AvroCursor } from "./cursor.ts";
import { type AvroType, parseAvroSchema } from "./schema.ts";
import { writeBytes, writeLong, writeSized } from "./writer.ts";

const MAGIC = Buffer.from("Obj\x01", "latin1");
export const MARKER_BYTES = 16;
/** Any bytes will do for the files that we write, if rows are unlikely to hold them. */
const OWN_MARKER = Buffer.from("c7a41e9b52d3086fb1e47a2c95d8630f", "hex");
const SNAPPY_CHECKSUM_BYTES = 4;

/** As Java's writer has it. */
const BLOCK_BYTES = 64_000;

interface Codec {
  unpack(bytes: Buffer): Buffer;
  /** Unset if it is only read. */
  pack?(bytes: Uint8Array): Uint8Array;
}

export const CODECS: Readonly<Record<string, Codec>> = {
  null: { unpack: (bytes) => bytes, pack: (bytes) => bytes },
  deflate: { unpack: (bytes) => decompress("deflate", [bytes]), pack: (bytes) => compress("deflate", bytes) },
  snappy: { unpack: decompressSnappy, pack: compressSnappy },
  zstandard: { unpack: (bytes) => decompress("zstd", [bytes]), pack: (bytes) => compress("zstd", bytes) },
  bzip2: { unpack: (bytes) => decompress("bzip2", [bytes]) },
  xz: { unpack: (bytes) => decompress("xz", [bytes]) },
};

/** The codec of the files that are written. Those that are read say their own. */
export function codecOf(options: OptionReader): string {
  const codec = options.text("codec")?.toLowerCase() ?? "null";
  if (Object.hasOwn(CODECS, codec) && CODECS[codec].pack) return codec;
  options.warnings.push(
    `The option '${options.fullName("codec")}' has no effect: only snappy, deflate and zstandard are written.`,
  );
  return "null";
}

export interface Header {
  readonly schema: string;
  readonly codec: string;
  readonly marker: string;
}

function decompressSnappy(bytes: Buffer): Buffer {
  const end = bytes.length - SNAPPY_CHECKSUM_BYTES;
  const block = decompress("snappy", [bytes.subarray(0, end)]);
  if (crc32(block) !== bytes.readUInt32BE(end)) throw new Error("a block's checksum is wrong.");
  return block;
}

function compressSnappy(bytes: Uint8Array): Uint8Array {
  const checksum = Buffer.alloc(SNAPPY_CHECKSUM_BYTES);
  checksum.writeUInt32BE(crc32(bytes));
  return Buffer.concat([compress("snappy", bytes), checksum]);
}

/** A schema that comes with the data is part of it, and so is what is wrong with it. */
export function writerSchema(text: string, offset: number): AvroType {
  try {
    return parseAvroSchema([text]);
  } catch (error) {
    throw error instanceof UserError ? new DecodeError(error.message, offset) : error;
  }
}

export function readHeader(cursor: AvroCursor): {
  end: number;
  context: string;
  metadata: ReadonlyMap<string, string>;
} {
  if (!cursor.sized(MAGIC.length).equals(MAGIC)) throw new DecodeError("it is not an Avro container file.", 0);
  const settings = new Map(cursor.items(() => [cursor.sized().toString(), cursor.sized().toString()] as const));
  const header: Header = {
    schema: settings.get("avro.schema") ?? "",
    codec: settings.get("avro.codec") ?? "null",
    marker: cursor.sized(MARKER_BYTES).toString("hex"),
  };
  if (!Object.hasOwn(CODECS, header.codec)) {
    throw new DecodeError(
      `the Avro codec '${header.codec}' is not supported. There are: ${Object.keys(CODECS).join(", ")}.`,
      0,
    );
  }
  return { end: cursor.at, context: JSON.stringify(header), metadata: settings };
}

export function containerHeader(
  schema: string,
  codec: string,
  metadata: Readonly<Record<string, string>> = {},
): Uint8Array {
  const settings = Object.entries({ "avro.schema": schema, "avro.codec": codec, ...metadata });
  const output = new ByteWriter(schema.length);
  writeBytes(output, MAGIC);
  writeLong(output, settings.length);
  for (const text of settings.flat()) writeSized(output, Buffer.from(text));
  writeLong(output, 0);
  writeBytes(output, OWN_MARKER);
  return output.finish();
}

/** The same records, in blocks. */
export function containerBlocks({ bytes, offsets }: Records, codec: string): Records {
  const { pack } = CODECS[codec] as Required<Codec>;
  const last = offsets.length - 1;
  const output = new ByteWriter(Math.ceil((offsets[last] - offsets[0]) * 1.01) + 2 * MARKER_BYTES);
  const ends = [0];
  for (let first = 0, next = 0; first < last; first = next) {
    while (next < last && offsets[next] - offsets[first] < BLOCK_BYTES) next++;
    writeLong(output, next - first);
    writeSized(output, pack(bytes.subarray(offsets[first], offsets[next])));
    writeBytes(output, OWN_MARKER);
    ends.push(output.length);
  }
  return { bytes: output.finish(), offsets: Int32Array.from(ends) };
}

/** Each block ends with it, and so does the header. */
export function markerOf(tail: Uint8Array): Uint8Array {
  return tail.subarray(-MARKER_BYTES);
}
