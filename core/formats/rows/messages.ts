/** Runs a format's decoder over many messages at once, such as the values of a topic's records. */

import type { Batch } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { BINARY, encodingOf, LINE_FEED, needsConversion } from "../format/charset.ts";
import {
  DecodeError,
  type Decoder,
  type DecodeTarget,
  type Fault,
  SLACK_BYTES,
  type Spans,
} from "../format/decoder.ts";
import type { RowFormat } from "../format/format.ts";

export const GAP_BYTES = 2;
/** No byte-order mark starts with a lower byte. */
const LEAST_MARK_BYTE = 0xef;
/** It stands in for a message that cannot be converted, so that the format fails or skips that as it is told to. */
const NOT_TEXT = Uint8Array.of(0xff);

/** The messages lie in ascending order, with at least two bytes between one and the next. */
export interface Messages extends Spans {
  readonly bytes: Buffer;
}

export interface MessageRows {
  readonly batch: Batch;
  /** The number of each row's message, ascending. A message may give any number of rows. */
  readonly origins: Int32Array;
  /** What the decoder must know of these messages to read the next ones of the same partition. */
  readonly context: string;
  readonly skippedRows: number;
  /** The faults of the latest that were skipped, each with the number of its message. */
  readonly ignored: readonly Fault[];
}

/** Throws a DecodeError whose offset is the number of the first bad message. */
export type MessageDecoder = (messages: Messages, kernel: Kernel, context?: string) => MessageRows;

export function messageDecoder(format: RowFormat, target: DecodeTarget): MessageDecoder {
  const decode = bodyDecoder(format.decoder(target), format.ownContext ?? "");
  return (given, kernel, context) => {
    if (!mayNeedConversion(given, format.charset)) return decode(given, kernel, context);
    const { messages, invalid } = inUtf8(given, format.charset);
    const explain = ({ message, offset }: Pick<Fault, "message" | "offset">): string => {
      const charset = invalid.get(offset)?.toUpperCase();
      return charset ? `it is not valid ${charset}. Is the format's 'charset' right?` : message;
    };
    try {
      const rows = decode(messages, kernel, context);
      return { ...rows, ignored: rows.ignored.map((fault) => ({ ...fault, message: explain(fault) })) };
    } catch (error) {
      throw error instanceof DecodeError ? new DecodeError(explain(error), error.offset) : error;
    }
  };
}

function bodyDecoder(decode: Decoder, firstContext: string): MessageDecoder {
  return ({ bytes, starts, lengths }, kernel, given) =>
    kernel.call(() => {
      const first = starts[0] ?? 0;
      const length = (starts.at(-1) ?? 0) + Math.max(0, lengths.at(-1) ?? 0) - first;
      const address = kernel.wasm.scratch(length + SLACK_BYTES) >>> 0;
      const copy = kernel.bytesAt(address, length + GAP_BYTES);
      copy.set(bytes.subarray(first, first + length));
      const places = new Int32Array(starts.length);
      for (let message = 0; message < starts.length; message++) {
        places[message] = starts[message] - first;
        const end = places[message] + Math.max(0, lengths[message]);
        copy[end] = LINE_FEED;
        copy[end + 1] = 0;
      }
      const messages = { starts: places, lengths };
      const { batch, context, skippedRows, ignored } = decode(
        { kernel, address, length, ending: "final", messages },
        given || firstContext,
      );
      const { values } = batch.columns[batch.columns.length - 1];
      const origins = new Int32Array(values.buffer, values.byteOffset, batch.length);
      return { batch: { ...batch, columns: batch.columns.slice(0, -1) }, origins, context, skippedRows, ignored };
    });
}

export function messagesOf(bodies: readonly (Uint8Array | null)[]): Messages {
  const gap = new Uint8Array(GAP_BYTES);
  const starts = new Int32Array(bodies.length);
  for (let index = 1; index < bodies.length; index++) {
    starts[index] = starts[index - 1] + (bodies[index - 1]?.length ?? 0) + GAP_BYTES;
  }
  const bytes = Buffer.concat(bodies.flatMap((body) => (body ? [body, gap] : [gap])));
  return { bytes, starts, lengths: Int32Array.from(bodies, (body) => body?.length ?? -1) };
}

function mayNeedConversion({ bytes, starts, lengths }: Messages, charset: string | undefined): boolean {
  if (charset === BINARY) return false;
  for (let message = 0; message < starts.length; message++) {
    const start = starts[message];
    if (bytes[start] < LEAST_MARK_BYTE) continue;
    if (encodingOf(bytes.subarray(start, start + lengths[message]), charset).markBytes > 0) return true;
  }
  return needsConversion(encodingOf(new Uint8Array(), charset));
}

/** The result has no byte-order marks. `invalid` has the character set of each message that is not valid in it. */
function inUtf8(
  { bytes, starts, lengths }: Messages,
  charset: string | undefined,
): { messages: Messages; invalid: ReadonlyMap<number, string> } {
  const converters = new Map<string, TextDecoder>();
  const invalid = new Map<number, string>();
  const bodies = Array.from(starts, (start, message) => {
    if (lengths[message] < 0) return null;
    const body = bytes.subarray(start, start + lengths[message]);
    const encoding = encodingOf(body, charset);
    if (!needsConversion(encoding)) return body.subarray(encoding.markBytes);
    const converter = converters.getOrInsertComputed(
      encoding.charset,
      (name) => new TextDecoder(name, { fatal: true }),
    );
    try {
      return Buffer.from(converter.decode(body));
    } catch {
      invalid.set(message, encoding.charset);
      return NOT_TEXT;
    }
  });
  return { messages: messagesOf(bodies), invalid };
}
