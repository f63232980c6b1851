/**
 * Cuts a stream of bytes into messages. Numbers are big-endian.
 *
 *   message:         tag:u8 | bytes, less the tag:i32 | body
 *   first message:   bytes:i32 | body
 */
import { FatalError } from "./errors.ts";

export interface Frame {
  /** Empty for the messages that open a connection. */
  readonly tag: string;
  readonly body: Buffer;
}

export interface FrameHeader {
  readonly tag: string;
  readonly bodyBytes: number;
}

const LENGTH_BYTES = 4;
const EMPTY = Buffer.alloc(0);

/** It holds only what has arrived, whatever length a header claims. */
export class FrameReader {
  #bytes: Buffer = EMPTY;
  #offset = 0;
  /** They follow `#bytes`, and are joined to them only once a whole header or message is there. */
  #later: Buffer[] = [];
  #laterBytes = 0;

  get bufferedBytes(): number {
    return this.#bytes.length - this.#offset + this.#laterBytes;
  }

  push(bytes: Buffer): void {
    this.#later.push(bytes);
    this.#laterBytes += bytes.length;
  }

  /** Of the next message, which stays in place. */
  header(isTagged = true): FrameHeader | undefined {
    const tagBytes = Number(isTagged);
    if (!this.#join(tagBytes + LENGTH_BYTES)) return undefined;
    const bodyBytes = this.#bytes.readInt32BE(this.#offset + tagBytes) - LENGTH_BYTES;
    if (bodyBytes < 0) throw new FatalError("protocolViolation", "A message has a length that cannot be.");
    return { tag: isTagged ? String.fromCharCode(this.#bytes[this.#offset]) : "", bodyBytes };
  }

  /** The message of that header, once all of it is there. */
  take({ tag, bodyBytes }: FrameHeader): Frame | undefined {
    const headerBytes = tag.length + LENGTH_BYTES;
    if (!this.#join(headerBytes + bodyBytes)) return undefined;
    const start = this.#offset + headerBytes;
    this.#offset = start + bodyBytes;
    const body = this.#bytes.subarray(start, this.#offset);
    if (this.#offset === this.#bytes.length) [this.#bytes, this.#offset] = [EMPTY, 0];
    return { tag, body };
  }

  #join(wanted: number): boolean {
    const joined = this.#bytes.length - this.#offset;
    if (joined >= wanted) return true;
    if (this.bufferedBytes < wanted) return false;
    const isOnePiece = joined === 0 && this.#later.length === 1;
    this.#bytes = isOnePiece ? this.#later[0] : Buffer.concat([this.#bytes.subarray(this.#offset), ...this.#later]);
    [this.#offset, this.#later, this.#laterBytes] = [0, [], 0];
    return true;
  }
}

/** The messages of a stream that is whole. */
export function* framesOf(bytes: Uint8Array): Generator<Frame> {
  const reader = new FrameReader();
  reader.push(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  for (let header = reader.header(); header; header = reader.header()) yield reader.take(header) as Frame;
}
