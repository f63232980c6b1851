/**
 * An entry of a backup's log. A base holds the whole catalog. Any other entry holds the writes of the commits since
 * the entry before, which give the same catalog when they are run again.
 *
 *   | the header, as a line of JSON | length: 4 | under Zstandard, the catalog or the writes as JSON | blobs | CRC-32: 4 |
 */
import { messageOf } from "../../../core/errors.ts";
import { fromJson, toJson } from "../../catalog/sqlite/plain-json.ts";
import type { SqlWrite } from "../../catalog/sqlite/writer.ts";
import { DamagedError } from "../../system/errors.ts";

/** The start of a server that writes a backup. */
export interface Author {
  readonly directoryId: string;
  readonly startId: string;
  readonly host: string;
  readonly dataDirectory: string;
}

export interface Header extends Author {
  /** Of its place in the log. */
  readonly number: number;
  /** The number of the latest base, which may be its own. Null until there is one. */
  readonly base: number | null;
  /** The last commit that the backup holds with this entry, and when that was the server's last. */
  readonly commit: number;
  readonly timeMs: number;
}

export type Changes = { readonly image: Uint8Array } | { readonly writes: readonly SqlWrite[] };

/** It is more than any header takes. */
export const HEADER_BYTES = 32 << 10;
const LINE_FEED = 10;
const WORD_BYTES = 4;

export function encodeEntry(header: Header, changes: Changes): Uint8Array {
  // Blobs are compressed already, so they stay out of the JSON, which has their lengths in their places.
  const blobs: Uint8Array[] = [];
  const lift = (value: unknown): unknown => {
    if (!(value instanceof Uint8Array)) return value;
    blobs.push(value);
    return [value.length];
  };
  const body = "image" in changes ? changes.image : toJson(changes.writes.map((write) => write.map(lift)));
  const packed = Bun.zstdCompressSync(body, { level: 1 });
  const parts = [Buffer.from(`${JSON.stringify(header)}\n`), wordOf(packed.length), packed, ...blobs];
  return Buffer.concat([...parts, wordOf(parts.reduce((sum, part) => Bun.hash.crc32(part, sum), 0))]);
}

/** From the first bytes of an entry. The path is for messages. */
export function decodeHeader(path: string, bytes: Uint8Array): Header {
  try {
    return JSON.parse(new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(LINE_FEED))));
  } catch (error) {
    throw damagedInTarget(path, messageOf(error));
  }
}

export function decodeEntry(path: string, whole: Uint8Array): Changes {
  const bytes = Buffer.from(whole.buffer, whole.byteOffset, whole.length);
  const end = bytes.length - WORD_BYTES;
  if (end < 0 || bytes.readUInt32LE(end) !== Bun.hash.crc32(bytes.subarray(0, end))) {
    throw damagedInTarget(path, "its checksum is wrong");
  }
  let at = bytes.indexOf(LINE_FEED) + 1;
  const take = (length: number): Buffer => {
    at += length;
    return bytes.subarray(at - length, at);
  };
  const body = Bun.zstdDecompressSync(take(take(WORD_BYTES).readUInt32LE()));
  const { number, base } = decodeHeader(path, bytes);
  if (base === number) return { image: body };
  const lower = (value: unknown): unknown => (Array.isArray(value) ? take(value[0]) : value);
  return { writes: fromJson<unknown[][]>(body.toString()).map((write) => write.map(lower) as unknown as SqlWrite) };
}

export function damagedInTarget(path: string, sign: string): DamagedError {
  return new DamagedError(`The file '${path}' is damaged: ${sign}.`);
}

function wordOf(value: number): Buffer {
  const word = Buffer.alloc(WORD_BYTES);
  word.writeUInt32LE(value);
  return word;
}
