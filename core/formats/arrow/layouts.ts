/**
 * Teaches the IPC reader of `apache-arrow` what it lacks: compressed buffers, UUIDs, and the layouts run-end encoded and
 * list view. The library has no hook for a layout, so its decoder of fields and its loader of arrays are wrapped.
 * Both layouts pick values from a child, and are handed on as the dictionaries that they amount to.
 */
import * as arrow from "apache-arrow";
import type { Field as StoredField } from "apache-arrow/fb/field";
import { Type as StoredType } from "apache-arrow/fb/type";
import { VectorLoader } from "apache-arrow/visitor/vectorloader";
import { limit, pastLimit } from "../../limits.ts";
import { type Codec, decompress } from "../format/codecs.ts";
import { DamagedArrayError, fixedBytes, leadingBytes } from "./buffers.ts";
import { Uuid } from "./types.ts";

/** Its children are the ends of the runs, and their values. It has no buffer. */
export class RunEndEncoded extends arrow.Struct {}

/** Its buffers are the validity, the offsets and the sizes. */
export class ListView extends arrow.Struct {
  constructor(
    children: arrow.Field[],
    readonly width: number,
  ) {
    super(children);
  }
}

/** The members of a VectorLoader that are not public. */
interface Loader {
  visit(node: arrow.Field | arrow.DataType): arrow.Data;
  nextFieldNode(): { length: number; nullCount: number };
  readNullBitmap(type: arrow.DataType, nullCount: number): Uint8Array;
  readData(type: arrow.DataType): Uint8Array;
}

const CODECS: readonly (readonly [arrow.CompressionType, Codec])[] = [
  [arrow.CompressionType.LZ4_FRAME, "lz4"],
  [arrow.CompressionType.ZSTD, "zstd"],
];

let isExtended = false;

export function extendArrowReader(): void {
  if (isExtended) return;
  isExtended = true;
  for (const [type, codec] of CODECS) {
    // The copy is aligned, as Arrow's views of it must be.
    arrow.compressionRegistry.set(type, { decode: (bytes) => new Uint8Array(decompress(codec, [bytes])) });
  }
  const { decode } = arrow.Field;
  arrow.Field.decode = (stored, dictionaries) => {
    const type = missingType(stored, (child) => arrow.Field.decode(child, dictionaries));
    if (type) return new arrow.Field(stored.name() ?? "", type, stored.nullable());
    const field = decode(stored, dictionaries);
    const isUuid = field.metadata.get("ARROW:extension:name") === "arrow.uuid" && field.type.byteWidth === 16;
    return isUuid ? field.clone({ type: new Uuid() }) : field;
  };
  const loader = VectorLoader.prototype as unknown as Loader;
  const { visit } = loader;
  loader.visit = function (node) {
    const type = node instanceof arrow.Field ? node.type : node;
    if (type instanceof RunEndEncoded) return loadRuns(this, type);
    return type instanceof ListView ? loadListView(this, type) : visit.call(this, node);
  };
}

function missingType(stored: StoredField, decode: (child: StoredField) => arrow.Field): arrow.DataType | undefined {
  const children = (): arrow.Field[] =>
    Array.from({ length: stored.childrenLength() }, (_, index) => decode(stored.children(index) as StoredField));
  const type = stored.dictionary() ? undefined : stored.typeType();
  if (type === StoredType.RunEndEncoded) return new RunEndEncoded(children());
  if (type === StoredType.ListView) return new ListView(children(), 4);
  return type === StoredType.LargeListView ? new ListView(children(), 8) : undefined;
}

function loadRuns(loader: Loader, type: RunEndEncoded): arrow.Data {
  const { length } = loader.nextFieldNode();
  const [runs, values] = type.children.map((child) => loader.visit(child));
  const { bytes, width } = fixedBytes(runs);
  const picks = newPicks(length);
  let start = 0;
  for (const [run, end] of integersIn(bytes, width, runs.length).entries()) {
    if (end <= start) throw new DamagedArrayError("its runs are out of order");
    picks.fill(run, start, end);
    start = end;
  }
  if (start < length) throw new DamagedArrayError("its runs end before its array");
  return picked(values, picks);
}

function loadListView(loader: Loader, type: ListView): arrow.Data {
  const { length, nullCount } = loader.nextFieldNode();
  const nullBitmap = loader.readNullBitmap(type, nullCount);
  const starts = integersIn(loader.readData(type), type.width, length);
  const sizes = integersIn(loader.readData(type), type.width, length);
  const items = loader.visit(type.children[0]);
  if (sizes.some((size, row) => size < 0 || starts[row] < 0 || starts[row] + size > items.length)) {
    throw new DamagedArrayError("a view points outside its array");
  }
  const picks = newPicks(sizes.reduce((sum, size) => sum + size, 0));
  const valueOffsets = new Int32Array(length + 1);
  for (let row = 0; row < length; row++) {
    for (let item = 0; item < sizes[row]; item++) picks[valueOffsets[row] + item] = starts[row] + item;
    valueOffsets[row + 1] = valueOffsets[row] + sizes[row];
  }
  const list = new arrow.List(type.children[0]);
  return arrow.makeData({ type: list, length, nullCount, nullBitmap, valueOffsets, child: picked(items, picks) });
}

function integersIn(buffer: Uint8Array, width: number, count: number): Float64Array {
  const bytes = Buffer.from(leadingBytes(buffer, width * count));
  return new Float64Array(count).map((_, index) =>
    width === 8 ? Number(bytes.readBigInt64LE(8 * index)) : bytes.readIntLE(width * index, width),
  );
}

/** A few bytes may stand for any number of values. */
function newPicks(count: number): Int32Array {
  if (count * Int32Array.BYTES_PER_ELEMENT <= limit("block-size")) return new Int32Array(count);
  throw pastLimit("block-size", "An Arrow array is too large once it is expanded", "Send smaller record batches.");
}

function picked(values: arrow.Data, picks: Int32Array): arrow.Data {
  const type = new arrow.Dictionary(values.type, new arrow.Int32());
  return arrow.makeData({
    type,
    length: picks.length,
    nullCount: 0,
    data: picks,
    dictionary: new arrow.Vector([values]),
  });
}
