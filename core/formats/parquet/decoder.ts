/**
 * Decodes a Parquet file with parquet-wasm, and copies its arrays straight out of that module's memory, by way of
 * Arrow's C data interface. Going through IPC would copy them twice more.
 *
 *   ArrowArray   length:i64 | null count:i64 | offset:i64 | buffer count:i64 | child count:i64 | buffers:u32 | children:u32
 *   buffers      validity, then offsets and values as far as the type has them
 */
import * as arrow from "apache-arrow";
import { strideForType } from "apache-arrow/type";
import type { Table } from "parquet-wasm/esm";
import type { Batch } from "../../batch/batch.ts";
import type { Field } from "../../types/sql-type.ts";
import { importColumn } from "../arrow/import.ts";
import type { ImportContext } from "../arrow/import-context.ts";
import type { ParquetLibrary } from "./library.ts";

const LENGTH = 0;
const NULL_COUNT = 8;
const OFFSET = 16;
const BUFFERS = 40;
const CHILDREN = 44;

/** A few columns of this many rows stay in the processor's cache on their way through the operators. */
export const DECODED_ROWS = 8192;

/** A Parquet file, and what is known of it beyond what the library is told. */
export interface DecodedFile {
  readonly bytes: Uint8Array;
  /** The position of each field among its columns; -1 for none. */
  readonly positions: readonly number[];
  /** The `leafTypes` of its chunks. */
  readonly leaves: readonly (arrow.DataType | undefined)[];
}

export function* decodeFile(
  library: ParquetLibrary,
  { bytes, positions, leaves }: DecodedFile,
  fields: readonly Field[],
  context: ImportContext,
): Generator<Batch> {
  using table = readTable(library, bytes);
  const schema = schemaOf(table);
  let { rowsBefore = 0 } = context;
  using stream = table.toFFI();
  for (const address of stream.arrayAddrs()) {
    // Another reader may have grown the memory since the last batch, and so detached its buffer.
    const { length, children } = viewOf(
      new DataView(library.wasmMemory().buffer),
      address,
      new arrow.Struct(schema.fields),
      leaves.values(),
    );
    const columns = fields.map((field, index) =>
      importColumn(children[positions[index]], field, length, { ...context, rowsBefore }),
    );
    rowsBefore += length;
    yield { length, columns, weights: null };
  }
}

/** A file's row groups are decoded one by one, and for a small one parsing the schema is a good part of the work. */
let lastSchema: { readonly bytes: Uint8Array; readonly parsed: arrow.Schema } | undefined;

function schemaOf(table: Table): arrow.Schema {
  const bytes = table.schema.intoIPCStream();
  if (!lastSchema || Buffer.compare(bytes, lastSchema.bytes) !== 0) {
    lastSchema = { bytes, parsed: arrow.RecordBatchReader.from(bytes).open().schema };
  }
  return lastSchema.parsed;
}

/** A crash leaks some of the module's stack for good, so a job that retries a damaged file must not repeat it. */
const crashes = new Map<number | bigint, WebAssembly.RuntimeError>();

function readTable(library: ParquetLibrary, file: Uint8Array): Table {
  const crash = crashes.size > 0 ? crashes.get(Bun.hash(file)) : undefined;
  if (crash) throw crash;
  try {
    return library.readParquet(file, { batchSize: DECODED_ROWS });
  } catch (error) {
    if (error instanceof WebAssembly.RuntimeError) crashes.set(Bun.hash(file), error);
    throw error;
  }
}

function viewOf(
  memory: DataView,
  address: number,
  given: arrow.DataType,
  leaves: Iterator<arrow.DataType | undefined, undefined>,
): arrow.Data {
  const type = given.children?.length ? given : (leaves.next().value ?? given);
  const wordAt = (place: number): number => memory.getUint32(place, true);
  const [length, nullCount] = [wordAt(address + LENGTH), wordAt(address + NULL_COUNT)];
  if (wordAt(address + OFFSET) !== 0) throw new Error("the decoder gave a sliced array");
  if (arrow.DataType.isNull(type)) return arrow.makeData({ type, length });
  const bufferAt = (index: number): number => wordAt(wordAt(address + BUFFERS) + 4 * index);
  const bitsAt = (index: number): Uint8Array => new Uint8Array(memory.buffer, bufferAt(index), (length + 7) >> 3);

  const children = (type.children ?? []).map((child, index) =>
    viewOf(memory, wordAt(wordAt(address + CHILDREN) + 4 * index), child.type, leaves),
  );
  const hasBytes = arrow.DataType.isUtf8(type) || arrow.DataType.isBinary(type);
  const hasOffsets = hasBytes || arrow.DataType.isList(type) || arrow.DataType.isMap(type);
  const offsets = hasOffsets ? new Int32Array(memory.buffer, bufferAt(1), length + 1) : undefined;
  let values: ArrayBufferView | undefined;
  if (hasBytes) {
    values = new Uint8Array(memory.buffer, bufferAt(2), offsets?.[length]);
  } else if (arrow.DataType.isBool(type)) {
    values = bitsAt(1);
  } else if (children.length === 0) {
    values = new type.ArrayType(memory.buffer, length && bufferAt(1), length * strideForType(type));
  }
  const validity = nullCount === 0 ? undefined : bitsAt(0);
  return new arrow.Data(type, 0, length, nullCount, [offsets, values, validity] as never, children);
}
