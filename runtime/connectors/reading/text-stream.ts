/** Stored bytes as a stream of UTF-8: unpacked if they are gzip or zstd, converted, and without a byte-order mark. */

import { Readable } from "node:stream";
import { createGunzip, createZstdDecompress, Gunzip } from "node:zlib";
import { messageOf, UserError } from "../../../core/errors.ts";
import { readRange } from "../../../core/formats/format/byte-source.ts";
import { type Encoding, encodingOf, needsConversion } from "../../../core/formats/format/charset.ts";
import type { Sample } from "../../../core/formats/format/inference.ts";
import { InputBuffer } from "../../../core/formats/rows/input-buffer.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { hasCode } from "../../system/disk.ts";
import { copyInto, type OpenObject } from "../stores/object-store.ts";

export interface RawBytes extends Pick<OpenObject, "fetch"> {
  /** For messages, such as `the file 'orders.csv'`. */
  readonly name: string;
  readonly size: number;
}

export interface TextStream extends AsyncDisposable {
  /** Adds to the buffer, and returns whether there was anything to add. A caller that wants little spares a large fetch. */
  fill(buffer: Pick<InputBuffer, "fill">, wantedBytes?: number): Promise<boolean>;
  /** How far into the source it has read. */
  readonly sourceBytes: number;
}

/** Compressed or converted input that ends too soon: damaged, or still being written. */
export class CutShortError extends UserError {}

const BLOCK_BYTES = 256 << 10;
const PLAIN_FETCH_BYTES = 1 << 20;
/** By their first bytes, in hexadecimal. */
const UNPACKERS = [
  ["1f8b08", () => createGunzip({ chunkSize: BLOCK_BYTES })],
  ["28b52ffd", () => createZstdDecompress({ chunkSize: BLOCK_BYTES })],
] as const;
/** UTF-16 with no mark may pass for UTF-8, but for the zeros beside its first letters or after its first line feed. */
const UNMARKED_UTF16 = /^(?:((?!00)..00){2}|(00(?!00)..){2}|((?!0a|..0a)....)*0a00)/;
const HEAD_BYTES = 1024;
const NOT_TEXT = [
  [/^504b0304/, "a zip archive, such as an Excel workbook"],
  [/^5041523115/, "a Parquet file"],
  [/^425a683.314159/, "compressed with bzip2"],
  [/^fd377a585a00/, "compressed with xz"],
  [/^(?:fffe0000|0000feff)/, "in UTF-32, which no 'charset' reads"],
] as const;

/** From `offset` in the UTF-8. Plain UTF-8 is read from there, and straight into the buffer. */
export async function openText(source: RawBytes, charset: string | undefined, offset: number): Promise<TextStream> {
  const { unpacker, plainStart } = await packingOf(source, charset);
  if (plainStart !== undefined) return plainText(source, plainStart + offset);
  let sourceBytes = 0;
  async function* blocks(): AsyncGenerator<Uint8Array> {
    while (sourceBytes < source.size) {
      const block = await readRange(source, sourceBytes, Math.min(sourceBytes + BLOCK_BYTES, source.size));
      if (block.length === 0) return;
      sourceBytes += block.length;
      yield block;
    }
  }
  const bytes = unpacker ? unpacked(blocks(), unpacker(), source) : blocks();
  const pieces = converted(bytes, charset, source.name);
  let [pending, bytesToSkip]: [Uint8Array, number] = [new Uint8Array(), offset];
  return {
    async fill(buffer) {
      while (pending.length === 0) {
        const { value, done } = await pieces.next();
        if (done) return false;
        pending = value.subarray(bytesToSkip);
        bytesToSkip -= value.length - pending.length;
      }
      const added = buffer.fill((target) => copyInto(target, pending));
      pending = pending.subarray(added);
      return true;
    },
    get sourceBytes() {
      return sourceBytes;
    },
    [Symbol.asyncDispose]: async () => void (await pieces.return(undefined)),
  };
}

/** The start of the text: at least so many bytes of it, or all that there are. */
export async function sampleText(
  source: RawBytes,
  bytes: number,
  charset: string | undefined,
  kernel: Kernel,
): Promise<Sample> {
  using buffer = new InputBuffer(kernel, BLOCK_BYTES);
  await using stream = await openText(source, charset, 0);
  let isWhole = false;
  while (!isWhole && buffer.length < bytes) isWhole = !(await stream.fill(buffer));
  return { name: source.name, text: Buffer.from(buffer.bytes), isWhole };
}

/** `plainStart` is where the text begins, if the bytes from there on are the text as they are. */
export async function packingOf(source: RawBytes, charset: string | undefined) {
  const head = await readRange(source, 0, Math.min(HEAD_BYTES, source.size));
  const signature = head.subarray(0, 8).toHex();
  const kind = NOT_TEXT.find(([pattern]) => pattern.test(signature))?.[1];
  if (kind) throw new UserError(`Cannot read ${source.name} as text: it is ${kind}.`);
  const unpacker = UNPACKERS.find(([start]) => signature.startsWith(start))?.[1];
  if (unpacker) return { unpacker, plainStart: undefined };
  const encoding = checkedEncoding(head, charset, source.name);
  return { unpacker, plainStart: needsConversion(encoding) ? undefined : encoding.markBytes };
}

function plainText(source: RawBytes, start: number): TextStream {
  let position = start;
  return {
    async fill(buffer, wantedBytes = PLAIN_FETCH_BYTES) {
      if (position >= source.size) return false;
      const added = buffer.fill(await source.fetch(position, Math.min(position + wantedBytes, source.size)));
      position += added;
      return added > 0;
    },
    get sourceBytes() {
      return position;
    },
    [Symbol.asyncDispose]: async () => {},
  };
}

function checkedEncoding(head: Uint8Array, charset: string | undefined, name: string): Encoding {
  const encoding = encodingOf(head, charset);
  if (charset !== undefined || encoding.markBytes > 0 || !UNMARKED_UTF16.test(head.subarray(0, HEAD_BYTES).toHex()))
    return encoding;
  throw new UserError(
    `Cannot read ${name} as UTF-8: its zero bytes are like those of UTF-16. Set the format's 'charset' to 'UTF-16LE', 'UTF-16BE' or 'UTF-8'.`,
  );
}

async function* unpacked(
  blocks: AsyncIterable<Uint8Array>,
  unpacker: ReturnType<(typeof UNPACKERS)[number][1]>,
  { name, size }: RawBytes,
): AsyncGenerator<Uint8Array> {
  const input = Readable.from(blocks, { objectMode: false });
  let readError: Error | undefined;
  input.on("error", (error) => {
    readError = error;
    unpacker.destroy(error);
  });
  try {
    yield* input.pipe(unpacker);
    // Gunzip refuses them by itself, but for zeros that pad a file.
    if (unpacker.bytesWritten < size && !(unpacker instanceof Gunzip))
      throw new Error("other bytes follow the compressed ones");
  } catch (error) {
    // A failure of the store says nothing about the bytes.
    if (error === readError) throw error;
    const message = `Cannot unpack ${name}: ${messageOf(error)}.`;
    throw hasCode(error, "Z_BUF_ERROR") ? new CutShortError(message) : new UserError(message);
  } finally {
    input.destroy();
  }
}

async function* converted(
  pieces: AsyncIterable<Uint8Array>,
  charset: string | undefined,
  name: string,
): AsyncGenerator<Uint8Array> {
  let encoding: Encoding | undefined;
  let decoder: TextDecoder | undefined;
  for await (const piece of pieces) {
    const isFirst = encoding === undefined;
    encoding ??= checkedEncoding(piece, charset, name);
    if (needsConversion(encoding)) decoder ??= new TextDecoder(encoding.charset, { fatal: true });
    yield decoder ? convert(decoder, piece, name) : piece.subarray(isFirst ? encoding.markBytes : 0);
  }
  if (decoder) convert(decoder, undefined, name);
}

/** With no piece, it checks that the text did not end inside a character. */
function convert(decoder: TextDecoder, piece: Uint8Array | undefined, name: string): Uint8Array {
  try {
    return Buffer.from(decoder.decode(piece, { stream: piece !== undefined }));
  } catch {
    const message = `Cannot read ${name}: it is not valid ${decoder.encoding.toUpperCase()}. Is the format's 'charset' right?`;
    throw piece ? new UserError(message) : new CutShortError(message);
  }
}
