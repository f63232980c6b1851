/**
 * Cuts some columns of one row group out of a file, as a small Parquet file of their own.
 *
 * parquet-wasm could seek in the whole file by itself, but there it picks columns by a prefix of their dotted path,
 * wraps INT96 outside the years 1677 to 2262, and meets a damaged page inside a promise that never settles.
 * An excerpt is decoded in one synchronous call, and declares an INT96 as its 12 bytes. So it does an INTERVAL,
 * whose months the library would drop.
 */

import {
  type ColumnMetaData,
  type FileMetaData,
  parquetSchema,
  type RowGroup,
  type SchemaElement,
  type SchemaTree,
} from "hyparquet";
import { CompressionCodecs, Encodings, ParquetTypes } from "hyparquet/src/constants.js";
import { Int96 } from "../arrow/types.ts";
import type { ByteRange } from "../format/byte-source.ts";
import { framed, MAGIC, schemaStructs } from "./footer.ts";
import type { ThriftStruct } from "./thrift.ts";

/** A top-level column of a file. */
export interface FileColumn {
  readonly name: string;
  /** Its own element, then those inside it. */
  readonly elements: readonly SchemaElement[];
  /** The positions of its chunks in each row group. */
  readonly chunks: readonly number[];
}

export type RangeReader = (start: number, end: number) => Promise<Uint8Array>;

/** Lists them in the file's order. */
export function fileColumnsOf(metadata: FileMetaData): FileColumn[] {
  const flatten = (tree: SchemaTree): SchemaElement[] => [tree.element, ...tree.children.flatMap(flatten)];
  let chunk = 0;
  return parquetSchema(metadata).children.map((tree) => {
    const elements = flatten(tree);
    return { name: tree.element.name, elements, chunks: elements.filter(isLeaf).map(() => chunk++) };
  });
}

export function isLeaf(element: SchemaElement): boolean {
  return element.type !== undefined && !element.num_children;
}

/** In their order. Chunks that follow each other make one range. */
export function rangesOfChunks(chunks: readonly ColumnMetaData[]): ByteRange[] {
  const ranges: { start: number; end: number }[] = [];
  for (const chunk of chunks) {
    const [start, size] = [startOf(chunk), Number(chunk.total_compressed_size)];
    const last = ranges.at(-1);
    if (last?.end === start) last.end += size;
    else ranges.push({ start, end: start + size });
  }
  return ranges;
}

export async function readExcerpt(
  read: RangeReader,
  group: RowGroup,
  columns: readonly FileColumn[],
): Promise<Uint8Array> {
  const chunks = columns.flatMap((column) => column.chunks).map((index) => chunkOf(group, index));
  const ranges = rangesOfChunks(chunks);
  let position = MAGIC.length;
  const chunkStructs = chunks.map((chunk) => {
    const size = Number(chunk.total_compressed_size);
    position += size;
    return chunkStruct(chunk, position - size);
  });
  const metadata = {
    1: 1,
    2: schemaStructs(
      columns.length,
      columns.flatMap((column) => column.elements.map(forLibrary)),
    ),
    3: group.num_rows,
    4: [{ 1: chunkStructs, 2: BigInt(position), 3: group.num_rows }],
  };
  const pages = await Promise.all(ranges.map(({ start, end }) => read(start, end)));
  return Buffer.concat(framed(pages, metadata));
}

export function chunkOf(group: RowGroup, index: number): ColumnMetaData {
  const chunk = group.columns[index];
  if (chunk?.crypto_metadata) throw new Error("its columns are encrypted");
  if (!chunk?.meta_data) throw new Error("a row group lacks a column");
  return chunk.meta_data;
}

/** Some writers give 0 for a dictionary that is not there. */
export function startOf({ dictionary_page_offset: dictionary, data_page_offset: data }: ColumnMetaData): number {
  return Number(dictionary && (dictionary < data || data === 0n) ? dictionary : data);
}

/** The ids here are those of `parquet.thrift`. The decoder goes by each page's own header and encoding. */
function chunkStruct(chunk: ColumnMetaData, position: number): ThriftStruct {
  return {
    2: 0n,
    3: {
      1: ParquetTypes.indexOf(chunk.type === "INT96" ? "FIXED_LEN_BYTE_ARRAY" : chunk.type),
      2: [Encodings.indexOf("PLAIN")],
      3: chunk.path_in_schema,
      4: CompressionCodecs.indexOf(chunk.codec),
      5: chunk.num_values,
      6: chunk.total_uncompressed_size,
      7: chunk.total_compressed_size,
      9: BigInt(position),
    },
  };
}

/** An INT96 is declared as its 12 bytes, and so is a UUID, which the library then leaves as they are. */
function forLibrary({ field_id: _id, ...element }: SchemaElement): SchemaElement {
  if (element.logical_type?.type === "UUID") return { ...element, logical_type: undefined };
  if (element.type !== "INT96") return element;
  return { ...element, type: "FIXED_LEN_BYTE_ARRAY", type_length: new Int96().byteWidth };
}
