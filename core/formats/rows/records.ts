/**
 * The decoding loop of every row format. The kernel reads records for as long as they have a usual
 * form. One that it declines takes the slow path in TypeScript, which defines the format's rules,
 * and the kernel goes on after it.
 */
import { BATCH_ROWS, type Batch } from "../../batch/batch.ts";
import { concatBatches } from "../../batch/reshape.ts";
import { batchOf } from "../../batch/values.ts";
import { defineRow, type KernelField, type KernelRecord } from "../../kernel/fields.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { INT, type SqlType } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import {
  type Decoded,
  DecodeError,
  type Decoder,
  type DecoderInput,
  type Ending,
  type Spans,
} from "../format/decoder.ts";
import { type ErrorHandler, ParseErrors } from "./parse-errors.ts";

/** A megabyte of ordinary lines then makes one batch, which halves what each costs on its way to the dataflow. */
export const DECODED_ROWS = 2 * BATCH_ROWS;

/** A row's weight, except that the old row of an update is told from a delete. As in `assembly/formats/debezium.ts`. */
export const Change = { Insert: 1, Delete: -1, UpdateBefore: -2 } as const;
export type Change = (typeof Change)[keyof typeof Change];

export interface ChangedRow {
  readonly row: Row;
  readonly change: Change;
}

/** A range of input, good or bad, and what it holds. */
export interface TextRecord {
  readonly end: number;
  readonly context: string;
  /** Throws a DecodeError. With `onError`, a bad value is NULL instead, where it may be. */
  rows(onError: ErrorHandler): readonly ChangedRow[];
}

/** Fills the open table up to `maxRows` from `address`, and returns where it stopped. */
export type KernelReader = (address: Address, maxRows: number, context: string) => Address;

export interface RecordParser {
  readonly columns: readonly KernelField[];
  /** Set if the records name their values. */
  readonly record?: KernelRecord;
  readonly isChangelog: boolean;
  readonly ignoresErrors: boolean;
  /** The record at `start`. Undefined if there is none, or if it may go on past the text and that is not the last. */
  nextRecord(text: Buffer, start: number, context: string, isLast: boolean): TextRecord | undefined;
  /** Makes a reader that lasts for one call of the kernel. In a changelog the reader sets each row's Change in `changes`. */
  kernelReader?(kernel: Kernel, root: Address, changes: Address): KernelReader;
  /** Set if a record is the whole of a message. Otherwise a message is read like a small file. */
  wholeMessage?(bytes: Buffer | null): readonly ChangedRow[];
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

/** A row that was read here, and how many the kernel had read before it. */
interface DeclinedRow extends ChangedRow {
  readonly kernelRows: number;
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
  const { tableRows } = kernel.wasm;
  // The kernel reads at most the first record of a message.
  const rowsPerRecord = parser.isChangelog ? 2 : 1;
  const capacity = starts.length * rowsPerRecord;
  const root = defineRow(kernel, parser.columns, parser.record);
  const changes = parser.isChangelog ? kernel.wasm.scratch(capacity * 4) : 0;
  kernel.wasm.openTable(root, capacity + 2);
  const readInKernel = parser.wholeMessage ? undefined : parser.kernelReader?.(kernel, root, changes);
  const declined: DeclinedRow[] = [];
  const firstRows = new Int32Array(starts.length + 1);
  const parseErrors = new ParseErrors(parser.ignoresErrors);
  let kernelRows = 0;
  for (let message = 0; message < starts.length; message++) {
    const start = address + starts[message];
    const length = lengths[message];
    let usedBytes = 0;
    if (readInKernel && length > 0) {
      usedBytes = (readInKernel(start, kernelRows + rowsPerRecord, context) >>> 0) - start;
      kernelRows = tableRows();
    }
    if (usedBytes < length || parser.wholeMessage) {
      const text = length < 0 ? null : Buffer.from(kernel.wasm.memory.buffer, start, length);
      for (const record of recordsOfMessage(parser, text, usedBytes, context)) {
        for (const { row, change } of parseErrors.record(record.rows, message))
          declined.push({ row, change, kernelRows });
      }
    }
    firstRows[message + 1] = kernelRows + declined.length;
  }
  const types = parser.columns.map(({ type }) => type);
  const batch = withDeclined(kernel, closeTable(kernel, root, types, changes), types, declined);
  const origins = new Int32Array(batch.length);
  for (let row = 0, message = 0; row < origins.length; row++) {
    while (firstRows[message + 1] <= row) message++;
    origins[row] = message;
  }
  return {
    ...decodedMessages(batch, origins, input),
    skippedRows: parseErrors.skippedRows,
    ignored: parseErrors.ignored,
  };
}

export function decodedMessages(batch: Batch, origins: Int32Array, input: DecoderInput): Decoded {
  const column = {
    type: INT,
    length: batch.length,
    validity: null,
    values: new Uint8Array(origins.buffer),
    offsets: null,
  };
  const numbered = { ...batch, columns: [...batch.columns, column] };
  return {
    batch: numbered,
    usedBytes: input.length,
    context: "",
    skippedRows: 0,
    ignored: [],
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
  if (wholeMessage) return [{ rows: () => wholeMessage(text) }];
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
  const { kernel, address, length, ending } = input;
  const root = defineRow(kernel, parser.columns, parser.record);
  const changes = parser.isChangelog ? kernel.wasm.scratch(DECODED_ROWS * 4) : 0;
  // A declined record may have begun two rows beyond the last.
  kernel.wasm.openTable(root, DECODED_ROWS + 2);
  const readInKernel = parser.kernelReader?.(kernel, root, changes);
  const declined: DeclinedRow[] = [];
  let [usedBytes, context, isExhausted] = [0, firstContext, false];
  const parseErrors = new ParseErrors(parser.ignoresErrors);
  let text: Buffer | undefined;
  let failure: DecodeError | undefined;
  while (!failure && kernel.wasm.tableRows() + declined.length < DECODED_ROWS) {
    const maxRows = DECODED_ROWS - declined.length;
    if (readInKernel) usedBytes = (readInKernel(address + usedBytes, maxRows, context) >>> 0) - address;
    const kernelRows = kernel.wasm.tableRows();
    if (kernelRows >= maxRows - 1 && kernelRows > 0) break;
    // Growing the memory empties a view of it.
    if (!text?.length) text = Buffer.from(kernel.wasm.memory.buffer, address, length);
    const record = wholeRecord(parser, text, usedBytes, context, ending);
    isExhausted = record === undefined;
    if (record === undefined) break;
    try {
      for (const { row, change } of parseErrors.record(record.rows)) declined.push({ row, change, kernelRows });
    } catch (error) {
      if (!(error instanceof DecodeError && skipsFailed)) throw error;
      failure = error;
    }
    [usedBytes, context] = [record.end, record.context];
  }
  const types = parser.columns.map(({ type }) => type);
  const batch = withDeclined(kernel, closeTable(kernel, root, types, changes), types, declined);
  const skippedRows = parseErrors.skippedRows + (failure ? 1 : 0);
  return { batch, usedBytes, context, skippedRows, ignored: parseErrors.ignored, failure, isExhausted };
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

function closeTable(kernel: Kernel, root: Address, types: readonly SqlType[], changes: Address): Batch {
  const length = kernel.wasm.tableRows();
  const columns = kernel.getColumns(kernel.wasm.closeTable(root), types, length);
  return { length, columns, weights: changes === 0 ? null : kernel.intsAt(changes, length).slice() };
}

function withDeclined(kernel: Kernel, batch: Batch, types: readonly SqlType[], declined: DeclinedRow[]): Batch {
  if (declined.length === 0) return batch;
  const others = batchOf(
    types,
    declined.map(({ row }) => row),
    batch.weights ? declined.map(({ change }) => change) : undefined,
  );
  if (batch.length === 0) return others;
  const order = new Int32Array(batch.length + declined.length);
  for (let row = 0, taken = 0; row < order.length; row++) {
    const isDeclined = taken < declined.length && declined[taken].kernelRows === row - taken;
    order[row] = isDeclined ? batch.length + taken++ : row - taken;
  }
  return gatherBatch(kernel, concatBatches([batch, others]), order);
}
