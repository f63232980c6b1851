/** Runs a decoder over a file or an upload, a batch at a time. */

import type { Batch } from "../../../core/batch/batch.ts";
import { UserError } from "../../../core/errors.ts";
import { isLineEnd, LINE_FEED, RETURN } from "../../../core/formats/format/charset.ts";
import { DecodeError, type Decoder, type Ending } from "../../../core/formats/format/decoder.ts";
import { InputBuffer } from "../../../core/formats/rows/input-buffer.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { limit, pastLimit } from "../../../core/limits.ts";
import type { SkipSample } from "../connector/source.ts";
import { openText, type RawBytes } from "./text-stream.ts";

/** It stays in the processor's cache between being read and being decoded. */
const BUFFER_BYTES = 1 << 20;
/** Counting lines means reading again, which a skipped record is worth only this near the start. */
const SAMPLED_LINE_BYTES = 256 << 10;

/** A place between two records. */
export interface Cursor {
  /** In the text as UTF-8. */
  readonly offset: number;
  readonly context: string;
  /** Whether the record before was read without its line end, on the belief that none would come. */
  readonly lacksLineEnd: boolean;
}

export const START: Cursor = { offset: 0, context: "", lacksLineEnd: false };

export interface TextRequest {
  readonly source: RawBytes;
  readonly charset: string | undefined;
  readonly decode: Decoder;
  readonly kernel: Kernel;
  readonly cursor: Cursor;
  /** Where to stop, which another reading found to lie between two records. */
  readonly endOffset?: number;
  /** Whether the source may end inside a record. The reading then ends quietly before such a record, or a bad one. */
  readonly isTentative?: boolean;
  /** Whether to pass over the first bad record. */
  readonly skipsFailed?: boolean;
  /** For a last record without its line end. */
  readonly ending: Exclude<Ending, "open">;
  /** Asked before such a record is read. */
  isFinished(): Promise<boolean>;
  /** Is shown each run of text that the cursor passes, in order. */
  onPassed?(text: Uint8Array): void;
}

export interface TextPiece {
  readonly batch: Batch;
  readonly cursor: Cursor;
  readonly skippedRows: number;
  readonly skipSamples: readonly SkipSample[];
  readonly skipNote: string | undefined;
  readonly sourceBytes: number;
}

/** A record that was read without its line end has since gone on. */
export class RecordGrewError extends Error {}

export async function* readText(request: TextRequest): AsyncGenerator<TextPiece> {
  const { source, charset, decode, endOffset = Infinity } = request;
  let { cursor, skipsFailed } = request;
  using buffer = new InputBuffer(request.kernel, Math.min(BUFFER_BYTES, source.size * 8 + 64));
  await using stream = await openText(source, charset, cursor.offset);

  async function placeText(offset: number): Promise<string> {
    const { line, column } = await placeOf(request, offset);
    return `${source.name}, line ${line}, column ${column}`;
  }

  async function explain(error: DecodeError): Promise<string> {
    return `Cannot read ${await placeText(cursor.offset + error.offset)}: ${error.message}`;
  }

  async function samplesOf(errors: readonly DecodeError[]): Promise<SkipSample[]> {
    const samples: SkipSample[] = [];
    for (const error of errors) {
      const offset = cursor.offset + error.offset;
      const place = offset < SAMPLED_LINE_BYTES ? await placeText(offset) : `${source.name}, byte ${offset}`;
      samples.push({ place, cause: error.message });
    }
    return samples;
  }

  function pass(bytes: number): void {
    request.onPassed?.(buffer.bytes.subarray(0, bytes));
    buffer.drop(bytes);
    cursor = { ...cursor, offset: cursor.offset + bytes };
  }

  async function* decodeAll(ending: Ending): AsyncGenerator<TextPiece> {
    for (let isExhausted = false; !isExhausted; ) {
      const decoded = decode(buffer.input(ending), cursor.context, skipsFailed);
      const { batch, usedBytes, context, skippedRows, failure } = decoded;
      isExhausted = decoded.isExhausted;
      if (usedBytes === 0 && skippedRows === 0 && context === cursor.context) return;
      const skipSamples = await samplesOf(decoded.ignored);
      const skipNote = failure && (await explain(failure));
      if (failure) skipsFailed = false;
      const lacksLineEnd = ending !== "open" && usedBytes > 0 && !isLineEnd(buffer.bytes[usedBytes - 1]);
      pass(usedBytes);
      cursor = { ...cursor, context, lacksLineEnd };
      yield { batch, cursor, skippedRows, skipSamples, skipNote, sourceBytes: stream.sourceBytes };
    }
  }

  async function lastEnding(): Promise<Ending | undefined> {
    if (endOffset !== Infinity) return buffer.length > 0 ? "final" : undefined;
    if (buffer.length === 0) return request.ending;
    // Waiting for the file to be finished is of no use if half a record is all there is.
    const isHalf =
      request.ending === "paused" && decode(buffer.input("paused"), cursor.context, skipsFailed).usedBytes === 0;
    return !isHalf && (await request.isFinished()) ? request.ending : undefined;
  }

  try {
    // A long record is parsed from its start at each try, so the next waits until there is twice as much of it.
    let triedBytes = 0;
    while (cursor.offset + buffer.length < endOffset && (await stream.fill(buffer))) {
      buffer.truncate(endOffset - cursor.offset);
      if (cursor.lacksLineEnd) pass(lineEndLength(buffer.bytes));
      cursor = { ...cursor, lacksLineEnd: false };
      if (triedBytes > BUFFER_BYTES && buffer.length < Math.min(2 * triedBytes, limit("line-size"))) continue;
      yield* decodeAll("open");
      triedBytes = buffer.length;
      if (buffer.length > limit("line-size")) {
        throw new DecodeError(pastLimit("line-size", "this record does not end", "Is a quote left open?").message, 0);
      }
    }
    if (buffer.length > triedBytes) yield* decodeAll("open");
    const ending = !request.isTentative && (await lastEnding());
    if (ending) yield* decodeAll(ending);
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    if (!request.isTentative) throw new UserError(await explain(error));
  }
}

function lineEndLength([first, second]: Uint8Array): number {
  if (!isLineEnd(first)) throw new RecordGrewError();
  return first === RETURN && second === LINE_FEED ? 2 : 1;
}

/** Lines are counted only once there is an error to place, by reading again. Columns count characters. */
async function placeOf(
  { source, charset, kernel }: TextRequest,
  offset: number,
): Promise<{ line: number; column: number }> {
  using buffer = new InputBuffer(kernel, BUFFER_BYTES);
  await using stream = await openText(source, charset, 0);
  let [line, column, previous] = [1, 1, 0];
  for (let left = offset; left > 0 && (await stream.fill(buffer)); buffer.drop(buffer.length)) {
    const bytes = buffer.bytes.subarray(0, left);
    for (let index = 0; index < bytes.length; previous = bytes[index++]) {
      const byte = bytes[index];
      if (byte === RETURN || (byte === LINE_FEED && previous !== RETURN)) line++;
      if (isLineEnd(byte)) column = 1;
      else if ((byte & 0xc0) !== 0x80) column++;
    }
    left -= bytes.length;
  }
  return { line, column };
}
