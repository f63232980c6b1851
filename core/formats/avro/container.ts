/**
 * Avro's object container file. The decoder's context is what its header says.
 *
 *   file:   "Obj" 1 | map of settings | marker (16 bytes) | block...
 *   block:  count:long | length:long | records, perhaps compressed | marker
 */

import { crc32 } from "node:zlib";
import { ByteWriter } from "../../batch/value-codec.ts";
import { messageOf, UserError } from "../../errors.ts";
import type { Row } from "../../types/value.ts";
import { decompress } from "../format/codecs.ts";
import { DecodeError } from "../format/decoder.ts";
import { Change, type ChangedRow, NO_ROWS, type RecordParser, type TextRecord } from "../rows/records.ts";
import { AvroCursor, AvroCutShortError } from "./cursor.ts";
import { type AvroType, parseAvroSchema } from "./schema.ts";
import { writeBytes, writeLong, writeSized } from "./writer.ts";

const MAGIC = Buffer.from("Obj\x01", "latin1");
const MARKER_BYTES = 16;
/** Any bytes will do for the files that we write, if rows are unlikely to hold them. */
const OWN_MARKER = Buffer.from("c7a41e9b52d3086fb1e47a2c95d8630f", "hex");
const SNAPPY_CHECKSUM_BYTES = 4;

const CODECS = new Map<string, (bytes: Buffer) => Buffer>([
  ["null", (bytes) => bytes],
  ["deflate", (bytes) => decompress("deflate", [bytes])],
  ["snappy", decompressSnappy],
  ["zstandard", (bytes) => decompress("zstd", [bytes])],
  ["bzip2", (bytes) => decompress("bzip2", [bytes])],
  ["xz", (bytes) => decompress("xz", [bytes])],
]);

interface Header {
  readonly schema: string;
  readonly codec: string;
  readonly marker: string;
}

type RowReader = (cursor: AvroCursor) => Row;

export function containerRecords(readerFor: (schema: AvroType) => RowReader): RecordParser["nextRecord"] {
  let recent: (Header & { readonly context: string; readonly read: RowReader }) | undefined;
  const nextBlock = (cursor: AvroCursor, context: string): TextRecord => {
    const start = cursor.at;
    if (recent?.context !== context) {
      const header: Header = JSON.parse(context);
      recent = { ...header, context, read: readerFor(writerSchema(header.schema, start)) };
    }
    const { codec, marker, read } = recent;
    const [count, packed] = [Number(cursor.long()), cursor.sized()];
    if (cursor.sized(MARKER_BYTES).toString("hex") !== marker)
      throw cursor.damaged("a block does not end with the file's marker");
    const rows = (): ChangedRow[] => {
      const changes: ChangedRow[] = [];
      try {
        const block = new AvroCursor(CODECS.get(codec)?.(packed) ?? packed);
        block.repeat(count, () => changes.push({ row: read(block), change: Change.Insert }));
        if (block.at < block.bytes.length) throw block.damaged("bytes follow a block's last record");
      } catch (error) {
        throw new DecodeError(messageOf(error), start);
      }
      return changes;
    };
    return { end: cursor.at, context, rows };
  };
  return (text, start, context, isLast) => {
    if (start === text.length) return undefined;
    const cursor = new AvroCursor(text, start);
    try {
      return context === "" ? readHeader(cursor) : nextBlock(cursor, context);
    } catch (error) {
      if (error instanceof AvroCutShortError && !isLast) return undefined;
      throw error;
    }
  };
}

function decompressSnappy(bytes: Buffer): Buffer {
  const end = bytes.length - SNAPPY_CHECKSUM_BYTES;
  const block = decompress("snappy", [bytes.subarray(0, end)]);
  if (crc32(block) !== bytes.readUInt32BE(end)) throw new Error("a block's checksum is wrong.");
  return block;
}

/** A schema that comes with the data is part of it, and so is what is wrong with it. */
export function writerSchema(texts: string | readonly string[], offset: number): AvroType {
  try {
    return parseAvroSchema([texts].flat());
  } catch (error) {
    throw error instanceof UserError ? new DecodeError(error.message, offset) : error;
  }
}

function readHeader(cursor: AvroCursor): TextRecord {
  if (!cursor.sized(MAGIC.length).equals(MAGIC)) throw new DecodeError("it is not an Avro container file.", 0);
  const settings = new Map(cursor.items(() => [cursor.sized().toString(), cursor.sized().toString()] as const));
  const header: Header = {
    schema: settings.get("avro.schema") ?? "",
    codec: settings.get("avro.codec") ?? "null",
    marker: cursor.sized(MARKER_BYTES).toString("hex"),
  };
  if (!CODECS.has(header.codec)) {
    throw new DecodeError(
      `the Avro codec '${header.codec}' is not supported. There are: ${[...CODECS.keys()].join(", ")}.`,
      0,
    );
  }
  return { end: cursor.at, context: JSON.stringify(header), rows: NO_ROWS };
}

export function containerHeader(schema: string): Uint8Array {
  const output = new ByteWriter(schema.length);
  writeBytes(output, MAGIC);
  writeLong(output, 1);
  for (const text of ["avro.schema", schema]) writeSized(output, Buffer.from(text));
  writeLong(output, 0);
  writeBytes(output, OWN_MARKER);
  return output.finish();
}

/** A block of its own for each record, since a sink may cut a batch's records apart. */
export function writeBlock(output: ByteWriter, record: Uint8Array): void {
  writeLong(output, 1);
  writeSized(output, record);
  writeBytes(output, OWN_MARKER);
}
