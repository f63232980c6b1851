/**
 * Reads with the kernel a row group that `flat-writer.ts` has written. For the small row groups of a sorted table, the
 * way through parquet-wasm costs many times what the values do. The kernel checks nothing, so the file must be intact.
 *
 * The field ids here are those of `parquet.thrift`.
 */
import type { ColumnMetaData, RowGroup } from "hyparquet";
import { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";
import type { Batch, Column } from "../../batch/batch.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import { physicalOf } from "../../types/physical.ts";
import type { Field } from "../../types/sql-type.ts";
import { chunkOf, type FileColumn, type RangeReader, startOf } from "./excerpt.ts";
import { holdsAsWritten } from "./flat-schema.ts";
import { physicalType } from "./footer.ts";

export type FlatReader = (kernel: Kernel, read: RangeReader, group: RowGroup) => Promise<Batch>;

/** Undefined unless the file has each field, as the writer would write one of its type. */
export function flatReader(
  fields: readonly Field[],
  columns: readonly (FileColumn | undefined)[],
): FlatReader | undefined {
  if (!columns.every((column) => column !== undefined)) return undefined;
  if (!fields.every(({ type }, index) => holdsAsWritten(columns[index].elements[0], type))) return undefined;
  return async (kernel, read, group) => {
    const length = Number(group.num_rows);
    const decoded: Column[] = [];
    for (const [index, { chunks, elements }] of columns.entries()) {
      const chunk = chunkOf(group, chunks[0]);
      const bytes = await read(startOf(chunk), startOf(chunk) + Number(chunk.total_compressed_size));
      const isOptional = elements[0].repetition_type === "OPTIONAL";
      decoded.push(kernel.call(() => decodeChunk(kernel, bytes, chunk, fields[index], isOptional)));
    }
    return { length, columns: decoded, weights: null };
  };
}

function decodeChunk(
  kernel: Kernel,
  bytes: Uint8Array,
  chunk: ColumnMetaData,
  { type }: Field,
  isOptional: boolean,
): Column {
  const reader = { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength), offset: 0 };
  const takePage = (): { readonly body: number; readonly values: number; readonly encoding: number } => {
    const header = deserializeTCompactProtocol(reader);
    const stored = kernel.put(bytes.subarray(reader.offset, reader.offset + header.field_3));
    reader.offset += header.field_3;
    const { field_1: values, field_2: encoding } = header.field_5 ?? header.field_7;
    return { body: chunk.codec === "SNAPPY" ? kernel.wasm.decompress(stored) : stored, values, encoding };
  };
  const dictionary = chunk.dictionary_page_offset === undefined ? undefined : takePage();
  const { body, values, encoding } = takePage();
  const column = kernel.wasm.decodeChunk(
    body,
    values,
    encoding,
    physicalType(chunk.type),
    physicalOf(type),
    isOptional,
    dictionary?.body ?? 0,
    dictionary?.values ?? 0,
  );
  return kernel.getColumn(column, type, values);
}
