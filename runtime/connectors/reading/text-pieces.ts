/** Runs a decoder over a file or an upload, a batch at a time. */

import type { Batch } from "../../../core/batch/batch.ts";
import { UserError } from "../../../core/errors.ts";
import { BINARY, isLineEnd, LINE_FEED, RETURN } from "../../../core/formats/format/charset.ts";
import {
  type Decoded,
  DecodeError,
  type Decoder,
  type Ending,
  type Fault,
} from "../../../core/formats/format/decoder.ts";
import { InputBuffer } from "../../../core/formats/rows/input-buffer.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import { limit, pastLimit } from "../../../core/limits.ts";
import type { RecordMark } from "../../system/errors.ts";
import type { SkippedRecord } from "../connector/source.ts";
import { badRecordError, markOf, skippedRecord } from "./bad-records.ts";
import { openText, type RawBytes } from "./text-stream.ts";

/** It stays in the processor's cache between being read and being decoded. */
const BUFFER_BYTES = 1 << 20;
/** Counting lines means reading again, which a skipped record is worth only this near the start. */
const COUNTED_LINE_BYTES = 256 << 10;
const LINE_END_BYTES = 2;
const SPACE = 0x20;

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
  /** Set for a table's file, whose bad records the user may pass over. */
  readonly passing?: Passing;
  /** For a last record without its line end. */
  readonly ending: Exclude<Ending, "open">;
  /** Asked before such a record is read. */
  isFinished(): Promise<boolean>;
  /** Is shown each run of text that the cursor passes, in order. */
  onPassed?(text: Uint8Array): void;
}

/** The records that have been passed over, as one file's reader sees them. */
export interface Passing {
  readonly relation: string;
  readonly split: string;
  /** In the order of their offsets. Most are of other files. */
  readonly marks: readonly RecordMark[];
  /** It reads every column. */
  decodeWhole: Decoder;
  includes(record: RecordMark): Promise<boolean>;
  /** Is shown each record that is left out or loses a value. */
  onBad?(record: RecordMark): void;
}

export interface TextPiece {
  readonly batch: Batch;
  readonly cursor: Cursor;
  readonly skippedRows: number;
  readonly skipped: readonly SkippedRecord[];
  readonly sourceBytes: number;
}

/** A record that was read without its line end has since gone on. */
export class RecordGrewError extends Error {}

export async function* readText(request: TextRequest): AsyncGenerator<TextPiece> {
  const { source, charset, decode, passing, endOffset = Infinity } = request;
  let { cursor } = request;
  /** Those that lie ahead, and that may be in this file. */
  const marks = new Set(passing?.marks);
  using buffer = new InputBuffer(request.kernel, Math.min(BUFFER_BYTES, source.size * 8 + 64));
  await using stream = await openText(source, charset, cursor.offset);

  const bytePlace = (offset: number): string => `${source.name}, byte ${offset}`;

  async function explain({ message, offset }: Pick<Fault, "message" | "offset">): Promise<string> {
    const [place = bytePlace(cursor.offset + offset)] = await placesOf(request, [cursor.offset + offset]);
    return `Cannot read ${place}: ${message}`;
  }

  /** Readers of different columns divide the space between two records differently. */
  function rangeOf({ start, end }: Fault, isMargin: (byte: number) => boolean): [start: number, end: number] {
    const { bytes } = buffer;
    while (charset !== BINARY && start < end && isMargin(bytes[start])) start++;
    while (charset !== BINARY && start < end && isMargin(bytes[end - 1])) end--;
    return [start, end];
  }

  function markAt([start, end]: readonly [number, number]): RecordMark {
    return markOf(passing?.split ?? "", cursor.offset + start, buffer.bytes.subarray(start, end));
  }

  async function skippedOf({ ignored, failure }: Decoded): Promise<SkippedRecord[]> {
    const faults = failure ? [...ignored, failure] : ignored;
    for (const fault of faults) passing?.onBad?.(markAt(rangeOf(fault, isBlank)));
    const offsets = faults.map(({ offset }) => cursor.offset + offset);
    const places = await placesOf(
      request,
      offsets.filter((offset) => offset < COUNTED_LINE_BYTES),
    );
    const { bytes } = buffer;
    return faults.map((fault, at) =>
      skippedRecord(fault, places[at] ?? bytePlace(offsets[at]), bytes.subarray(...rangeOf(fault, isLineEnd))),
    );
  }

  /** The first record in the buffer that has been passed over. */
  async function nextMark(): Promise<RecordMark | undefined> {
    for (const mark of marks) {
      const start = mark.offset - cursor.offset;
      if (start > buffer.length) break;
      if (start + mark.length > buffer.length) continue;
      const found = start < 0 ? undefined : markAt([start, start + mark.length]);
      if (found?.digest === mark.digest && (await passing?.includes(found))) return mark;
      marks.delete(mark);
    }
    return undefined;
  }

  /** A record that was passed over stays so even if its fault is in a column that is not read here. */
  async function decodeNext(ending: Ending): Promise<Decoded> {
    const mark = await nextMark();
    const start = mark && mark.offset - cursor.offset;
    const decoded = decode({ ...buffer.input(ending), limit: start }, cursor.context, true);
    const isAtMark = decoded.usedBytes === 0 && !decoded.isExhausted && !decoded.failure;
    if (!mark || !passing || !isAtMark) return decoded;
    marks.delete(mark);
    const input = { ...buffer.input("final"), limit: (start as number) + mark.length + LINE_END_BYTES };
    const whole = passing.decodeWhole(input, cursor.context, true);
    const fault = whole.ignored[0] ?? whole.failure;
    const isStillBad = fault && Bun.deepEquals(markAt(rangeOf(fault, isBlank)), { ...mark, split: passing.split });
    if (!isStillBad) return decodeNext(ending);
    const failure = { ...fault, isNulled: false };
    return { ...decoded, usedBytes: fault.end, context: whole.context, skippedRows: 1, failure };
  }

  async function checkPassed(failure: Fault): Promise<void> {
    const mark = markAt(rangeOf(failure, isBlank));
    if (await passing?.includes(mark)) return;
    if (!passing || request.isTentative) throw new DecodeError(failure.message, failure.offset);
    throw badRecordError(await explain(failure), passing.relation, mark);
  }

  function pass(bytes: number): void {
    request.onPassed?.(buffer.bytes.subarray(0, bytes));
    buffer.drop(bytes);
    cursor = { ...cursor, offset: cursor.offset + bytes };
  }

  async function* decodeAll(ending: Ending): AsyncGenerator<TextPiece> {
    for (let isExhausted = false; !isExhausted; ) {
      const decoded = await decodeNext(ending);
      const { batch, usedBytes, context, skippedRows, failure } = decoded;
      isExhausted = decoded.isExhausted;
      if (usedBytes === 0 && skippedRows === 0 && context === cursor.context) return;
      if (failure) await checkPassed(failure);
      const skipped = skippedRows > 0 ? await skippedOf(decoded) : [];
      const lacksLineEnd = ending !== "open" && usedBytes > 0 && !isLineEnd(buffer.bytes[usedBytes - 1]);
      pass(usedBytes);
      cursor = { ...cursor, context, lacksLineEnd };
      yield { batch, cursor, skippedRows, skipped, sourceBytes: stream.sourceBytes };
    }
  }

  async function lastEnding(): Promise<Ending | undefined> {
    if (endOffset !== Infinity) return buffer.length > 0 ? "final" : undefined;
    if (buffer.length === 0) return request.ending;
    // Waiting for the file to be finished is of no use if half a record is all there is.
    const isHalf = request.ending === "paused" && decode(buffer.input("paused"), cursor.context, true).usedBytes === 0;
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

function isBlank(byte: number): boolean {
  return byte <= SPACE;
}

function lineEndLength([first, second]: Uint8Array): number {
  if (!isLineEnd(first)) throw new RecordGrewError();
  return first === RETURN && second === LINE_FEED ? 2 : 1;
}

/**
 * Lines are counted only once there is a fault to place, by reading again. Columns count characters. The offsets ascend.
 * Binary input has no lines, and gets no place here.
 */
async function placesOf({ source, charset, kernel }: TextRequest, offsets: readonly number[]): Promise<string[]> {
  if (offsets.length === 0 || charset === BINARY) return [];
  using buffer = new InputBuffer(kernel, BUFFER_BYTES);
  await using stream = await openText(source, charset, 0);
  const places: string[] = [];
  let [line, column, previous, offset] = [1, 1, 0, 0];
  for (const wanted of offsets) {
    while (offset < wanted && (buffer.length > 0 || (await stream.fill(buffer)))) {
      const bytes = buffer.bytes.subarray(0, wanted - offset);
      for (let index = 0; index < bytes.length; previous = bytes[index++]) {
        const byte = bytes[index];
        if (byte === RETURN || (byte === LINE_FEED && previous !== RETURN)) line++;
        if (isLineEnd(byte)) column = 1;
        else if ((byte & 0xc0) !== 0x80) column++;
      }
      offset += bytes.length;
      buffer.drop(bytes.length);
    }
    places.push(`${source.name}, line ${line}, column ${column}`);
  }
  return places;
}
