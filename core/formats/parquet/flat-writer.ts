/**
 * Writes a Parquet file with the kernel, several times as fast as parquet-wasm does. It takes a column
 * at a time, and picks each chunk's rows straight from it, so rows are put in order without a copy of the table.
 * A nested column is shredded into flat [leaves](./leaves.ts).
 *
 * The field ids here are those of `parquet.thrift`.
 */

import { isUtf8 } from "node:buffer";
import type { SchemaElement } from "hyparquet";
import { CompressionCodecs, Encodings, PageTypes, ParquetTypes } from "hyparquet/src/constants.js";
import { type Batch, rowCountOf } from "../../batch/batch.ts";
import { freeBuffers } from "../../batch/buffers.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { withStagedColumn } from "../../kernel/staged-column.ts";
import { physicalOf } from "../../types/physical.ts";
import { isBinary, isString } from "../../types/sql-type.ts";
import { framed, MAGIC, schemaStructs } from "./footer.ts";
import { type ColumnLayout, type DeclaredField, type Leaf, layoutOf } from "./leaves.ts";
import { encodeThrift, type ThriftStruct } from "./thrift.ts";

export interface FlatOptions {
  readonly rowGroupRows: number;
  /** The rows to write, numbered through all the batches. By default it is all of them, as they lie. */
  readonly order?: Int32Array;
  /** The delta encodings are smaller and faster, but some readers lack them. */
  readonly usesDeltas: boolean;
}

interface Page {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
  readonly rawBytes: number;
}

interface Chunk {
  /** With the NULLs and the empty lists. */
  readonly values: number;
  readonly encoding: number;
  readonly codec: number;
  readonly dictionary: Page | undefined;
  readonly data: Page;
  readonly statistics: ThriftStruct;
}

interface RowGroup {
  readonly rows: number;
  /** One for each leaf. */
  readonly chunks: readonly Chunk[];
}

/** The places of the words that describe a chunk, whose layout is in `assembly/parquet/chunk.ts`. */
const CHUNK = { encoding: 0, isCompressed: 1, nulls: 2, dictionary: 3, data: 7, least: 11, greatest: 13, words: 15 };
const LEAF = { column: 0, values: 1, words: 2 };
const PAGE = { values: 0, rawBytes: 1, span: 2 };

/** What its files say they were created by, which tells them from those that parquet-wasm has written for us. */
const FLAT_WRITER = "mtbin kernel";

const PLAIN = Encodings.indexOf("PLAIN");
const RLE = Encodings.indexOf("RLE");
/** Longer bounds are left out, as every read parses the whole footer. */
const BOUND_BYTES = 128;

/** The file's bytes, with each row once whatever its weight. Undefined if only parquet-wasm can write these columns. */
export function encodeFlatParquet(
  kernel: Kernel,
  fields: readonly DeclaredField[],
  batches: readonly Batch[],
  options: FlatOptions,
): Uint8Array | undefined {
  const columns = fields.map((_, index) => batches.map((batch) => batch.columns[index]));
  const layouts = fields.map((field, index) => layoutOf(field, columns[index]));
  if (layouts.length === 0 || !layouts.every((layout) => layout !== undefined)) return undefined;
  const order = options.order ?? allRows(batches);
  const groups = Array.from({ length: Math.ceil(order.length / options.rowGroupRows) }, (_, group) =>
    order.subarray(group * options.rowGroupRows, (group + 1) * options.rowGroupRows),
  );
  const chunks = layouts.flatMap(({ elements: [top], leaves }, index) =>
    withStagedColumn(kernel, columns[index], (address) => {
      const column = { address, isOptional: top.repetition_type === "OPTIONAL" };
      return leaves.map((leaf) => groups.map((rows) => encodeChunk(kernel, column, rows, leaf, options.usesDeltas)));
    }),
  );
  if (!chunks.every((ofLeaf) => ofLeaf.every((chunk) => chunk !== undefined))) return undefined;
  const byGroup = groups.map(({ length }, group) => ({ rows: length, chunks: chunks.map((ofLeaf) => ofLeaf[group]) }));
  const file = Buffer.concat(assemble(layouts, byGroup));
  freeBuffers([order === options.order ? null : order, ...chunks.flat().map(({ data }) => data.body)]);
  return file;
}

function allRows(batches: readonly Batch[]): Int32Array {
  const rows = new Int32Array(rowCountOf(batches));
  for (let row = 0; row < rows.length; row++) rows[row] = row;
  return rows;
}

/** Undefined for a MAP with a NULL key, and for a nested STRING that is not UTF-8. */
function encodeChunk(
  kernel: Kernel,
  { address, isOptional }: { readonly address: Address; readonly isOptional: boolean },
  rows: Int32Array,
  { element, type, path, mostRepetition, mostDefinition }: Leaf,
  usesDeltas: boolean,
): Chunk | undefined {
  const { wasm } = kernel;
  return kernel.call(() => {
    const picked = [address, kernel.put(rows), rows.length] as const;
    if (path.length === 0)
      return getChunk(kernel, wasm.encodeChunk(...picked, typeOf(element), isOptional, usesDeltas));
    const steps = Int32Array.from(path);
    const leaf = wasm.shredLeaf(...picked, isOptional, kernel.put(steps), steps.byteLength, physicalOf(type));
    if (leaf === 0) return undefined;
    const words = kernel.intsAt(leaf, LEAF.words);
    if (isString(type) && !isUtf8(kernel.getColumn(words[LEAF.column], type, words[LEAF.values]).values))
      return undefined;
    return getChunk(kernel, wasm.encodeLeafChunk(leaf, mostRepetition, mostDefinition, typeOf(element), usesDeltas));
  });
}

function getChunk(kernel: Kernel, address: Address): Chunk {
  const words = kernel.intsAt(address, CHUNK.words);
  const spanAt = (at: number): Uint8Array => kernel.bytesAt(words[at], words[at + 1]).slice();
  const pageAt = (at: number, type: (typeof PageTypes)[number], details: ThriftStruct): Page => {
    const [body, rawBytes] = [spanAt(at + PAGE.span), words[at + PAGE.rawBytes]];
    return {
      header: encodeThrift({ 1: PageTypes.indexOf(type), 2: rawBytes, 3: body.length, ...details }),
      body,
      rawBytes,
    };
  };
  const encoding = words[CHUNK.encoding];
  const [values, distinct] = [CHUNK.data, CHUNK.dictionary].map((page) => words[page + PAGE.values]);
  const isBounded = [CHUNK.least, CHUNK.greatest].every((at) => words[at] !== 0 && words[at + 1] <= BOUND_BYTES);
  return {
    values,
    encoding,
    codec: CompressionCodecs.indexOf(words[CHUNK.isCompressed] ? "SNAPPY" : "UNCOMPRESSED"),
    dictionary:
      distinct > 0 ? pageAt(CHUNK.dictionary, "DICTIONARY_PAGE", { 7: { 1: distinct, 2: PLAIN } }) : undefined,
    data: pageAt(CHUNK.data, "DATA_PAGE", { 5: { 1: values, 2: encoding, 3: RLE, 4: RLE } }),
    statistics: {
      3: BigInt(words[CHUNK.nulls]),
      5: isBounded ? spanAt(CHUNK.greatest) : undefined,
      6: isBounded ? spanAt(CHUNK.least) : undefined,
    },
  };
}

function typeOf({ type }: SchemaElement): number {
  return ParquetTypes.indexOf(type as NonNullable<typeof type>);
}

function assemble(layouts: readonly ColumnLayout[], groups: readonly RowGroup[]): Uint8Array[] {
  const leaves = layouts.flatMap((layout) => layout.leaves);
  const pieces: Uint8Array[] = [];
  let position = MAGIC.length;
  let rawPosition = 0;
  const add = ({ header, body, rawBytes }: Page): bigint => {
    const start = position;
    pieces.push(header, body);
    position += header.length + body.length;
    rawPosition += header.length + rawBytes;
    return BigInt(start);
  };
  const chunkStruct = (chunk: Chunk, { element, names, type }: Leaf): ThriftStruct => {
    // The order of such bytes is not that of the values which they stand for.
    const isOrdered = !isBinary(type) || !(element.type === "INT96" || element.converted_type === "DECIMAL");
    const [start, rawStart] = [position, rawPosition];
    const dictionaryStart = chunk.dictionary && add(chunk.dictionary);
    const dataStart = add(chunk.data);
    return {
      2: 0n,
      3: {
        1: typeOf(element),
        2: chunk.dictionary ? [PLAIN, RLE, chunk.encoding] : [RLE, chunk.encoding],
        3: names,
        4: chunk.codec,
        5: BigInt(chunk.values),
        6: BigInt(rawPosition - rawStart),
        7: BigInt(position - start),
        9: dataStart,
        11: dictionaryStart,
        12: isOrdered ? chunk.statistics : { 3: chunk.statistics[3] },
      },
    };
  };
  const groupStructs = groups.map(({ rows, chunks }): ThriftStruct => {
    const rawStart = rawPosition;
    const structs = chunks.map((chunk, index) => chunkStruct(chunk, leaves[index]));
    return { 1: structs, 2: BigInt(rawPosition - rawStart), 3: BigInt(rows) };
  });
  return framed(pieces, {
    1: 1,
    2: schemaStructs(
      layouts.length,
      layouts.flatMap(({ elements }) => elements),
    ),
    3: BigInt(groups.reduce((sum, { rows }) => sum + rows, 0)),
    4: groupStructs,
    6: FLAT_WRITER,
    // Readers trust the bounds only of a column that says its order is that of its type.
    7: leaves.map(() => ({ 1: {} })),
  });
}
