/**
 * The decoding loop of every row format. The kernel reads records for as long as they have a usual
 * form. One that it declines takes the slow path in TypeScript, which defines the format's rules,
 * and the kernel goes on after it.
 */
import { BATCH_ROWS } from "../../batch/batch.ts";
import type { Address } from "../../kernel/kernel.ts";
import { INT } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import {
  type Decoded,
  DecodeError,
  type Decoder,
  type DecoderInput,
  type Ending,
  type Fault,
  type Spans,
} from "../format/decoder.ts";
import { type ErrorHandler, ParseErrors } from "./parse-errors.ts";
import { Change, type ChangedRow, DecodedTable, type TableShape } from "./table.ts";

/** A megabyte of ordinary lines then makes one batch, which halves what each costs on its way to the dataflow. */
export const DECODED_ROWS = 2 * BATCH_ROWS;

/** A range of input, good or bad, and what it holds. */
export interface TextRecord {
  readonly end: number;
  readonly context: string;
  /** Throws a DecodeError. With `onError`, a bad value is NULL instead, where it may be. */
  rows(onError: ErrorHandler): readonly ChangedRow[];
}

/** Fills the open table up to `maxRows` from `address`, and returns where it stopped. */
export type KernelReader = (address: Address, maxRows: number, context: string) => Address;

/** Adds the rows of a whole message to the open table, and returns whether it could. */
export type KernelMessageReader = (start: Address, end: Address) => boolean;

export interface RecordParser extends TableShape {
  readonly ignoresErrors: boolean;
  /** The record at `start`. Undefined if there is none, or if it may go on past the text and that is not the last. */
  nextRecord(text: Buffer, start: number, context: string, isLast: boolean): TextRecord | undefined;
  /** Makes a reader that lasts for one call of the kernel. */
  kernelReader?(table: DecodedTable): KernelReader;
  /** Set if a record is the whole of a message. Otherwise a message is read like a small file. */
  readonly wholeMessage?: MessageReader<Buffer | null>;
}

export interface MessageReader<Body = Buffer> {
  read(bytes: Body): readonly ChangedRow[];
  kernelReader(table: DecodedTable): KernelMessageReader;
}

export const NO_ROWS = (): readonly ChangedRow[] => [];

export function inserted(row: Row): readonly ChangedRow[] {
  return [{ row, change: Change.Insert }];
}

/** A record that is wrong whatever its values are. */
export function malformed(error: DecodeError, end: number, context: string): TextRecord {
  return {
    end,
    context,
    rows() {
      throw error;
    },
  };
}

export function recordDecoder(parser: RecordParser): Decoder {
  return (input, context, skipsFailed = false) =>
    input.kernel.call(() =>
      input.messages
        ? decodeEachMessage(parser, input, input.messages, context)
        : decodeRecords(parser, input, context, skipsFailed),
    );
}

function decodeEachMessage(
  parser: RecordParser,
  input: DecoderInput,
  { starts, lengths }: Spans,
  context: string,
): Decoded {
  const { kernel, address } = input;
  // The kernel reads no further in a message than its first record with rows.
  const table = new DecodedTable(kernel, parser, starts.length * (parser.isChangelog ? 2 : 1));
  const readWhole = parser.wholeMessage?.kernelReader(table);
  const readInKernel = readWhole ? undefined : parser.kernelReader?.(table);
  const firstRows = new Int32Array(starts.length + 1);
  const parseErrors = new ParseErrors(parser.ignoresErrors);
  const { tableRows } = kernel.wasm;
  let kernelRows = 0;
  for (let message = 0; message < starts.length; message++) {
    const start = address + starts[message];
    const length = lengths[message];
    let usedBytes = 0;
    if (readInKernel && length > 0) usedBytes = (readInKernel(start, kernelRows + 1, context) >>> 0) - start;
    const isRead = readWhole ? length >= 0 && readWhole(start, start + length) : usedBytes >= length;
    kernelRows = tableRows();
    if (!isRead) {
      const text = length < 0 ? null : Buffer.from(kernel.wasm.memory.buffer, start, length);
      for (const record of recordsOfMessage(parser, text, usedBytes, context)) {
        table.add(parseErrors.record(record.rows, 0, 0, message));
      }
    }
    firstRows[message + 1] = kernelRows + table.declinedRows;
  }
  const batch = table.close();
  const origins = new Int32Array(batch.length);
  for (let row = 0, message = 0; row < origins.length; row++) {
    while (firstRows[message + 1] <= row) message++;
    origins[row] = message;
  }
  const values = new Uint8Array(origins.buffer);
  return {
    batch: {
      ...batch,
      columns: [...batch.columns, { type: INT, length: batch.length, validity: null, values, offsets: null }],
    },
    usedBytes: input.length,
    context: "",
    skippedRows: parseErrors.skippedRows,
    ignored: parseErrors.ignored.items,
    failure: undefined,
    isExhausted: true,
  };
}

function recordsOfMessage(
  parser: RecordParser,
  text: Buffer | null,
  start: number,
  context: string,
): Pick<TextRecord, "rows">[] {
  const { wholeMessage } = parser;
  if (wholeMessage) return [{ rows: () => wholeMessage.read(text) }];
  const records: TextRecord[] = [];
  try {
    for (let next = text && parser.nextRecord(text, start, context, true); text && next; ) {
      records.push(next);
      next = parser.nextRecord(text, next.end, next.context, true);
    }
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    records.push(malformed(error, start, context));
  }
  return records;
}

function decodeRecords(parser: RecordParser, input: DecoderInput, firstContext: string, skipsFailed: boolean): Decoded {
  const { kernel, address, length, ending, limit } = input;
  const table = new DecodedTable(kernel, parser, DECODED_ROWS);
  const readInKernel = limited(parser.kernelReader?.(table), input);
  let [usedBytes, context, isExhausted] = [0, firstContext, false];
  const parseErrors = new ParseErrors(parser.ignoresErrors);
  let text: Buffer | undefined;
  let failure: Fault | undefined;
  while (!failure && table.kernelRows + table.declinedRows < DECODED_ROWS) {
    const maxRows = DECODED_ROWS - table.declinedRows;
    if (readInKernel) usedBytes = (readInKernel(address + usedBytes, maxRows, context) >>> 0) - address;
    const { kernelRows } = table;
    if (kernelRows >= maxRows - 1 && kernelRows > 0) break;
    // Growing the memory empties a view of it.
    if (!text?.length) text = Buffer.from(kernel.wasm.memory.buffer, address, length);
    const record = wholeRecord(parser, text, usedBytes, context, ending);
    isExhausted = record === undefined;
    if (record === undefined || record.end > (limit ?? length)) break;
    try {
      table.add(parseErrors.record(record.rows, usedBytes, record.end));
    } catch (error) {
      if (!(error instanceof DecodeError && skipsFailed)) throw error;
      failure = { message: error.message, offset: error.offset, start: usedBytes, end: record.end };
    }
    [usedBytes, context] = [record.end, record.context];
  }
  const batch = table.close();
  const skippedRows = parseErrors.skippedRows + (failure ? 1 : 0);
  return { batch, usedBytes, context, skippedRows, ignored: parseErrors.ignored.items, failure, isExhausted };
}

/** The kernel takes a zero byte for the end of its input. */
function limited(
  read: KernelReader | undefined,
  { kernel, address, length, limit }: DecoderInput,
): KernelReader | undefined {
  if (!read || limit === undefined || limit >= length) return read;
  return (from, maxRows, context) => {
    const [hidden] = kernel.bytesAt(address + limit, 1);
    kernel.bytesAt(address + limit, 1)[0] = 0;
    try {
      return read(from, maxRows, context);
    } finally {
      kernel.bytesAt(address + limit, 1)[0] = hidden;
    }
  };
}

function wholeRecord(
  parser: RecordParser,
  text: Buffer,
  start: number,
  context: string,
  ending: Ending,
): TextRecord | undefined {
  const record = parser.nextRecord(text, start, context, ending === "final");
  if (record || ending !== "paused") return record;
  try {
    const unterminated = parser.nextRecord(text, start, context, true);
    unterminated?.rows(false);
    return unterminated;
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}
