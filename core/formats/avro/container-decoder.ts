/** Reads a [container file](./container.ts) block by block. The decoder's context is what the file's header says. */
import { messageOf } from "../../errors.ts";
import type { Address } from "../../kernel/kernel.ts";
import { type Decoded, DecodeError, type Decoder, type DecoderInput, type Fault } from "../format/decoder.ts";
import { DECODED_ROWS, inserted } from "../rows/records.ts";
import { DecodedTable, type TableShape } from "../rows/table.ts";
import { CODECS, type Header, MARKER_BYTES, readHeader, writerSchema } from "./container.ts";
import { AvroCursor, AvroCutShortError } from "./cursor.ts";
import type { RecordReader } from "./reader.ts";
import type { AvroType } from "./schema.ts";

/** No further block is decompressed for a batch that has this much. */
const BATCH_BYTES = 2 << 20;

interface OpenFile {
  readonly context: string;
  readonly codec: string;
  readonly marker: Buffer;
  readonly reader: RecordReader;
}

/** The offsets are in the input. */
interface Block {
  readonly start: number;
  readonly end: number;
  readonly count: number;
  /** Of the records, once they are decompressed. */
  readonly length: number;
  readonly address: Address;
  /** Set if the block is bad, but its end is known. */
  readonly failure?: DecodeError;
}

/** A block is read whole or not at all, so a batch is as large as its last block makes it. */
export function containerDecoder(shape: TableShape, readerFor: (schema: AvroType) => RecordReader): Decoder {
  let recent: OpenFile | undefined;
  const open = (context: string): OpenFile => {
    if (recent?.context === context) return recent;
    const { schema, codec, marker }: Header = JSON.parse(context);
    recent = { context, codec, marker: Buffer.from(marker, "hex"), reader: readerFor(writerSchema(schema, 0)) };
    return recent;
  };
  return (input, context, skipsFailed = false) =>
    input.kernel.call((): Decoded => {
      const header = context === "" ? partAt(input, 0, readHeader) : undefined;
      const file = header || context ? open(header?.context ?? context) : undefined;
      let usedBytes = header?.end ?? 0;
      const { blocks, isExhausted } = file ? findBlocks(input, usedBytes, file) : { blocks: [], isExhausted: true };
      const table = new DecodedTable(
        input.kernel,
        shape,
        blocks.reduce((sum, block) => sum + kernelCount(block), 0),
      );
      const program = input.kernel.put(file?.reader.program ?? null);
      let failure: Fault | undefined;
      for (const block of blocks) {
        const { start, end } = block;
        usedBytes = end;
        const error = block.failure ?? readBlock(table, block, (file as OpenFile).reader, program);
        if (!error) continue;
        if (!skipsFailed) throw error;
        failure = { message: error.message, offset: error.offset, start, end };
        break;
      }
      return {
        batch: table.close(),
        usedBytes,
        context: file?.context ?? "",
        skippedRows: failure ? 1 : 0,
        ignored: [],
        failure,
        isExhausted: isExhausted && !failure,
      };
    });
}

/** Undefined if the input has none, or only the start of one so far. */
function partAt<Part>(input: DecoderInput, start: number, read: (cursor: AvroCursor) => Part): Part | undefined {
  const { kernel, address, length, ending } = input;
  if (start === length) return undefined;
  try {
    return read(new AvroCursor(Buffer.from(kernel.wasm.memory.buffer, address, length), start));
  } catch (error) {
    if (error instanceof AvroCutShortError && ending !== "final") return undefined;
    throw error;
  }
}

/** Enough for a batch, decompressed into the arena. */
function findBlocks(
  input: DecoderInput,
  from: number,
  { codec, marker }: OpenFile,
): { blocks: Block[]; isExhausted: boolean } {
  const readFrame = (cursor: AvroCursor): Block => {
    const [start, count, length] = [cursor.at, Number(cursor.long()), Number(cursor.long())];
    const [body, markerAt] = [cursor.take(length), cursor.take(MARKER_BYTES)];
    if (marker.compare(cursor.bytes, markerAt, cursor.at) !== 0) {
      throw cursor.damaged("a block does not end with the file's marker");
    }
    const block = { start, end: cursor.at, count, length, address: input.address + body };
    if (codec === "null") return block;
    let records: Buffer;
    try {
      records = CODECS[codec].unpack(cursor.bytes.subarray(body, markerAt));
    } catch (error) {
      return { ...block, failure: new DecodeError(messageOf(error), start) };
    }
    return { ...block, length: records.length, address: input.kernel.put(records) >>> 0 };
  };
  const blocks: Block[] = [];
  for (let [at, rows, bytes] = [from, 0, 0]; rows < DECODED_ROWS && bytes < BATCH_BYTES; ) {
    let block: Block | undefined;
    try {
      block = partAt(input, at, readFrame);
    } catch (error) {
      // The blocks before it are read first.
      if (blocks.length > 0 && error instanceof DecodeError) break;
      throw error;
    }
    if (!block) return { blocks, isExhausted: true };
    if (block.end > (input.limit ?? Infinity)) break;
    blocks.push(block);
    [at, rows, bytes] = [block.end, rows + Math.max(0, block.count), bytes + block.length];
  }
  return { blocks, isExhausted: false };
}

/** How many of its records the kernel may read. A count that the block's size does not bound is not to be trusted. */
function kernelCount({ count, length }: Block): number {
  return count > 0 && count <= length ? count : 0;
}

/** Adds its rows to the table, or returns what is wrong with it. */
function readBlock(
  table: DecodedTable,
  block: Block,
  { read }: RecordReader,
  program: Address,
): DecodeError | undefined {
  const { wasm } = table.kernel;
  const { address, length, count } = block;
  const cursorAt = (at: number): AvroCursor => new AvroCursor(Buffer.from(wasm.memory.buffer, address, length), at);
  try {
    table.atomically(() => {
      let at = 0;
      if (kernelCount(block) !== count) {
        const cursor = cursorAt(0);
        cursor.repeat(count, () => table.add(inserted(read(cursor))));
        at = cursor.at;
      }
      for (let left = kernelCount(block); left > 0; left--) {
        const rowsBefore = table.kernelRows;
        at = (wasm.decodeAvro(table.root, program, address + at, address + length, left) >>> 0) - address;
        left -= table.kernelRows - rowsBefore;
        if (left === 0) break;
        const cursor = cursorAt(at);
        table.add(inserted(read(cursor)));
        at = cursor.at;
      }
      if (at < length) throw cursorAt(at).damaged("bytes follow a block's last record");
    });
    return undefined;
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return new DecodeError(error.message, block.start);
  }
}
