/** The Arrow IPC stream format. */

import * as arrow from "apache-arrow";
import type { Batch } from "../../batch/batch.ts";
import { concatBatches, splitBatch } from "../../batch/reshape.ts";
import { batchOf } from "../../batch/values.ts";
import { messageOf, UserError } from "../../errors.ts";
import type { Field } from "../../types/sql-type.ts";
import { loadCodecs } from "../format/codecs.ts";
import type { UploadOnlyDefinition } from "../format/format.ts";
import { exportColumn } from "./export.ts";
import { importColumn } from "./import.ts";
import { columnPositions, type ImportContext, importingTable } from "./import-context.ts";
import { fieldsOf } from "./inference.ts";
import { extendArrowReader } from "./layouts.ts";

const MAX_DECODED_ROWS = 65_536;
/** Smaller batches are joined, as each costs its reader something. */
const LEAST_RECORD_BATCH_ROWS = 1024;

export const arrowStream: UploadOnlyDefinition = {
  upload: {
    mediaTypes: ["application/vnd.apache.arrow.stream"],
    pattern: /^application\/vnd\.apache\.arrow\.(?:stream|file)$/,
  },
  inference: {
    async columns([file]) {
      const bytes = await file.read(0, file.size);
      try {
        for (const { schema } of streamsOf(bytes)) return fieldsOf(schema.fields);
        throw new Error("it has no schema");
      } catch (error) {
        throw unreadable(error, file.name);
      }
    },
  },
  create(options, fields) {
    const table = importingTable(options, fields)();
    options.ignore(["*"], "an Arrow stream says itself how it is to be read");
    return {
      kind: "columnar",
      open: async (source) => ({
        async *read(columns, scan) {
          const [bytes] = await Promise.all([source.read(0, source.size), loadCodecs()]);
          for (const batch of decodeArrowStream(bytes, columns, { ...scan, name: source.name, table })) yield { batch };
        },
      }),
    };
  },
};

/** Each row once, whatever its weight. The values choose among Arrow's types, so batches that choose differently are joined. */
export function encodeArrowStream(fields: readonly Field[], batches: Iterable<Batch>): Uint8Array {
  const parts = [...batches];
  const exported = ({ length, columns }: Batch) => ({ length, arrays: columns.map(exportColumn) });
  const types = fields.map((field) => field.type);
  const apart = parts.every(({ length }) => length >= LEAST_RECORD_BATCH_ROWS) ? parts.map(exported) : [];
  const typeNames = new Set(apart.map(({ arrays }) => arrays.map(({ type }) => type).join()));
  const records =
    typeNames.size === 1 ? apart : [exported(parts.length > 0 ? concatBatches(parts) : batchOf(types, []))];
  const arrowFields = fields.map(({ name, type }, index) => {
    const hasNulls = records.some(({ arrays }) => arrays[index].nullCount > 0);
    return new arrow.Field(name, records[0].arrays[index].type, type.nullable || hasNulls);
  });
  return writeArrays(arrowFields, records);
}

/** Arrow's own sink merges neighbouring chunks that overlap, and so loses a column that shares the last one's buffer. */
class ChunkSink extends arrow.AsyncByteQueue {
  readonly chunks: Uint8Array[] = [];

  override write(chunk: Uint8Array): void {
    this.chunks.push(chunk);
  }
}

export function writeArrays(
  fields: arrow.Field[],
  batches: Iterable<{ readonly length: number; readonly arrays: arrow.Data[] }>,
): Uint8Array {
  const schema = new arrow.Schema(fields);
  const type = new arrow.Struct(fields);
  const sink = new ChunkSink();
  const writer = new arrow.RecordBatchStreamWriter().reset(sink, schema);
  for (const { length, arrays } of batches) {
    writer.write(new arrow.RecordBatch(schema, arrow.makeData({ type, length, nullCount: 0, children: arrays })));
  }
  writer.finish();
  return Buffer.concat(sink.chunks);
}

/**
 * Columns are found by name and converted to the fields' types. A missing one is NULL. It takes IPC files too.
 * For compressed buffers, the codecs must have been loaded.
 */
export function* decodeArrowStream(
  bytes: Uint8Array,
  fields: readonly Field[],
  context: ImportContext,
): Generator<Batch> {
  try {
    let [streams, rowsBefore] = [0, 0];
    for (const reader of streamsOf(bytes)) {
      streams++;
      const names = reader.schema.fields.map((field) => field.name);
      const positions = columnPositions(names, fields, context);
      for (const { numRows: length, data } of reader) {
        if (length === 0) continue;
        const columns = fields.map((field, index) =>
          importColumn(data.children[positions[index]], field, length, { ...context, rowsBefore }),
        );
        rowsBefore += length;
        yield* splitBatch({ length, columns, weights: null }, MAX_DECODED_ROWS);
      }
    }
    if (streams === 0) throw new Error("it has no schema");
  } catch (error) {
    throw unreadable(error, context.name);
  }
}

function unreadable(error: unknown, name: string): UserError {
  if (error instanceof UserError) return error;
  const message = `Cannot read ${name} as an Arrow stream: ${messageOf(error).replace(/\.$/, "")}.`;
  return new UserError(message, undefined, { cause: error });
}

/** Streams may follow one another, but a file stands alone. */
function streamsOf(bytes: Uint8Array): Iterable<arrow.RecordBatchReader> {
  extendArrowReader();
  // Arrow views its buffers in place, as arrays of up to 8 bytes an element.
  const first = arrow.RecordBatchReader.from(bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes));
  return first.isFile() ? [first.open()] : arrow.RecordBatchReader.readAll(first);
}
